//! `mdv`: mean delay and variance, as in Tseng, Lai and Lin, Eq. 2. The wait is the smoothed jitter.

use super::estimate::Jitter;
use super::{Arrival, Context, Policy, Target};

#[derive(Default)]
pub(super) struct Mdv(Jitter);

impl Policy for Mdv {
    fn observe(&mut self, arrival: Arrival) {
        self.0.observe(arrival.delay);
    }

    fn start(&mut self, _: &Context) -> Target {
        self.0.target(self.0.mean_v)
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_first_frame_waits_for_the_smoothed_jitter() {
        let mut harness = Harness::new(Playout::Mdv);
        // d = 50, its mean 10; v = 40, its mean 8
        assert_eq!(harness.hear([100, 150]).start(), 150.0 + 8.0);
        // d = 25, its mean 13; v = 12, its mean 8.8
        assert_eq!(harness.hear([125]).start(), 133.8);
    }
}
