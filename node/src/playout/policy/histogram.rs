//! `histogram`: Huang (2009), Eq. 2.4. The delay that nearly all recent frames came within.
//!
//! The equation adds α sending periods. Our delays already hold one, and we add no more.

use proto::Span;

use super::estimate::DelayWindow;
use super::{Arrival, Context, Policy, Target};

/// The thesis's β.
const IN_TIME: f64 = 0.98;
/// The thesis's history window.
const HISTORY: Span = Span::secs(10);
/// Twice the frames that are spoken in that time; it only bounds memory.
const CAPACITY: usize = 1000;

pub(super) struct Histogram(DelayWindow);

impl Default for Histogram {
    fn default() -> Self {
        Self(DelayWindow::of(CAPACITY))
    }
}

impl Policy for Histogram {
    fn observe(&mut self, arrival: Arrival) {
        self.0.forget_before(arrival.at - HISTORY);
        self.0.push(arrival);
    }

    fn start(&mut self, _: &Context) -> Target {
        Target::at(self.0.quantile(IN_TIME))
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn two_frames_in_a_hundred_are_given_up() {
        assert_eq!(Harness::new(Playout::Histogram).hear((101..=200).rev()).start(), 198.0);
    }

    #[test]
    fn a_bad_spell_is_forgotten_after_ten_seconds() {
        let mut harness = Harness::new(Playout::Histogram);
        assert_eq!(harness.hear(repeat_n(300, 50)).hear(repeat_n(80, 450)).start(), 300.0);
        assert_eq!(harness.hear(repeat_n(80, 50)).start(), 80.0);
    }
}
