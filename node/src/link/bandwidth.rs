//! Bandwidth estimation (BWE) at the receiver: tells congestion from random loss and other people's queues.
//!
//! Behind a bottleneck of capacity C, a packet arrives at
//!
//! ```text
//! max(sent + base delay, the arrival before it) + size / C
//! ```
//!
//! so while the queue stands, arrivals are spaced by their sizes. Elsewhere they are spaced as they were
//! sent, give or take jitter. The receiver asks which of the two explains the last packets better. Random
//! loss and other people's queues fit the second, and sending less would not help with them.

use std::collections::VecDeque;

use proto::{Bitrate, Span, Time};

/// How many queued packets in a row are judged together.
const RUN: usize = 7;
/// Jitter and loss now and then make one run look overrun, but hardly ever so many in a row.
const OVERRUNS_TO_LIMIT: u8 = 3;
/// A shorter queue than this does no harm.
const HARMFUL_QUEUE: Span = Span::ms(50);
/// Spacing by size must leave at most this part of the error that spacing as sent does.
const CLEARLY_BETTER: f64 = 0.3;
/// A packet bears the capacity out if it arrives within this part of its own time on the wire.
const TOLERANCE: f64 = 0.4;
/// Smaller packets, which are probes, take too little time on the wire to bear anything out.
const MIN_SAMPLE_BYTES: usize = 110;
/// After so many packets in a row have not borne the capacity out, it is raised by [`GROWTH`].
const MISSES_TO_GROW: u8 = 5;
const GROWTH: f64 = 1.3;
/// A link this wide is not limited any more.
const AMPLE_CAPACITY: Bitrate = Bitrate::kbps(400);
/// Nor is one that has not been seen full for this long.
const LIMIT_LIFETIME: Span = Span::secs(60);
/// The part of the capacity to use.
const UTILIZATION: f64 = 0.92;
/// The same while a queue has to drain.
const DRAIN_UTILIZATION: f64 = 0.7;

#[derive(Default)]
pub(super) struct BandwidthEstimator {
    /// The packets that each waited behind the one before, and the one at their head.
    run: VecDeque<PacketTiming>,
    /// How many packets in a row have ended a run that looked overrun.
    overruns: u8,
    limit: Option<Limit>,
}

#[derive(Clone, Copy)]
pub(super) struct PacketTiming {
    /// When it would have come through an empty link of no limit.
    pub due: Time,
    pub arrived: Time,
    /// Its size on the wire.
    pub bytes: usize,
    /// How many packets were lost just before it.
    pub lost: usize,
}

struct Limit {
    capacity: Bitrate,
    borne_out: Time,
    doubts: u8,
}

impl BandwidthEstimator {
    pub(super) fn observe(&mut self, packet: PacketTiming) {
        let free = self.run.back().map_or(packet.due, |before| before.arrived.max(packet.due));
        if free == packet.due {
            self.run.clear();
        } else if self.run.len() > RUN {
            self.run.pop_front();
        }
        self.run.push_back(packet);

        let overrun = self.overrun_capacity();
        self.overruns = if overrun.is_some() { self.overruns.saturating_add(1) } else { 0 };
        if let Some(capacity) = overrun.filter(|_| self.overruns >= OVERRUNS_TO_LIMIT) {
            self.limit = Some(Limit { capacity, borne_out: packet.arrived, doubts: 0 });
        } else if let Some(limit) = &mut self.limit {
            if packet.bytes >= MIN_SAMPLE_BYTES {
                limit.judge(packet, free);
            }
            self.limit.take_if(|limit| {
                limit.capacity > AMPLE_CAPACITY || packet.arrived - limit.borne_out > LIMIT_LIFETIME
            });
        }
    }

    /// The most that the sender should send, if the link is known to be narrow.
    pub(super) fn allowance(&self) -> Option<Bitrate> {
        let utilization = if self.is_draining() { DRAIN_UTILIZATION } else { UTILIZATION };
        Some(Bitrate::from_kbps(self.limit.as_ref()?.capacity.as_kbps() * utilization))
    }

    /// Whether a queue stands that the sender made, and that the allowance will drain.
    pub(super) fn is_draining(&self) -> bool {
        self.limit.as_ref().zip(self.run.back()).is_some_and(|(limit, newest)| {
            newest.arrived - newest.due - limit.capacity.time_for(newest.bytes) > HARMFUL_QUEUE
        })
    }

    /// The capacity, if the run shows that more was sent than it carries.
    fn overrun_capacity(&self) -> Option<Bitrate> {
        let (first, last) = (self.run.front()?, self.run.back()?);
        if self.run.len() <= RUN || last.arrived - last.due < HARMFUL_QUEUE {
            return None;
        }
        let pairs = || self.run.iter().zip(self.run.iter().skip(1));
        let capacity = Bitrate::of(pairs().map(|(_, next)| next.bytes).sum(), last.arrived - first.arrived);
        let offered =
            Bitrate::of(pairs().map(|(_, next)| next.bytes * (1 + next.lost)).sum(), last.due - first.due);
        let by_size: Span =
            pairs().map(|(a, b)| (b.arrived - a.arrived - capacity.time_for(b.bytes)).abs()).sum();
        let as_sent: Span = pairs().map(|(a, b)| (b.arrived - a.arrived - (b.due - a.due)).abs()).sum();
        (offered > capacity && by_size < as_sent.scaled(CLEARLY_BETTER)).then_some(capacity)
    }
}

impl Limit {
    /// Weighs a packet that found the link free at that time.
    fn judge(&mut self, packet: PacketTiming, free: Time) {
        let expected = self.capacity.time_for(packet.bytes);
        if (packet.arrived - free - expected).abs() < expected.scaled(TOLERANCE) {
            (self.borne_out, self.doubts) = (packet.arrived, 0);
        } else {
            self.doubts = (self.doubts + 1) % MISSES_TO_GROW;
            if self.doubts == 0 {
                self.capacity = Bitrate::from_kbps(self.capacity.as_kbps() * GROWTH);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::FRAME;

    use super::*;

    /// Sends speech at about 68 kbit/s. `arrive` is given each packet's due time, size and the last arrival.
    fn allowances(
        packets: i64,
        mut arrive: impl FnMut(Time, usize, Time) -> Option<Time>,
    ) -> Vec<Option<Bitrate>> {
        let (mut bandwidth, mut rng) = (BandwidthEstimator::default(), fastrand::Rng::with_seed(1));
        let (mut last, mut lost) = (Time::ORIGIN, 0);
        let send = |number| {
            let (due, bytes) = (Time::ORIGIN + FRAME * number, rng.usize(150..190));
            match arrive(due, bytes, last) {
                Some(arrived) => {
                    last = last.max(arrived);
                    bandwidth.observe(PacketTiming {
                        due,
                        arrived: last,
                        bytes,
                        lost: std::mem::take(&mut lost),
                    });
                }
                None => lost += 1,
            }
            bandwidth.allowance()
        };
        (0..packets).map(send).collect()
    }

    #[test]
    fn a_narrow_link_is_found_in_a_dozen_packets_and_forgotten_once_it_widens() {
        let seen = allowances(300, |due, bytes, last| {
            let narrow = due < Time::ORIGIN + Span::secs(1);
            Some(if narrow { due.max(last) + Bitrate::kbps(40).time_for(bytes) } else { due })
        });
        assert!((Bitrate::kbps(25)..Bitrate::kbps(40)).contains(&seen[12].unwrap()));
        assert_eq!(seen[299], None);
    }

    #[test]
    fn random_loss_jitter_and_stalls_are_not_a_full_queue() {
        let mut rng = fastrand::Rng::with_seed(2);
        let seen = allowances(5000, |due, _, _| {
            let stall = if rng.f64() < 0.01 { 400 } else { 0 };
            (rng.f64() > 0.15).then(|| due + Span::ms(100 + rng.i64(0..40) + stall))
        });
        assert_eq!(seen.iter().flatten().count(), 0);
    }
}
