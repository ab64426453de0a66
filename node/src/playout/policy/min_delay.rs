//! `min-delay`: Ramjee et al. (1994), as in Sun (2004), Algorithm 3. The last talkspurt's shortest delay.

use super::estimate::{RunningAverage, TalkspurtMinimum};
use super::{Arrival, Context, Policy, Target};

#[derive(Default)]
pub(super) struct MinDelay {
    running: RunningAverage,
    minimum: TalkspurtMinimum,
}

impl Policy for MinDelay {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        self.running.update(n, self.minimum.including(n));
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
    fn only_the_last_talkspurts_minimum_counts() {
        let mut harness = Harness::new(Playout::MinDelay);
        assert_eq!(harness.settle(100).start(), 100.0);
        // d = 120; v = 0.001998 * (170 - 120) = 0.0999
        assert_eq!(harness.hear([140, 120, 170]).start(), 120.4);
    }
}
