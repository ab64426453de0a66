//! `gong`: Gong (2012), section 3.4, Eq. 3.21 and 3.22.
//!
//! Every talkspurt's first frame is played as it comes. Speech is then stretched to the delay that
//! impairs least, going by the histogram of recent delays, and hangover is shortened to give it back.

use proto::Span;

use super::estimate::{SpikeFreeWindow, SpikeLimits, least_impairing};
use super::{Arrival, ArrivalKind, Context, Policy, Progress, Target};

/// The thesis's w.
const WINDOW: usize = 1000;

pub(super) struct Gong {
    delays: SpikeFreeWindow,
    /// The delay of the talkspurt's first frame, at which the buffer counts as empty.
    base: Span,
    /// The delay for the body of the talkspurt.
    steady: Option<Span>,
}

impl Default for Gong {
    fn default() -> Self {
        Self { delays: SpikeFreeWindow::of(WINDOW), base: Span::ZERO, steady: None }
    }
}

impl Gong {
    fn optimum(&self, context: &Context) -> Span {
        self.delays.choose(|sorted| {
            let late_shares = (0..sorted.len()).rev().map(|later| later as f64 / sorted.len() as f64);
            least_impairing(context, sorted.iter().copied().zip(late_shares))
        })
    }
}

impl Policy for Gong {
    /// A lost frame counts as loss, and its copy says nothing of the network's delay.
    fn observe(&mut self, arrival: Arrival) {
        if arrival.kind != ArrivalKind::Repair {
            self.delays.observe(arrival, self.steady.map(SpikeLimits::around));
        }
    }

    fn start(&mut self, context: &Context) -> Target {
        self.base = context.opening;
        self.steady = Some(self.optimum(context).max(self.base));
        Target::scaling_to(self.base)
    }

    fn steady_delay(&self) -> Option<Span> {
        self.steady
    }

    /// The sender fits its copies to the depth of the full buffer, and not of the drained one (4.3.2).
    fn slack(&mut self, _: &Context) -> Option<Span> {
        Some(self.steady? - self.delays.median())
    }

    fn steer(&mut self, _: &Context, progress: Progress) -> Option<Target> {
        self.steady.map(|steady| Target::scaling_to(if progress.hangover { self.base } else { steady }))
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::*;
    use crate::playout::policy::{Playout, harness::Harness};

    /// One frame in a hundred is a straggler, and the talkspurt's first frame takes 50 ms.
    fn with_straggler(delay: i64) -> Harness {
        let mut harness = Harness::new(Playout::Gong);
        harness.hear([delay]).hear(repeat_n(50, 99));
        harness
    }

    #[test]
    fn a_talkspurt_starts_at_once_deepens_to_the_optimum_and_drains_in_hangover() {
        // Waiting 100 ms more costs 0.024 * 100 = 2.4, which is less than 1% of loss does.
        let mut harness = with_straggler(150);
        assert_eq!([harness.start(), harness.in_speech(50), harness.in_hangover(150)], [50.0, 150.0, 50.0]);
    }

    #[test]
    fn the_base_is_the_first_frames_delay_and_copies_are_asked_for_between_talkspurts_but_not_counted() {
        let mut harness = with_straggler(150);
        harness.context.opening = Span::ms(70);
        harness.policy.observe(Arrival {
            at: harness.context.now,
            delay: Span::ms(160),
            kind: ArrivalKind::Repair,
        });
        assert_eq!([harness.start(), harness.in_speech(70), harness.in_hangover(150)], [70.0, 150.0, 70.0]);
        assert_eq!(harness.policy.slack(&harness.context), Some(Span::ms(100)));
    }

    #[test]
    fn a_straggler_is_given_up_when_waiting_would_impair_more() {
        // 0.024 * 350 + 0.11 * (400 - 177.3) = 32.9
        let mut harness = with_straggler(400);
        assert_eq!([harness.start(), harness.in_speech(50)], [50.0, 50.0]);
    }

    #[test]
    fn on_a_lossy_link_one_more_loss_is_not_worth_the_same_wait() {
        // From 20% to 20.8% the loss curve rises by about 1.
        let mut harness = with_straggler(150);
        harness.context.network_loss = 0.2;
        assert_eq!([harness.start(), harness.in_speech(50)], [50.0, 50.0]);
    }
}
