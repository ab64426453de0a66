//! Our own policy: the delay that would have given the best conversational MOS over the last minute.
//!
//! A frame's delay is a *floor*, which moves when a route or a standing queue does, plus an *excess*. The past
//! is cut into *segments* as long as a sentence, and each keeps its excesses over the floor at its start. For a
//! margin m above today's floor, a segment would have lost
//!
//! ```text
//! its share of excesses over m  +  what the link's repair leaves lost with the slack that m gives
//! ```
//!
//! and scored the MOS of that loss at that delay (Sun 2004, 8.4). The margin of the best mean score is taken.
//! Scoring segment by segment matters: a spike ruins one sentence and spares the others, which pooled loss would
//! not show. Weighing repair here lets a bursty link buy the time that its copies need.

use std::collections::VecDeque;

use proto::audio::{BLOCK, FRAME};
use proto::{Span, Time};
use quality::emodel::{delay_impairment, mos};
use quality::opus::impairment;

use super::{Arrival, ArrivalKind, Context, Policy, Progress, Target};
use crate::link::RepairModel;

const SEGMENT: Span = Span::secs(3);
const SEGMENTS: usize = 20;
/// A segment this much older counts for 1/e as much.
const MEMORY: Span = Span::secs(25);
/// The floor is the least delay of this long: longer than a spike lasts.
const FLOOR_WINDOW: Span = Span::ms(1500);
/// The future is not bounded by the past: with this chance, jitter will be worse than a segment saw.
const WORSE_CHANCE: f64 = 0.3;
/// By so many times.
const WORSE_FACTOR: f64 = 1.6;
/// The E-model's rating of wideband speech before any impairment, so that Opus with no loss scores its 4.5.
const WIDEBAND_RATING: f64 = 104.0;
/// A frame later than this is not waited for: the conversation has moved on.
const MAX_WAIT: Span = Span::ms(600);
/// After so many frames, a talkspurt has outlasted what was known at its start.
const LONG_TALKSPURT: u32 = 300;
/// How many frames' worth of doubt there is that a second path loses other frames than the first.
const SECOND_PATH_PRIOR_FRAMES: f64 = 50.0;
/// How often the slack is worked out: the search is the costliest thing that a silent node does.
const SLACK_PERIOD: Span = Span::ms(500);
/// The longest margin that is considered.
const MAX_MARGIN: Span = Span::ms(600);
/// The margin on the steadiest path: for the rounding of capture times, and for the scheduler.
const MIN_MARGIN: Span = Span::ms(3);

#[derive(Default)]
pub(super) struct Auto {
    /// The arrivals of the last [`FLOOR_WINDOW`] that no later one has undercut. The first is the floor.
    floor: VecDeque<Arrival>,
    segments: VecDeque<Segment>,
    latest: Span,
    /// The best delay when it was last worked out, and the longest that a frame has taken since.
    targeted: Span,
    peak: Span,
    /// When the slack was last worked out, and what it was.
    slack: Option<(Time, Span)>,
}

struct Segment {
    start: Time,
    floor: Span,
    /// In order of size.
    excesses: Vec<Span>,
    /// The same of frames that came only as copies.
    repairs: Vec<Span>,
    /// How many of all these were frames, and not probes.
    frames: usize,
}

impl Segment {
    fn share_over(&self, list: &[Span], margin: Span) -> f64 {
        (list.len() - list.partition_point(|&excess| excess <= margin)) as f64
            / self.excesses.len().max(1) as f64
    }

    /// The excess that most frames stay within.
    fn usual(&self) -> Span {
        self.excesses.get(self.excesses.len() * 3 / 4).copied().unwrap_or_default()
    }
}

impl Auto {
    fn floor(&self) -> Span {
        self.floor.front().map_or(self.latest, |arrival| arrival.delay)
    }

    fn target(&self, needed: Span) -> Target {
        Target { delay: self.targeted.max(needed + MIN_MARGIN), scale_speech: false, max_wait: MAX_WAIT }
    }

    /// What is left for the link to mend. A second path takes the place of copies only as far as it is seen to:
    /// loss near either end strikes both paths at once.
    fn repair_model(&self, context: &Context) -> RepairModel {
        let mut repair_model = context.repair;
        if context.second_path {
            let copied: usize = self.segments.iter().map(|segment| segment.repairs.len()).sum();
            let frames: usize = self.segments.iter().map(|segment| segment.frames).sum();
            let share = &mut repair_model.losses.share;
            let seen = (copied as f64 + *share * SECOND_PATH_PRIOR_FRAMES)
                / (frames as f64 + SECOND_PATH_PRIOR_FRAMES)
                + context.network_loss;
            *share = share.min(seen);
        }
        repair_model
    }

    /// The best margin, and the slack that it leaves for repair.
    fn margin(&self, context: &Context) -> (Span, Span) {
        let newest = self.segments.back().map_or(context.now, |segment| segment.start);
        let weight = |segment: &Segment| ((segment.start - newest).as_secs() / MEMORY.as_secs()).exp();
        let segments: Vec<(&Segment, f64)> =
            self.segments.iter().map(|segment| (segment, weight(segment))).collect();
        let mut usual: Vec<Span> = self.segments.iter().map(Segment::usual).collect();
        usual.sort_unstable();
        let usual = usual.get(usual.len() / 2).copied().unwrap_or_default().max(Span::ZERO);
        let repair_model = self.repair_model(context);

        let score = |margin: Span| {
            let (copies, unrepaired) = repair_model.best(margin - usual);
            let rating = WIDEBAND_RATING
                - delay_impairment((self.floor() + margin + BLOCK + context.devices).as_ms())
                - repair_model.price(copies, margin - usual);
            let score_at = |segment: &Segment, margin| {
                let upstream =
                    if context.relayed { segment.share_over(&segment.repairs, margin) } else { 0.0 };
                mos(rating
                    - impairment(segment.share_over(&segment.excesses, margin) + unrepaired.max(upstream)))
            };
            let (chance, factor) = (WORSE_CHANCE, WORSE_FACTOR);
            let hedged = |segment: &Segment| {
                let shrunk = margin
                    - (margin - segment.usual().max(Span::ZERO)).max(Span::ZERO).scaled(1.0 - 1.0 / factor);
                (1.0 - chance) * score_at(segment, margin) + chance * score_at(segment, shrunk)
            };
            segments.iter().map(|&(segment, weight)| weight * hedged(segment)).sum::<f64>()
        };
        let margins =
            std::iter::successors(Some(MIN_MARGIN), |&margin| Some(margin + (margin / 16).max(BLOCK / 2)));
        let scored = margins.take_while(|&margin| margin < MAX_MARGIN).map(|margin| (margin, score(margin)));
        let best = scored
            .reduce(|best, next| if next.1 > best.1 { next } else { best })
            .map_or(MIN_MARGIN, |best| best.0);
        (best, best - usual)
    }
}

impl Policy for Auto {
    fn observe(&mut self, arrival: Arrival) {
        if self.segments.back().is_none_or(|segment| arrival.at - segment.start >= SEGMENT) {
            let stale = self.floor.back().is_none_or(|last| arrival.at - last.at > SEGMENT);
            let floor = if stale { arrival.delay } else { self.floor() };
            self.segments.push_back(Segment {
                start: arrival.at,
                floor,
                excesses: Vec::new(),
                repairs: Vec::new(),
                frames: 0,
            });
            self.segments.drain(..self.segments.len().saturating_sub(SEGMENTS));
        }
        let Some(segment) = self.segments.back_mut() else { return };
        segment.frames += usize::from(arrival.kind != ArrivalKind::Probe);
        let list =
            if arrival.kind == ArrivalKind::Repair { &mut segment.repairs } else { &mut segment.excesses };
        let excess = arrival.delay - segment.floor;
        list.insert(list.partition_point(|&other| other < excess), excess);

        if arrival.kind != ArrivalKind::Repair {
            self.floor.retain(|old| old.delay < arrival.delay && arrival.at - old.at < FLOOR_WINDOW);
            self.floor.push_back(arrival);
            (self.latest, self.peak) = (arrival.delay, self.peak.max(arrival.delay));
        }
    }

    fn start(&mut self, context: &Context) -> Target {
        (self.targeted, self.peak) = (self.floor() + self.margin(context).0, self.latest);
        self.target(self.latest)
    }

    /// Time that the buffer has had to add is kept while the path needs it. A long talkspurt is aimed afresh
    /// segment by segment, where that makes a real difference.
    fn steer(&mut self, context: &Context, progress: Progress) -> Option<Target> {
        if progress.position % LONG_TALKSPURT == LONG_TALKSPURT - 1 {
            let best = self.floor() + self.margin(context).0;
            if (best - progress.delay).abs() > FRAME {
                (self.targeted, self.peak) = (best, self.latest);
            }
        }
        Some(self.target(self.peak.min(progress.delay - MIN_MARGIN)))
    }

    fn slack(&mut self, context: &Context) -> Option<Span> {
        let fresh = self.slack.filter(|&(at, _)| context.now - at < SLACK_PERIOD);
        let lossy = context.repair.losses.share > 0.0;
        self.slack = lossy.then(|| fresh.unwrap_or_else(|| (context.now, self.margin(context).1)));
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
