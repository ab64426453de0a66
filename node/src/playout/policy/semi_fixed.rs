//! `semi-fixed`: Lee et al., as in Gong (2012), section 3.3 and Figures 3.2 and 3.3.
//!
//! A turn's first frame is played as it comes, speech is stretched until the buffer has a fixed depth,
//! and hangover is shortened until it is empty again. Later talkspurts of the turn start at full depth.

use proto::Span;

use super::{Arrival, Context, Policy, Progress, Target};

/// The paper's static depth.
const DEPTH: Span = Span::ms(60);
/// Nobody says two talkspurts in less, so a speaker who has had the floor no longer is opening a turn.
const NEW_TURN: Span = Span::ms(200);

#[derive(Default)]
pub(super) struct SemiFixed {
    /// The delay of the turn's first frame, at which the buffer counts as empty.
    base: Option<Span>,
}

impl Policy for SemiFixed {
    fn observe(&mut self, _: Arrival) {}

    fn start(&mut self, context: &Context) -> Target {
        Target::scaling_to(match self.base {
            Some(base) if context.monologue > NEW_TURN => base + DEPTH,
            _ => *self.base.insert(context.opening),
        })
    }

    fn steady_delay(&self) -> Option<Span> {
        Some(self.base? + DEPTH)
    }

    fn slack(&mut self, _: &Context) -> Option<Span> {
        Some(DEPTH)
    }

    fn steer(&mut self, _: &Context, progress: Progress) -> Option<Target> {
        self.base.map(|base| Target::scaling_to(if progress.hangover { base } else { base + DEPTH }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_turn_starts_at_once_deepens_by_60_ms_and_drains_in_hangover() {
        let mut harness = Harness::new(Playout::SemiFixed);
        assert_eq!(harness.hear([90, 100]).start(), 100.0);
        assert_eq!(harness.hear([130]).in_speech(100), 160.0);
        assert_eq!(harness.in_hangover(160), 100.0);
    }

    #[test]
    fn only_a_turns_first_talkspurt_starts_with_an_empty_buffer() {
        let mut harness = Harness::new(Playout::SemiFixed);
        harness.hear([100]).start();
        harness.context.monologue = Span::secs(2);
        assert_eq!(harness.hear([110]).start(), 160.0);
        harness.context.monologue = Span::ZERO;
        assert_eq!(harness.hear([120]).start(), 120.0);
    }
}
