//! Our own policy: the delay that would have given the best conversational MOS in the [`History`] of the path.
//!
//! For a margin m above today's level, a segment of the past would have lost
//!
//! ```text
//! its share of excesses over m  +  what the link's repair leaves lost with the slack that m gives
//! ```
//!
//! and scored the MOS of that loss at that delay (Sun 2004, 8.4). The margin of the best mean score is taken.
//! Scoring segment by segment matters: a spike ruins one sentence and spares the others, which pooled loss would
//! not show. Weighing repair here lets a bursty link buy the time that its copies need.

mod history;

use proto::audio::{BLOCK, FRAME};
use proto::{Span, Time};
use quality::emodel::{delay_impairment, mos};
use quality::opus::impairment;

use super::{Arrival, ArrivalKind, Context, Policy, Progress, Target};
use crate::link::RepairModel;
use history::{History, Segment};

/// The future is not the past: with each of these chances, jitter will be so many times what a segment saw.
const FUTURES: [(f64, f64); 3] = [(0.3, 0.67), (0.5, 1.0), (0.2, 1.6)];
/// The E-model's rating of wideband speech before any impairment, so that Opus with no loss scores its 4.5.
const WIDEBAND_RATING: f64 = 104.0;
/// A frame later than this is not waited for: the conversation has moved on.
const MAX_WAIT: Span = Span::ms(600);
/// After so many frames, a talkspurt has outlasted what was known at its start.
const LONG_TALKSPURT: u32 = 300;
/// How many frames' worth of doubt there is that a second path loses other frames than the first.
const SECOND_PATH_PRIOR_FRAMES: f64 = 50.0;
/// A link is taken to lose at most so many times what it lost in times like the present.
const LOSS_DOUBT: f64 = 1.5;
/// How often the slack is worked out: the search is the costliest thing that a silent node does.
const SLACK_PERIOD: Span = Span::ms(500);
/// For so long after its queue has drained, a sender still packs its frames as if it had not.
const DRAIN_TAIL: Span = Span::ms(600);
/// The longest margin that is considered.
const MAX_MARGIN: Span = Span::ms(600);
/// The margin on the steadiest path: for the rounding of capture times, and for the scheduler.
const MIN_MARGIN: Span = Span::ms(3);

#[derive(Default)]
pub(super) struct Auto {
    history: History,
    latest: Span,
    /// The best delay when it was last worked out, and the longest that a frame has taken since.
    targeted: Span,
    peak: Span,
    /// When the last of the sender's own queue is over.
    drained: Option<Time>,
    /// When the slack was last worked out, and what it was.
    slack: Option<(Time, Span)>,
}

impl Auto {
    fn target(&self, needed: Span) -> Target {
        Target { delay: self.targeted.max(needed + MIN_MARGIN), scale_speech: false, max_wait: MAX_WAIT }
    }

    /// A queue that the sender made says nothing of the future, since rate control drains it.
    fn discount_own_queue(&mut self, context: &Context) {
        if context.repair.draining {
            self.drained = Some(context.now + DRAIN_TAIL);
        }
        if self.drained.is_some_and(|drained| context.now <= drained) {
            self.history.forget_latest(context.now);
            self.peak = self.latest;
        }
    }

    /// What is left for the link to mend. A second path takes the place of copies only as far as it is seen to:
    /// loss near either end strikes both paths at once.
    fn repair_model(&self, context: &Context, segments: &[(&Segment, f64)]) -> RepairModel {
        let mut repair_model = context.repair;
        let share = &mut repair_model.losses.share;
        let sent = weighted_sum(segments, |segment| segment.link.sent as f64);
        if sent > 0.0 {
            *share = share
                .min(LOSS_DOUBT * weighted_sum(segments, |segment| segment.link.lost as f64).max(0.0) / sent);
        }
        if context.second_path {
            let copied: usize = self.history.segments().map(|segment| segment.repairs.len()).sum();
            let frames: usize = self.history.segments().map(|segment| segment.frames).sum();
            let seen = (copied as f64 + *share * SECOND_PATH_PRIOR_FRAMES)
                / (frames as f64 + SECOND_PATH_PRIOR_FRAMES)
                + context.network_loss;
            *share = share.min(seen);
        }
        repair_model
    }

    /// The best delay, and the slack that it leaves for repair.
    fn best(&self, context: &Context) -> (Span, Span) {
        let (level, mut segments) = (self.history.level(), self.history.weighed(context.now));
        segments.sort_by_key(|(segment, _)| segment.usual());
        let mut below = 0.0;
        let median = segments.iter().find(|(_, weight)| {
            below += weight;
            below >= 0.5
        });
        let usual = median.map_or(Span::ZERO, |(segment, _)| segment.usual());
        let repair_model = self.repair_model(context, &segments);

        let score = |margin: Span| {
            let (copies, unrepaired) = repair_model.best(margin - usual);
            let rating = WIDEBAND_RATING
                - delay_impairment((level + margin + BLOCK + context.devices).as_ms())
                - repair_model.price(copies, margin - usual);
            let in_future = |segment: &Segment, (chance, factor): (f64, f64)| {
                let margin = margin - (margin - segment.usual()).max(Span::ZERO).scaled(1.0 - 1.0 / factor);
                let upstream =
                    if context.relayed { segment.share_over(&segment.repairs, margin) } else { 0.0 };
                let late = segment.share_over(&segment.excesses, margin);
                chance * mos(rating - impairment(late + segment.outage + unrepaired.max(upstream)))
            };
            weighted_sum(&segments, |segment| FUTURES.iter().map(|&future| in_future(segment, future)).sum())
        };
        let margins =
            std::iter::successors(Some(MIN_MARGIN), |&margin| Some(margin + (margin / 16).max(BLOCK / 2)));
        let scored = margins.take_while(|&margin| margin < MAX_MARGIN).map(|margin| (margin, score(margin)));
        let best = scored
            .reduce(|best, next| if next.1 > best.1 { next } else { best })
            .map_or(MIN_MARGIN, |best| best.0);
        (level + best, best - usual)
    }
}

fn weighted_sum(segments: &[(&Segment, f64)], figure: impl Fn(&Segment) -> f64) -> f64 {
    segments.iter().map(|&(segment, weight)| weight * figure(segment)).sum()
}

impl Policy for Auto {
    fn observe(&mut self, arrival: Arrival) {
        self.history.observe(arrival);
        if arrival.kind != ArrivalKind::Repair {
            (self.latest, self.peak) = (arrival.delay, self.peak.max(arrival.delay));
        }
    }

    fn start(&mut self, context: &Context) -> Target {
        (self.targeted, self.peak) = (self.best(context).0, self.latest);
        self.target(self.latest)
    }

    /// Time that the buffer has had to add is kept while the path needs it. A long talkspurt is aimed afresh
    /// now and then, where that makes a real difference.
    fn steer(&mut self, context: &Context, progress: Progress) -> Option<Target> {
        self.discount_own_queue(context);
        if progress.position % LONG_TALKSPURT == LONG_TALKSPURT - 1 {
            let best = self.best(context).0;
            if (best - progress.delay).abs() > FRAME {
                (self.targeted, self.peak) = (best, self.latest);
            }
        }
        Some(self.target(self.peak.min(progress.delay - MIN_MARGIN)))
    }

    fn slack(&mut self, context: &Context) -> Option<Span> {
        self.discount_own_queue(context);
        self.history.count(context.repair.counts);
        let fresh = self.slack.filter(|&(at, _)| context.now - at < SLACK_PERIOD);
        let lossy = context.repair.losses.share > 0.0;
        self.slack = lossy.then(|| fresh.unwrap_or_else(|| (context.now, self.best(context).1)));
        self.slack.map(|(_, slack)| slack)
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::super::Playout;
    use super::super::harness::Harness;
    use crate::link::LossModel;

    fn target(delays: impl IntoIterator<Item = i64>) -> f64 {
        Harness::new(Playout::Auto).hear(delays).start()
    }

    /// A path of `base` ms that stalls for 200 ms once in so many frames.
    fn stalling(base: i64, every: i64) -> impl Iterator<Item = i64> {
        (20..3000).map(move |frame| base + (200 - 20 * (frame % every)).max(0))
    }

    #[test]
    fn a_steady_path_gets_next_to_no_buffer() {
        assert_eq!(target(repeat_n(40, 3000)), 43.0);
    }

    #[test]
    fn frequent_stalls_are_covered_and_a_rare_one_is_not() {
        assert!(target(stalling(100, 50)) >= 280.0);
        assert!(target(stalling(100, 2000)) < 200.0);
    }

    #[test]
    fn a_storm_is_forgotten_once_it_is_over_and_remembered_once_it_is_back() {
        let storm = |frames| (0..frames).map(|frame: i64| 40 + frame * 37 % 150);
        let after = || storm(1500).chain(repeat_n(40, 450));
        assert!(target(storm(1500)) > 180.0);
        assert_eq!(target(after()), 43.0);
        assert!(target(after().chain(storm(100))) > 180.0);
    }

    #[test]
    fn the_delay_follows_a_shorter_route_at_once() {
        assert_eq!(target(repeat_n(300, 3000).chain([100])), 103.0);
    }

    #[test]
    fn bursts_of_loss_buy_time_for_their_copies() {
        let mut harness = Harness::new(Playout::Auto);
        harness.context.repair.losses = LossModel { share: 0.05, burstiness: 0.8 };
        harness.context.repair.rtt = proto::Span::ms(400);
        assert!(harness.hear(repeat_n(100, 500)).start() > 160.0);
    }
}
