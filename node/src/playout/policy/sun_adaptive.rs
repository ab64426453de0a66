//! `sun-adaptive`: Sun (2004), Algorithm 5. `fast-exp` while delay is too short to notice, and
//! `min-delay` beyond that.

use super::estimate::{RunningAverage, TalkspurtMinimum};
use super::{Arrival, Context, Policy, Target};

/// The delay that a conversation starts to suffer from.
const THRESHOLD_MS: f64 = 150.0;

#[derive(Default)]
pub(super) struct SunAdaptive {
    running: RunningAverage,
    minimum: TalkspurtMinimum,
}

impl Policy for SunAdaptive {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        let minimum = self.minimum.including(n);
        let d = if self.running.d >= THRESHOLD_MS { minimum } else { self.running.quick_to_rise(n) };
        self.running.update(n, d);
    }

    fn start(&mut self, _: &Context) -> Target {
        self.minimum.restart();
        self.running.target()
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_short_path_rises_with_a_slow_frame() {
        // d = 0.75 * 60 + 0.25 * 100 = 70; v = 0.001998 * 30
        assert_eq!(Harness::new(Playout::SunAdaptive).settle(60).hear([100]).start(), 70.24);
    }

    #[test]
    fn a_long_path_keeps_to_its_minimum() {
        // d = 200; v = 0.001998 * 40
        assert_eq!(Harness::new(Playout::SunAdaptive).settle(200).hear([240]).start(), 200.32);
    }
}
