//! `fast-exp`: Ramjee et al. (1994), as in Sun (2004), Algorithm 2. An average that is quick to rise.

use super::estimate::RunningAverage;
use super::{Arrival, Context, Policy, Target};

#[derive(Default)]
pub(super) struct FastExp(RunningAverage);

impl Policy for FastExp {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        self.0.update(n, self.0.quick_to_rise(n));
    }

    fn start(&mut self, _: &Context) -> Target {
        self.0.target()
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_delay_rises_quickly_and_falls_slowly() {
        let mut harness = Harness::new(Playout::FastExp);
        // d = 0.75 * 100 + 0.25 * 200 = 125; v = 0.001998 * 75 = 0.14985
        assert_eq!(harness.settle(100).hear([200]).start(), 125.599);
        // d = 125 - 0.001998 * 25 = 124.95005; v = 0.998002 * 0.14985 + 0.001998 * 24.95005 = 0.1994
        assert_eq!(harness.hear([100]).start(), 125.748);
    }
}
