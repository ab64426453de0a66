//! `iaap`: interaction-aware adaptive playout, Tseng, Lai and Lin, Eq. 14 and 15. The wait of `mdv`,
//! tripled while nobody answers the speaker, since nobody then notices delay.
//!
//! The paper smooths one wait across changes of mode. Ours changes only between talkspurts, where a
//! jump does no harm, so each mode keeps its own.

use proto::Span;

use super::estimate::{Jitter, smooth};
use super::{Arrival, Context, Policy, Target};

/// The paper has no detector. Holding the floor for longer than a sentence or two is not an exchange.
const MONOLOGUE: Span = Span::secs(5);

/// The paper's δ and α for one mode.
struct Mode {
    scale: f64,
    memory: f64,
}

const INTERACTIVE: Mode = Mode { scale: 1.0, memory: 0.7 };
const NON_INTERACTIVE: Mode = Mode { scale: 3.0, memory: 0.9 };

#[derive(Default)]
pub(super) struct Iaap {
    jitter: Jitter,
    interactive: f64,
    non_interactive: f64,
}

impl Policy for Iaap {
    fn observe(&mut self, arrival: Arrival) {
        self.jitter.observe(arrival.delay);
        for (p, mode) in [(&mut self.interactive, INTERACTIVE), (&mut self.non_interactive, NON_INTERACTIVE)]
        {
            *p = smooth(*p, self.jitter.mean_v * mode.scale, mode.memory);
        }
    }

    fn start(&mut self, context: &Context) -> Target {
        self.jitter.target(if context.monologue < MONOLOGUE {
            self.interactive
        } else {
            self.non_interactive
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_monologue_gets_the_longer_wait() {
        // The mean of v is 8 and then 8.8.
        let mut harness = Harness::new(Playout::Iaap);
        // 0.7 * (0.3 * 8) + 0.3 * 8.8
        assert_eq!(harness.hear([100, 150, 125]).start(), 129.32);
        harness.context.monologue = Span::secs(6);
        // 0.9 * (0.1 * 24) + 0.1 * 26.4
        assert_eq!(harness.start(), 129.8);
    }
}
