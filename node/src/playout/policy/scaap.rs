//! `scaap`: simple codec-aware adaptive playout, Tseng, Lai and Lin, Eq. 7 to 11. The wait of `mdv`,
//! scaled by the last frame's LMOS over its MMOS.

use super::estimate::{Jitter, Trial};
use super::{Arrival, Context, Policy, Target};

#[derive(Default)]
pub(super) struct Scaap {
    jitter: Jitter,
    last: Trial,
}

impl Policy for Scaap {
    fn observe(&mut self, arrival: Arrival) {
        self.jitter.observe(arrival.delay);
        self.last = self.jitter.try_wait(self.jitter.mean_v * self.last.scale(), &self.last);
    }

    fn start(&mut self, _: &Context) -> Target {
        self.jitter.target(self.last.p)
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_wait_is_the_jitter_scaled_by_the_last_frames_scores() {
        // The first frame has no wait, so it counts as lost: a rate of 0.25 and an LMOS of 2.5. Its
        // 26.5 ms have a DMOS of 4.5, for an MMOS of 3.5, however long the path. The second brings the mean of v to 11.2.
        for path in [100, 600] {
            assert_eq!(Harness::new(Playout::Scaap).hear([path, path + 70]).start(), (path + 70 + 8) as f64);
        }
    }
}
