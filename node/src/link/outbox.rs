//! The frames that wait to cross a link: first sendings, the copies that ride on later packets, and what
//! was sent lately and may be asked for again.

use std::collections::VecDeque;

use proto::audio::{BLOCK, FRAME};
use proto::limits::PACKET_BYTES;
use proto::packet::{Copies, Serial, Sound};
use proto::{Bitrate, Span, Time};

use super::rate::{FRAME_HEADER_BYTES, PACKET_HEADER_BYTES, Rate};
use crate::frame::Frame;

/// The bytes of a packet that frames may fill; the rest is for the longest feedback.
const ROOM: usize = PACKET_BYTES - 100;
/// How long a frame is kept: for a limited link to find room for it, or for the receiver to ask again.
const KEPT: Span = Span::ms(400);
/// How much unused allowance may be saved up for a burst.
const BURST: Span = Span::ms(200);

pub(super) struct Outbox {
    /// Frames on their first sending, and those asked for again, with when each was queued.
    fresh: VecDeque<(Time, Frame)>,
    /// Redundant copies, with when each is due.
    copies: Vec<(Time, Frame)>,
    /// The number and time of the packet that first carried each recent frame.
    sent: VecDeque<(Serial, Time, Frame)>,
    /// The copies that the receiver wants.
    pub wanted: Copies,
    allowance: Option<Bitrate>,
    rate: Rate,
    /// When all that was sent so far will have been paid for out of the allowance.
    paid_until: Time,
}

impl Outbox {
    pub(super) fn new(now: Time) -> Self {
        Self {
            fresh: VecDeque::new(),
            copies: Vec::new(),
            sent: VecDeque::new(),
            wanted: Copies::default(),
            allowance: None,
            rate: Rate::FULL,
            paid_until: now,
        }
    }

    pub(super) fn limit(&mut self, allowance: Option<Bitrate>, delay: Span) {
        self.allowance = allowance;
        self.rate = allowance.map_or(Rate::FULL, |allowance| Rate::within(allowance, delay));
    }

    pub(super) fn bitrate(&self, wanted: Bitrate) -> Bitrate {
        self.rate.bitrate_up_to(wanted, self.allowance)
    }

    pub(super) fn push(&mut self, now: Time, frame: &Frame) {
        // Concealment does worst at a voiced onset (Sun 2004, 9.4), so that gets an early copy as well.
        let extra =
            self.wanted.lags().next().filter(|&first| first > 1 && frame.sound == Sound::Onset).map(|_| 1);
        if frame.sound != Sound::Last {
            let copy = |lag: u8| (now + FRAME * lag.into(), Frame { copy: true, ..frame.clone() });
            self.copies.extend(self.wanted.lags().chain(extra).map(copy));
        }
        self.fresh.push_back((now, frame.clone()));
    }

    /// Answers, once, a request for the frames that these packets were the first to carry. The answer has a copy.
    pub(super) fn resend(&mut self, now: Time, missing: &[Serial]) {
        self.sent.retain(|(packet, _, frame)| {
            let asked = missing.contains(packet);
            if asked {
                let copy = Frame { copy: true, ..frame.clone() };
                self.copies.push((now + FRAME, copy.clone()));
                self.fresh.push_back((now, copy));
            }
            !asked
        });
    }

    /// When a packet must leave for the sake of a frame. A copy waits a little for one to ride on.
    pub(super) fn due(&self) -> Option<Time> {
        let ends = self.fresh.back().is_some_and(|(_, frame)| frame.sound == Sound::Last);
        // The frame that completes a packet is queued at the very end of the wait, or a moment after it.
        let wait = match (self.fresh.front(), self.fresh.back()) {
            (Some((first, _)), Some((last, _))) if !ends && *last - *first + BLOCK < self.rate.packing => {
                self.rate.packing + BLOCK
            }
            _ => Span::ZERO,
        };
        let fresh = self.fresh.front().map(|&(queued, _)| queued + wait);
        let copy = self.copies.iter().map(|&(due, _)| due + BLOCK + self.rate.packing).min();
        Some(fresh.into_iter().chain(copy).min()?.max(self.open_at()))
    }

    /// When the allowance has room for another packet.
    pub(super) fn open_at(&self) -> Time {
        self.paid_until - BURST
    }

    /// The frames for the packet of this number. Copies get only what first sendings leave of the allowance.
    pub(super) fn take(&mut self, now: Time, packet: Serial) -> Vec<Frame> {
        self.fresh.retain(|&(queued, _)| now - queued < KEPT);
        while self.sent.pop_front_if(|(_, at, _)| now - *at > KEPT).is_some() {}

        let mut room = ROOM;
        let mut fits = |frame: &Frame| room.checked_sub(size(frame)).map(|left| room = left).is_some();
        let mut frames = Vec::new();
        while let Some((_, frame)) = self.fresh.pop_front_if(|(_, frame)| fits(frame)) {
            if !frame.copy {
                self.sent.push_back((packet, now, frame.clone()));
            }
            frames.push(frame);
        }
        let spare = self.rate == Rate::FULL && self.paid_until <= now;
        let copies = self.copies.extract_if(.., |&mut (due, _)| due < now + BLOCK).map(|(_, frame)| frame);
        frames.extend(copies.filter(|frame| spare && fits(frame)));

        if let Some(allowance) = self.allowance {
            let bytes = PACKET_HEADER_BYTES + frames.iter().map(size).sum::<usize>();
            self.paid_until = self.paid_until.max(now) + allowance.time_for(bytes).min(Span::secs(1));
        }
        frames
    }
}

fn size(frame: &Frame) -> usize {
    FRAME_HEADER_BYTES + frame.payload.len() + if frame.opening.is_some() { 4 } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pushes ten frames 20 ms apart, and gives the frame numbers in each packet.
    fn packets(outbox: &mut Outbox) -> Vec<Vec<i64>> {
        let mut packets = Vec::new();
        for ms in 0..400 {
            let now = Time::ORIGIN + Span::ms(ms);
            if ms % 20 == 0 && ms < 200 {
                outbox.push(now, &Frame { payload: vec![0; 40].into(), ..Frame::example(ms / 20) });
            }
            if outbox.due().is_some_and(|due| due <= now) {
                let frames = outbox.take(now, Serial::of(packets.len() as i64));
                packets.push(frames.iter().map(|frame| frame.number).collect());
            }
        }
        packets
    }

    #[test]
    fn copies_ride_on_later_packets_and_go_alone_after_the_last() {
        let mut outbox = Outbox { wanted: Copies::at([3]), ..Outbox::new(Time::ORIGIN) };
        let packets = packets(&mut outbox);
        assert_eq!(packets[..5], [vec![0], vec![1], vec![2], vec![3, 0], vec![4, 1]]);
        assert_eq!(packets[10..].concat(), [7, 8, 9]);
    }

    #[test]
    fn a_full_link_gets_packed_frames_and_no_copies() {
        let mut outbox = Outbox { wanted: Copies::at([1]), ..Outbox::new(Time::ORIGIN) };
        outbox.limit(Some(Bitrate::kbps(36)), Span::ms(40));
        let packets = packets(&mut outbox);
        assert!(packets[0].len() > 1);
        assert_eq!(packets.concat(), Vec::from_iter(0..10));
    }

    #[test]
    fn a_frame_is_sent_again_once_however_often_it_is_asked_for() {
        let mut outbox = Outbox::new(Time::ORIGIN);
        packets(&mut outbox);
        let now = Time::ORIGIN + Span::ms(200);
        for expected in [vec![8], vec![]] {
            outbox.resend(now, &[Serial::of(8)]);
            assert_eq!(
                Vec::from_iter(outbox.take(now, Serial::of(10)).iter().map(|frame| frame.number)),
                expected
            );
        }
    }
}
