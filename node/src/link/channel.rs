//! One way to a neighbour, direct or tunnelled: the packets that cross it, and what they measure.

use proto::audio::FRAME;
use proto::control::LinkFigures;
use proto::limits::LINKS;
use proto::packet::{Copies, Feedback, OVERHEAD_BYTES, Packet, Serial, Stamp};
use proto::{Bitrate, NodeId, Share, Span, Time};

use super::bottleneck::{Bottleneck, Passage};
use super::clock::Clock;
use super::meter::Meter;
use super::outbox::Outbox;
use super::rate::FULL_RATE;
use super::repair::Prospects;
use crate::frame::{Frame, STALE};
use crate::settings::Repair;

/// The time between probes in silence.
const PROBE_PERIOD: Span = Span::ms(125);
/// The same on a link that has shown no loss and less than [`CALM`] of jitter.
const CALM_PROBE_PERIOD: Span = Span::ms(165);
const CALM: Span = Span::ms(4);
/// For how long a new link is probed at the rate of speech (Huang 2009, 4.5.4).
const FIRST_PROBING: Span = Span::secs(2);
const FEEDBACK_PERIOD: Span = Span::ms(240);
/// A link is dead after so long without a packet: five probes, and short enough to reroute within a second.
const UNHEARD: Span = Span::ms(650);
/// It is dead too after so long without word that our packets arrive.
const UNCONFIRMED: Span = Span::ms(1500);
/// How often the figures, and the copies that follow from them, are worked out.
const REVIEW_PERIOD: Span = Span::ms(250);
/// The most packets that are asked for again at once.
const MOST_MISSING: usize = 8;

/// What a packet measured.
#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    /// When it was sent, on our clock.
    pub sent: Time,
    pub delay: Span,
    /// How many packets were lost just before it.
    pub lost: u32,
}

/// What the rest of the node asks of a link.
#[derive(Clone, Default)]
pub(crate) struct Terms {
    pub repair: Repair,
    /// How much later than usual a frame may come over it and still be played.
    pub slack: Span,
    /// Its part of the node's upload limit.
    pub upload: Option<Bitrate>,
    /// The upstream nodes that this one has stopped hearing.
    pub lost: Vec<NodeId>,
}

pub(super) struct Channel {
    clock: Clock,
    meter: Meter,
    bottleneck: Bottleneck,
    outbox: Outbox,
    terms: Terms,
    /// What we tell the neighbour, and what it last told us.
    pub figures: LinkFigures,
    pub copies: Copies,
    pub feedback: Option<Feedback>,
    /// The packets to ask for now, and those to ask for once more, since a request may be lost too.
    missing: Vec<Serial>,
    asked: Vec<Serial>,
    sequence: i64,
    first_heard: Option<Time>,
    /// When the last packet came, and its number.
    heard: Option<(Time, Serial)>,
    confirmed: Option<Time>,
    reviewed: Time,
    next_probe: Time,
    next_feedback: Time,
}

impl Channel {
    pub(super) fn new(now: Time, tunnelled: bool) -> Self {
        Self {
            clock: Clock::default(),
            meter: Meter::default(),
            bottleneck: Bottleneck::default(),
            outbox: Outbox::new(now),
            terms: Terms::default(),
            figures: LinkFigures { tunnelled, ..LinkFigures::default() },
            copies: Copies::default(),
            feedback: None,
            missing: Vec::new(),
            asked: Vec::new(),
            sequence: 0,
            first_heard: None,
            heard: None,
            confirmed: None,
            reviewed: now - REVIEW_PERIOD,
            next_probe: now,
            next_feedback: now,
        }
    }

    /// Takes in all of a packet but its frames. Gives nothing until the clocks are compared.
    pub(super) fn receive(&mut self, now: Time, packet: &mut Packet, bytes: usize) -> Option<Measurement> {
        if self.first_heard.is_none() {
            (self.first_heard, self.next_probe) = (Some(now), now);
        } else if !self.heard_within(now, UNHEARD) {
            self.meter.revived = Some(now);
        }
        self.heard = Some((now, packet.sequence));
        let transit = packet.feedback.as_ref().map(|feedback| feedback.transit);
        let delay = self.clock.measure(now, packet.sent, transit);
        if let Some(feedback) = packet.feedback.take() {
            self.take_feedback(now, feedback);
        }
        self.outbox.resend(now, &packet.missing[..packet.missing.len().min(MOST_MISSING)]);

        let delay = delay?;
        let sent = now - delay;
        let missing = self.meter.count(packet.sequence, sent, delay.min(STALE));
        let lost = missing.clone().count();
        if !packet.frames.is_empty() && self.prospects().can_ask_again(self.terms.slack) {
            self.missing.extend(missing.rev().map(Serial::of).take(MOST_MISSING - self.missing.len()));
        }
        let due = sent + self.clock.round_trip().unwrap_or_default() / 2;
        self.bottleneck.observe(Passage { due, arrived: now, bytes: bytes + OVERHEAD_BYTES, lost });
        let capacity = self.bottleneck.allowance();
        if capacity.is_some() && self.figures.capacity.is_none() {
            self.hurry_feedback(now);
        }
        self.figures.capacity = capacity;
        if now - self.reviewed >= REVIEW_PERIOD {
            self.review(now);
        }
        Some(Measurement { sent, delay, lost: lost as u32 })
    }

    fn take_feedback(&mut self, now: Time, mut feedback: Feedback) {
        if self.feedback.as_ref().is_none_or(|last| last.newest != feedback.newest) {
            self.confirmed = Some(now);
        }
        feedback.lost.truncate(LINKS);
        self.outbox.wanted = feedback.copies;
        let changed = self.feedback.as_ref().and_then(|last| last.capacity) != feedback.capacity;
        self.feedback = Some(feedback);
        if changed {
            self.limit_outbox();
        }
    }

    fn review(&mut self, now: Time) {
        let losses = self.meter.losses();
        (self.figures.delay, self.figures.jitter) = self.meter.delay_and_jitter();
        (self.figures.loss, self.figures.burstiness) =
            (Share::new(losses.share), Share::new(losses.burstiness));
        self.copies = self.prospects().best(self.terms.slack).0;
        self.reviewed = now;
    }

    /// What repair can do here. On a full link that is nothing, since copies would only fill it more.
    pub(super) fn prospects(&self) -> Prospects {
        Prospects {
            method: if self.figures.capacity.is_some() { Repair::Off } else { self.terms.repair },
            losses: self.meter.losses(),
            round_trip: self.clock.round_trip().unwrap_or(STALE) + self.figures.jitter,
        }
    }

    pub(super) fn set_terms(&mut self, now: Time, terms: &Terms) {
        let before = std::mem::replace(&mut self.terms, terms.clone());
        if before.lost != terms.lost {
            self.hurry_feedback(now);
        }
        if before.upload != terms.upload {
            self.limit_outbox();
        }
    }

    fn limit_outbox(&mut self) {
        let capacity = self.feedback.as_ref().and_then(|feedback| feedback.capacity);
        self.outbox.limit(capacity.into_iter().chain(self.terms.upload).min(), self.figures.delay);
    }

    fn hurry_feedback(&mut self, now: Time) {
        (self.next_feedback, self.next_probe) = (now, now);
    }

    pub(super) fn push(&mut self, now: Time, frame: &Frame) {
        self.outbox.push(now, frame);
    }

    /// The bit rate that fits, up to the wanted one.
    pub(super) fn bitrate(&self, wanted: Bitrate) -> Bitrate {
        self.outbox.bitrate(wanted)
    }

    /// Whether packets cross both ways. A link dead one way is dead both ways (Huang 2009, 4.5.4).
    pub(super) fn works(&self, now: Time) -> bool {
        self.heard_within(now, UNHEARD) && self.confirmed.is_some_and(|at| now - at < UNCONFIRMED)
    }

    pub(super) fn heard_within(&self, now: Time, span: Span) -> bool {
        self.heard.is_some_and(|(at, _)| now - at < span)
    }

    pub(super) fn next_packet_at(&self, now: Time) -> Time {
        let probe = if self.missing.is_empty() { self.next_probe } else { now };
        let probe = probe.max(self.outbox.open_at());
        self.outbox.due().map_or(probe, |due| due.min(probe))
    }

    pub(super) fn poll_packet(&mut self, now: Time) -> Option<Packet> {
        if self.next_packet_at(now) > now {
            return None;
        }
        let sequence = Serial::of(self.sequence);
        let frames = self.outbox.take(now, sequence);
        if frames.is_empty() && self.missing.is_empty() && now < self.next_probe {
            return None;
        }
        let new = self.first_heard.is_some_and(|at| now - at < FIRST_PROBING);
        let limited = self.terms.upload.is_some() || self.bitrate(FULL_RATE) < FULL_RATE;
        // A probe must not go just ahead of the frame that would have served as one.
        let soon = if frames.is_empty() { FRAME } else { FRAME * 2 };
        let again = std::mem::replace(&mut self.asked, std::mem::take(&mut self.missing));
        self.next_probe =
            now + if new && !limited || !self.asked.is_empty() { soon } else { self.probe_period() };
        self.sequence += 1;
        Some(Packet {
            sequence,
            sent: Stamp::at(now),
            feedback: if now >= self.next_feedback { self.give_feedback(now) } else { None },
            missing: self.asked.iter().copied().chain(again).take(MOST_MISSING).collect(),
            frames: frames.into_iter().map(|frame| frame.into_wire(now)).collect(),
        })
    }

    fn probe_period(&self) -> Span {
        let lossless = self
            .feedback
            .as_ref()
            .is_some_and(|theirs| theirs.loss.max(self.figures.loss) == Share::default());
        if lossless && self.figures.jitter < CALM { CALM_PROBE_PERIOD } else { PROBE_PERIOD }
    }

    fn give_feedback(&mut self, now: Time) -> Option<Feedback> {
        let (_, newest) = self.heard.filter(|_| self.heard_within(now, UNHEARD))?;
        self.next_feedback = if self.feedback.is_some() { now + FEEDBACK_PERIOD } else { now };
        Some(Feedback {
            newest,
            transit: self.clock.tell(),
            loss: self.figures.loss,
            copies: self.copies,
            capacity: self.figures.capacity,
            lost: self.terms.lost.clone(),
        })
    }
}
