//! `exp-avg`: Ramjee et al. (1994), as in Sun (2004), Algorithm 1. A slow average of the delay.

use super::estimate::RunningAverage;
use super::{Arrival, Context, Policy, Target};

#[derive(Default)]
pub(super) struct ExpAvg(RunningAverage);

impl Policy for ExpAvg {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        self.0.update(n, self.0.slow(n));
    }

    fn start(&mut self, _: &Context) -> Target {
        self.0.target()
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn one_slow_frame_hardly_moves_the_delay() {
        // d = 100 + 0.001998 * 500 = 100.999; v = 0.001998 * 499.001 = 0.997
        assert_eq!(Harness::new(Playout::ExpAvg).settle(100).hear([600]).start(), 104.987);
    }

    #[test]
    fn the_first_frames_count_equally() {
        // d = 110; v = (0 + 10) / 2
        assert_eq!(Harness::new(Playout::ExpAvg).hear([100, 120]).start(), 110.0 + 4.0 * 5.0);
    }
}
