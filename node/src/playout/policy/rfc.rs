//! `rfc`: RTP's jitter estimate, as in Tseng, Lai and Lin, Eq. 3. The wait is the mean step in delay.

use super::estimate::{Jitter, smooth};
use super::{Arrival, Context, Policy, Target};

/// RTP's gain is 1/16.
const MEMORY: f64 = 15.0 / 16.0;

#[derive(Default)]
pub(super) struct Rfc {
    jitter: Jitter,
    p: f64,
}

impl Policy for Rfc {
    fn observe(&mut self, arrival: Arrival) {
        self.jitter.observe(arrival.delay);
        self.p = smooth(self.p, self.jitter.mean_d, MEMORY);
    }

    fn start(&mut self, _: &Context) -> Target {
        self.jitter.target(self.p)
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_wait_moves_a_sixteenth_of_the_way_to_the_mean_step() {
        let mut harness = Harness::new(Playout::Rfc);
        // The mean step is 16, and then 0.8 * 16 + 0.2 * 21 = 17.
        assert_eq!(harness.hear([100, 180]).start(), 180.0 + 1.0);
        assert_eq!(harness.hear([159]).start(), 159.0 + 2.0);
    }
}
