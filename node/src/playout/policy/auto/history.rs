//! The last minute of a path, in segments as long as a sentence, each weighed by how much it says of the next one.
//!
//! A frame's delay is a *level*, which moves when a route or a standing queue does, plus an *excess*. A segment keeps
//! its excesses over the level at its start. It counts for less as it ages, and for less the more its jitter differs
//! from the present one. So a storm is forgotten as soon as it is over, and remembered as soon as it is back, while
//! spikes on a path that is otherwise the same are remembered all along.

use std::collections::VecDeque;

use proto::{Span, Time};

use crate::link::PacketCounts;
use crate::playout::policy::{Arrival, ArrivalKind};

const SEGMENT: Span = Span::secs(3);
const SEGMENTS: usize = 20;
/// A segment this much older counts for 1/e as much.
const MEMORY: Span = Span::secs(25);
/// The level goes by the delays of this long, which is longer than a spike lasts.
const LEVEL_WINDOW: Span = Span::ms(1500);
/// A delay so far under any of the last minute shows a shorter route.
const SHORTER_ROUTE: Span = Span::ms(100);
/// Jitters are compared by their ratio, after this is added to both.
const SLIGHT_JITTER: Span = Span::ms(5);
/// Nothing was delivered for so long: no buffer would have saved that sentence.
const OUTAGE: std::ops::Range<Span> = Span::ms(400)..Span::secs(2);
/// How long a link takes to find that it is overrun.
const OVERRUN_NOTICE: Span = Span::ms(500);
/// A segment with less weight than this, as a share of all, is left out.
const NEGLIGIBLE: f64 = 0.002;

#[derive(Default)]
pub(super) struct History {
    /// The first sendings and probes of the last [`LEVEL_WINDOW`].
    recent: VecDeque<Arrival>,
    segments: VecDeque<Segment>,
    /// The link's counts when they were last taken.
    counted: PacketCounts,
}

#[derive(Default)]
pub(super) struct Segment {
    start: Time,
    level: Span,
    /// In order of size.
    pub excesses: Vec<Span>,
    /// The same of frames that came only as copies.
    pub repairs: Vec<Span>,
    /// How many of all these were frames, and not probes.
    pub frames: usize,
    /// The share of it that outages took.
    pub outage: f64,
    pub link: PacketCounts,
}

impl Segment {
    pub(super) fn share_over(&self, list: &[Span], margin: Span) -> f64 {
        (list.len() - list.partition_point(|&excess| excess <= margin)) as f64
            / self.excesses.len().max(1) as f64
    }

    /// The excess that most frames stay within.
    pub(super) fn usual(&self) -> Span {
        self.percentile(75)
    }

    fn percentile(&self, percent: usize) -> Span {
        self.excesses.get(self.excesses.len() * percent / 100).copied().unwrap_or_default()
    }
}

impl History {
    pub(super) fn observe(&mut self, arrival: Arrival) {
        let last = self.recent.back().copied();
        if self.segments.back().is_none_or(|segment| arrival.at - segment.start >= SEGMENT) {
            let is_stale = last.is_none_or(|last| arrival.at - last.at > SEGMENT);
            let level = if is_stale { arrival.delay } else { self.level() };
            self.segments.push_back(Segment { start: arrival.at, level, ..Segment::default() });
            self.segments.drain(..self.segments.len().saturating_sub(SEGMENTS));
        }
        let least = self.segments.iter().map(|segment| segment.level + segment.percentile(0)).min();
        let Some(segment) = self.segments.back_mut() else { return };
        segment.frames += usize::from(arrival.kind != ArrivalKind::Probe);
        let is_repair = arrival.kind == ArrivalKind::Repair;
        let list = if is_repair { &mut segment.repairs } else { &mut segment.excesses };
        let excess = arrival.delay - segment.level;
        list.insert(list.partition_point(|&other| other < excess), excess);
        if is_repair {
            return;
        }

        let unheard = last.map(|last| (arrival.at - arrival.delay) - (last.at - last.delay));
        segment.outage +=
            unheard.filter(|gap| OUTAGE.contains(gap)).map_or(0.0, |gap| gap.as_secs() / SEGMENT.as_secs());
        let is_rerouted = least.is_some_and(|least| least - arrival.delay > SHORTER_ROUTE);
        self.recent.retain(|old| !is_rerouted && arrival.at - old.at < LEVEL_WINDOW);
        self.recent.push_back(arrival);
    }

    /// Forgets the last moments, for delays that will not come again. The level stays what it was before them.
    pub(super) fn forget_latest(&mut self, now: Time) {
        let kept = self.segments.partition_point(|segment| now - segment.start > SEGMENT + OVERRUN_NOTICE);
        let level = self.segments.get(kept).map_or(self.level(), |segment| segment.level);
        self.segments.truncate(kept);
        self.segments.push_back(Segment { start: now, level, ..Segment::default() });
        self.recent.clear();
    }

    /// Puts the link's packets since the last call down to the present segment.
    pub(super) fn count(&mut self, counts: PacketCounts) {
        let before = std::mem::replace(&mut self.counted, counts);
        // A link that has been replaced counts afresh.
        if let Some(segment) = self.segments.back_mut().filter(|_| counts.sent >= before.sent) {
            segment.link.sent += counts.sent - before.sent;
            segment.link.lost += counts.lost - before.lost;
        }
    }

    /// It stays while it lies between the least recent delay and their median, so neither a spike nor a dip moves it.
    pub(super) fn level(&self) -> Span {
        let mut delays = Vec::from_iter(self.recent.iter().map(|arrival| arrival.delay));
        delays.sort_unstable();
        let before = self.segments.back().map_or(Span::ZERO, |segment| segment.level);
        let percentile = |percent: usize| delays.get(delays.len() * percent / 100).copied().unwrap_or(before);
        before.clamp(percentile(0), percentile(50))
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter()
    }

    /// The segments that matter `now`, with weights that add up to about 1.
    pub(super) fn weighed(&self, now: Time) -> Vec<(&Segment, f64)> {
        let Some(newest) = self.segments.back() else { return Vec::new() };
        let next_levels = self.segments.iter().skip(1).map(|next| next.level).chain([newest.level]);
        // A step to another level is no part of a calm path either.
        let jitter = |(segment, next): (&Segment, Span)| {
            ((segment.usual() - segment.percentile(10)).max((next - segment.level).abs()) + SLIGHT_JITTER)
                .as_ms()
        };
        let jitters = Vec::from_iter(self.segments.iter().zip(next_levels).map(jitter));
        let worst = |from: usize, count| jitters.iter().skip(from).take(count).copied().fold(0.0, f64::max);
        // The present is the last 4.5 to 7.5 s.
        let present_from = jitters.len().saturating_sub(if now - newest.start > SEGMENT / 2 { 2 } else { 3 });
        let weight = |(index, segment): (usize, &Segment)| {
            // The edges of a storm belong to it.
            let own = if index < present_from { worst(index.saturating_sub(1), 3) } else { jitters[index] };
            let difference = (own / worst(present_from, 3)).ln();
            ((segment.start - newest.start).as_secs() / MEMORY.as_secs() - difference.powi(2)).exp()
        };
        let weights = Vec::from_iter(self.segments.iter().enumerate().map(weight));
        let total: f64 = weights.iter().sum();
        let shares = weights.into_iter().map(|weight| weight / total);
        self.segments.iter().zip(shares).filter(|&(_, share)| share > NEGLIGIBLE).collect()
    }
}
