//! The receiving half of a channel: measures the packets that come, and says what to ask of their sender.

use proto::control::LinkFigures;
use proto::packet::{Copies, Feedback, OVERHEAD_BYTES, Packet, Probing, Serial};
use proto::{NodeId, Share, Span, Time};

use super::LinkConfig;
use super::bandwidth::{BandwidthEstimator, PacketTiming};
use super::clock_sync::ClockSync;
use super::repair::{NackList, RepairModel};
use super::stats::LinkStats;
use crate::frame::STALE;
use crate::settings::Repair;

/// A link is dead after so long without a packet: five probes, and short enough to reroute within a second.
const DEAD_AFTER: Span = Span::ms(650);
/// How late a resting neighbour's probe may be before the link is doubted.
const OVERDUE: Span = Span::ms(100);
/// How often the figures, and the copies that follow from them, are worked out.
const REVIEW_PERIOD: Span = Span::ms(250);

/// What a packet measured.
#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    /// When it was sent, on our clock.
    pub sent: Time,
    pub delay: Span,
    /// How many packets were lost just before it.
    pub lost: u32,
}

pub(super) struct Receiver {
    clock: ClockSync,
    stats: LinkStats,
    bandwidth: BandwidthEstimator,
    pub nacks: NackList,
    pub figures: LinkFigures,
    /// The redundancy to ask for.
    pub copies: Copies,
    /// The last packet's number, and from when the silence after it counts: its arrival, or the end of a rest.
    heard: Option<(Time, Serial)>,
    /// When the next packet is overdue, if the last announced a rest.
    overdue_at: Option<Time>,
    reviewed: Time,
}

impl Receiver {
    pub(super) fn new(now: Time, tunnelled: bool) -> Self {
        Self {
            clock: ClockSync::default(),
            stats: LinkStats::default(),
            bandwidth: BandwidthEstimator::default(),
            nacks: NackList::default(),
            figures: LinkFigures { tunnelled, ..LinkFigures::default() },
            copies: Copies::default(),
            heard: None,
            overdue_at: None,
            reviewed: now - REVIEW_PERIOD,
        }
    }

    /// Gives nothing until the clocks are compared.
    pub(super) fn measure(
        &mut self,
        now: Time,
        (packet, probing): (&Packet, Option<Probing>),
        bytes: usize,
        config: &LinkConfig,
    ) -> Option<Measurement> {
        if self.heard.is_some() && !self.is_alive(now) {
            self.stats.revived = Some(now);
        }
        self.overdue_at = (probing == Some(Probing::Resting)).then_some(now + Probing::REST + OVERDUE);
        self.heard = Some((self.overdue_at.map_or(now, |overdue| overdue + self.rtt()), packet.sequence));
        let transit = packet.feedback.as_ref().map(|feedback| feedback.transit);
        let delay = self.clock.measure(now, packet.sent, transit)?;

        let sent = now - delay;
        let missing = self.stats.count(packet.sequence, sent, delay.min(STALE));
        self.stats.is_resting = self.overdue_at.is_some();
        let lost = missing.as_ref().map_or(0, Vec::len);
        // A packet that is out of order says nothing of a queue.
        if let Some(missing) = missing {
            if !packet.frames.is_empty() && self.repair_model(config).can_retransmit(config.slack) {
                self.nacks.add(&missing);
            }
            let due = sent + self.clock.rtt().unwrap_or_default() / 2;
            self.bandwidth.observe(PacketTiming { due, arrived: now, bytes: bytes + OVERHEAD_BYTES, lost });
        }
        self.figures.capacity = self.bandwidth.allowance().into_iter().chain(config.download).min();
        if now - self.reviewed >= REVIEW_PERIOD {
            self.review(now, config);
        }
        Some(Measurement { sent, delay, lost: lost as u32 })
    }

    fn review(&mut self, now: Time, config: &LinkConfig) {
        let losses = self.stats.losses();
        (self.figures.delay, self.figures.jitter) = self.stats.delay_and_jitter();
        (self.figures.loss, self.figures.burstiness) =
            (Share::new(losses.share), Share::new(losses.burstiness));
        self.copies = self.repair_model(config).best(config.slack).0;
        self.reviewed = now;
    }

    /// What repair can do here. On a full link that is nothing, since copies would only fill it more.
    pub(super) fn repair_model(&self, config: &LinkConfig) -> RepairModel {
        RepairModel {
            draining: self.bandwidth.is_draining(),
            method: if self.figures.capacity.is_some() { Repair::Off } else { config.repair },
            no_copies: self.figures.tunnelled && config.tunnel_over_tcp,
            losses: self.stats.losses(),
            counts: self.stats.counts,
            rtt: self.clock.rtt().unwrap_or(STALE) + self.figures.jitter,
        }
    }

    /// The receiver's report, unless nothing has come of late.
    pub(super) fn feedback(&mut self, now: Time, lost: &[NodeId]) -> Option<Feedback> {
        let (_, newest) = self.heard.filter(|_| self.is_alive(now))?;
        let LinkFigures { loss, capacity, .. } = self.figures;
        Some(Feedback {
            newest,
            transit: self.clock.report(),
            loss,
            copies: self.copies,
            capacity,
            lost: lost.into(),
        })
    }

    pub(super) fn rtt(&self) -> Span {
        self.clock.rtt().unwrap_or_default().clamp(Span::ZERO, DEAD_AFTER)
    }

    pub(super) fn is_overdue(&self, now: Time) -> bool {
        self.overdue_at.is_some_and(|overdue| overdue <= now)
    }

    /// From when the neighbour's silence counts. It is in the future while that rests.
    pub(super) fn quiet_from(&self) -> Option<Time> {
        self.heard.map(|(at, _)| at)
    }

    /// The neighbour is being woken, so its silence counts from this time at the latest.
    pub(super) fn expect_by(&mut self, time: Time) {
        self.heard.iter_mut().for_each(|(at, _)| *at = time.min(*at));
    }

    pub(super) fn is_alive(&self, now: Time) -> bool {
        self.heard_within(now, DEAD_AFTER)
    }

    pub(super) fn heard_within(&self, now: Time, span: Span) -> bool {
        self.heard.is_some_and(|(at, _)| now - at < span)
    }
}
