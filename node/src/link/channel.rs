//! One way to a neighbour, direct or tunnelled: joins a receiver, a send queue and the feedback between the ends.

use proto::limits::LINKS;
use proto::packet::{Feedback, Packet, Probing, Serial, Stamp};
use proto::{Span, Time};

use super::LinkConfig;
use super::mos_rate::MosRate;
use super::probe::ProbeTimer;
use super::rate::FULL_RATE;
use super::receiver::{Measurement, Receiver};
use super::repair::{MAX_NACKS, RepairModel};
use super::send_queue::SendQueue;
use crate::frame::Frame;
use crate::settings::RateControl;

/// A link is dead after so long without word that our packets arrive.
const FEEDBACK_TIMEOUT: Span = Span::ms(1500);

pub(super) struct Channel {
    pub receiver: Receiver,
    pub queue: SendQueue,
    timer: ProbeTimer,
    mos_rate: MosRate,
    config: LinkConfig,
    /// What the neighbour last told us, and when that last showed that our packets arrive, plus any rest since.
    pub feedback: Option<Feedback>,
    confirmed: Option<Time>,
    sequence: i64,
}

impl Channel {
    pub(super) fn new(now: Time, tunnelled: bool) -> Self {
        Self {
            receiver: Receiver::new(now, tunnelled),
            queue: SendQueue::new(now),
            timer: ProbeTimer::new(now),
            mos_rate: MosRate::default(),
            config: LinkConfig::default(),
            feedback: None,
            confirmed: None,
            sequence: 0,
        }
    }

    /// Takes in all of a packet but its frames. Gives nothing until the clocks are compared.
    pub(super) fn receive(
        &mut self,
        now: Time,
        (packet, probing): (&Packet, Option<Probing>),
        bytes: usize,
    ) -> Option<Measurement> {
        self.timer.heard(now);
        let was_full = self.receiver.figures.capacity.is_some();
        let measurement = self.receiver.measure(now, (packet, probing), bytes, &self.config);
        if let Some(feedback) = packet.feedback.clone() {
            self.take_feedback(now, feedback);
        }
        self.queue.retransmit(now, &packet.missing[..packet.missing.len().min(MAX_NACKS)]);
        if !was_full && self.receiver.figures.capacity.is_some() {
            self.timer.hurry_feedback(now);
        }
        if !packet.frames.is_empty() || probing == Some(Probing::Wanted) {
            self.timer.wake(now);
        }
        measurement
    }

    /// Queues a frame. Speech wakes both ends.
    pub(super) fn send(&mut self, now: Time, frame: &Frame) {
        self.queue.push(now, frame);
        self.timer.wake(now);
        self.expect_answer(now);
    }

    /// Ends the allowance for a rest: the neighbour's packets are due within a round trip.
    fn expect_answer(&mut self, now: Time) {
        let due = now + self.receiver.rtt();
        self.receiver.expect_by(due);
        self.confirmed = self.confirmed.map(|at| at.min(due));
    }

    fn take_feedback(&mut self, now: Time, mut feedback: Feedback) {
        // While we rest, the neighbour has nothing new of ours to show, and would send no feedback if it missed us.
        if self.timer.is_resting || self.feedback.as_ref().is_none_or(|last| last.newest != feedback.newest) {
            self.confirmed = self.receiver.quiet_from();
        }
        feedback.lost.truncate(LINKS);
        self.queue.red.wanted = feedback.copies;
        let changed = self.feedback.as_ref().and_then(|last| last.capacity) != feedback.capacity;
        self.feedback = Some(feedback);
        if changed || self.config.rate_control == RateControl::Sun {
            self.limit_pacer(now);
        }
    }

    pub(super) fn configure(&mut self, now: Time, config: &LinkConfig) {
        let before = std::mem::replace(&mut self.config, config.clone());
        self.queue.red.off = self.repair_model().no_copies;
        if before.lost != config.lost {
            self.timer.hurry_feedback(now);
        }
        if config.may_rest && (config.is_doubted || self.receiver.is_overdue(now)) {
            self.timer.doubt(now);
            self.expect_answer(now);
        } else if !config.may_rest || !config.lost.is_empty() || !self.works(now) {
            self.timer.wake(now);
        }
        if before.upload != config.upload {
            self.limit_pacer(now);
        }
    }

    fn limit_pacer(&mut self, now: Time) {
        let by_mos = self.config.rate_control == RateControl::Sun;
        let capacity = self.feedback.as_ref().and_then(|feedback| feedback.capacity).filter(|_| !by_mos);
        self.queue
            .pacer
            .limit(capacity.into_iter().chain(self.config.upload).min(), self.receiver.figures.delay);
        if let Some(feedback) = self.feedback.as_ref().filter(|_| by_mos) {
            self.queue.pacer.lower_to(self.mos_rate.report(now, feedback.loss.fraction()));
        }
    }

    pub(super) fn repair_model(&self) -> RepairModel {
        self.receiver.repair_model(&self.config)
    }

    pub(super) fn is_tunnelled(&self) -> bool {
        self.receiver.figures.tunnelled
    }

    /// Whether packets cross both ways. A link dead one way is dead both ways (Huang 2009, 4.5.4).
    pub(super) fn works(&self, now: Time) -> bool {
        self.receiver.is_alive(now) && self.confirmed_within(now, FEEDBACK_TIMEOUT)
    }

    pub(super) fn confirmed_within(&self, now: Time, span: Span) -> bool {
        self.confirmed.is_some_and(|at| now - at < span)
    }

    pub(super) fn next_packet_at(&self, now: Time) -> Time {
        let probe = if self.receiver.nacks.is_urgent() { now } else { self.timer.next_probe };
        let probe = probe.max(self.queue.pacer.open_at());
        self.queue.due().map_or(probe, |due| due.min(probe))
    }

    pub(super) fn poll_packet(&mut self, now: Time) -> Option<(Packet, Option<Probing>)> {
        if self.next_packet_at(now) > now {
            return None;
        }
        let sequence = Serial::of(self.sequence);
        let (frames, has_nacks) = (self.queue.take(now, sequence), self.receiver.nacks.is_urgent());
        if frames.is_empty() && !has_nacks && now < self.timer.next_probe {
            return None;
        }
        let limited = self.config.upload.is_some() || self.queue.pacer.bitrate(FULL_RATE) < FULL_RATE;
        if self.timer.is_new(now) && !limited && !self.config.may_rest || has_nacks {
            self.timer.probe_soon(now, !frames.is_empty());
        } else {
            self.timer.probe_later(
                now,
                &self.receiver.figures,
                self.feedback.as_ref().map(|theirs| theirs.loss),
            );
        }
        let probing = self.timer.announce(now, self.config.may_rest && frames.is_empty() && !has_nacks);
        let feedback =
            (now >= self.timer.next_feedback).then(|| self.receiver.feedback(now, &self.config.lost));
        let feedback = feedback.flatten().inspect(|_| self.timer.sent_feedback(now, self.feedback.is_some()));
        self.sequence += 1;
        let packet = Packet {
            sequence,
            sent: Stamp::at(now),
            feedback,
            missing: self.receiver.nacks.take(),
            frames: frames.into_iter().map(|frame| frame.into_wire(now)).collect(),
        };
        Some((packet, probing))
    }
}
