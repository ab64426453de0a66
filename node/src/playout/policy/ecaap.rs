//! `ecaap`: extended codec-aware adaptive playout, Tseng, Lai and Lin, Eq. 12 and 13. Of the last wait,
//! a step more, a step less and the scaled jitter, each frame takes the one with the best MMOS.

use super::estimate::{Jitter, Trial};
use super::{Arrival, Context, Policy, Target};

/// The paper's Δ.
const STEP_MS: f64 = 4.0;

#[derive(Default)]
pub(super) struct Ecaap {
    jitter: Jitter,
    last: Trial,
}

impl Policy for Ecaap {
    fn observe(&mut self, arrival: Arrival) {
        self.jitter.observe(arrival.delay);
        let Self { jitter, last } = self;
        let changes = [last.p + STEP_MS, (last.p - STEP_MS).max(0.0), jitter.v * last.scale()];
        // The paper leaves ties open, and MMOS's few grades make them common. Less loss must win them: in
        // the worst grade one saved frame changes no score, and the wait would never grow again.
        let merit = |trial: &Trial| (trial.mmos(), -trial.loss);
        let trials = changes.map(|p| jitter.try_wait(p, last));
        *last = trials.into_iter().fold(jitter.try_wait(last.p, last), |best, other| {
            if merit(&other) > merit(&best) { other } else { best }
        });
    }

    fn start(&mut self, _: &Context) -> Target {
        self.jitter.target(self.last.p)
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_wait_grows_by_a_step_when_that_saves_a_frame() {
        let mut harness = Harness::new(Playout::Ecaap);
        assert_eq!(harness.settle(80).start(), 80.0 + 4.0);
        // v = 8 - 1.6 outlasts a wait of 4 but not one of 8: an MMOS of 4.5 against 3.5.
        assert_eq!(harness.hear([88]).start(), 88.0 + 8.0);
    }

    #[test]
    fn the_wait_shrinks_by_a_step_when_that_wins_a_grade_of_delay() {
        let mut harness = Harness::new(Playout::Ecaap);
        // With steps of 30 ms, a wait of 4 ms makes 60.5, which has a DMOS of 4; and one of 3.5 ms has 4.5.
        assert!(harness.hear([100, 130].repeat(50)).hear([100]).start() <= 103.5);
        assert!(Harness::new(Playout::Ecaap).hear([100, 120].repeat(50)).hear([100]).start() >= 104.0);
    }

    #[test]
    fn the_wait_grows_again_after_a_run_of_losses() {
        let mut harness = Harness::new(Playout::Ecaap);
        // Ever larger steps lose every frame. Then steps of 0 and 20 by turns keep v near 8.9.
        let ramp = (0..12).map(|step| 600 + (1 << step));
        let delay = harness.hear(ramp).hear([600, 600, 620, 620].repeat(20)).start();
        assert!(delay > 620.0 + 8.9, "{delay}");
    }
}
