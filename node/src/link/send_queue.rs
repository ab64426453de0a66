//! The send queue of a link: packs first sendings, retransmissions and redundant copies into packets.

use std::collections::VecDeque;

use proto::audio::{BLOCK, FRAME};
use proto::limits::PACKET_BYTES;
use proto::packet::{Serial, Sound};
use proto::{Span, Time};

use super::pacer::Pacer;
use super::rate::{FRAME_HEADER_BYTES, PACKET_HEADER_BYTES};
use super::repair::{RedQueue, RtxBuffer};
use crate::frame::Frame;

/// The bytes of a packet that frames may fill; the rest is for the longest feedback.
const PAYLOAD_ROOM: usize = PACKET_BYTES - 100;
/// How long a frame waits for a limited link to find room for it.
const MAX_QUEUE_TIME: Span = Span::ms(400);

pub(super) struct SendQueue {
    /// Frames on their first sending, and retransmissions, with when each was queued.
    fresh: VecDeque<(Time, Frame)>,
    rtx: RtxBuffer,
    pub red: RedQueue,
    pub pacer: Pacer,
}

impl SendQueue {
    pub(super) fn new(now: Time) -> Self {
        Self {
            fresh: VecDeque::new(),
            rtx: RtxBuffer::default(),
            red: RedQueue::default(),
            pacer: Pacer::new(now),
        }
    }

    pub(super) fn push(&mut self, now: Time, frame: &Frame) {
        self.red.protect(now, frame);
        self.fresh.push_back((now, frame.clone()));
    }

    /// Answers a NACK. The answer gets one redundant copy.
    pub(super) fn retransmit(&mut self, now: Time, missing: &[Serial]) {
        for frame in self.rtx.take(missing) {
            self.red.schedule(now + FRAME, &frame);
            self.fresh.push_back((now, frame));
        }
    }

    /// When a packet must leave for the sake of a frame. A copy waits a little for one to ride on.
    pub(super) fn due(&self) -> Option<Time> {
        let packing = self.pacer.packing();
        let ends = self.fresh.back().is_some_and(|(_, frame)| frame.sound == Sound::Last);
        // The frame that completes a packet is queued at the very end of the wait, or a moment after it.
        let wait = match (self.fresh.front(), self.fresh.back()) {
            (Some((first, _)), Some((last, _))) if !ends && *last - *first + BLOCK < packing => {
                packing + BLOCK
            }
            _ => Span::ZERO,
        };
        let fresh = self.fresh.front().map(|&(queued, _)| queued + wait);
        let copy = self.red.next_due().map(|due| due + BLOCK + packing);
        Some(fresh.into_iter().chain(copy).min()?.max(self.pacer.open_at()))
    }

    /// The frames for the packet of this number. Copies get only what first sendings leave of the allowance.
    pub(super) fn take(&mut self, now: Time, packet: Serial) -> Vec<Frame> {
        self.fresh.retain(|&(queued, _)| now - queued < MAX_QUEUE_TIME);
        let mut room = PAYLOAD_ROOM;
        let mut fits = |frame: &Frame| room.checked_sub(size(frame)).map(|left| room = left).is_some();
        let mut frames = Vec::with_capacity(self.fresh.len());
        while let Some((_, frame)) = self.fresh.pop_front_if(|(_, frame)| fits(frame)) {
            frames.push(frame);
        }
        self.rtx.store(now, packet, &frames);
        let spare = self.pacer.has_spare(now);
        frames.extend(self.red.take_due(now + BLOCK).filter(|frame| spare && fits(frame)));
        self.pacer.spend(now, PACKET_HEADER_BYTES + frames.iter().map(size).sum::<usize>());
        frames
    }
}

fn size(frame: &Frame) -> usize {
    FRAME_HEADER_BYTES + frame.payload.len() + if frame.opening.is_some() { 4 } else { 0 }
}

#[cfg(test)]
mod tests {
    use proto::Bitrate;
    use proto::packet::Copies;

    use super::*;

    /// Pushes ten frames 20 ms apart, and gives the frame numbers in each packet.
    fn packets(queue: &mut SendQueue) -> Vec<Vec<i64>> {
        let mut packets = Vec::new();
        for ms in 0..400 {
            let now = Time::ORIGIN + Span::ms(ms);
            if ms % 20 == 0 && ms < 200 {
                queue.push(now, &Frame { payload: vec![0; 40].into(), ..Frame::example(ms / 20) });
            }
            if queue.due().is_some_and(|due| due <= now) {
                let frames = queue.take(now, Serial::of(packets.len() as i64));
                packets.push(frames.iter().map(|frame| frame.number).collect());
            }
        }
        packets
    }

    #[test]
    fn copies_ride_on_later_packets_and_go_alone_after_the_last() {
        let mut queue = SendQueue::new(Time::ORIGIN);
        queue.red.wanted = Copies::at([3]);
        let packets = packets(&mut queue);
        assert_eq!(packets[..5], [vec![0], vec![1], vec![2], vec![3, 0], vec![4, 1]]);
        assert_eq!(packets[10..].concat(), [7, 8, 9]);
    }

    #[test]
    fn a_full_link_gets_packed_frames_and_no_copies() {
        let mut queue = SendQueue::new(Time::ORIGIN);
        queue.red.wanted = Copies::at([1]);
        queue.pacer.limit(Some(Bitrate::kbps(36)), Span::ms(40));
        let packets = packets(&mut queue);
        assert!(packets[0].len() > 1);
        assert_eq!(packets.concat(), Vec::from_iter(0..10));
    }

    #[test]
    fn a_frame_that_an_earlier_hop_repaired_can_be_asked_for_too() {
        let (mut queue, now) = (SendQueue::new(Time::ORIGIN), Time::ORIGIN);
        queue.push(now, &Frame { copy: true, ..Frame::example(3) });
        queue.take(now, Serial::of(0));
        queue.retransmit(now, &[Serial::of(0)]);
        assert_eq!(queue.take(now, Serial::of(1)).len(), 1);
    }

    #[test]
    fn a_frame_is_sent_again_once_however_often_it_is_asked_for() {
        let mut queue = SendQueue::new(Time::ORIGIN);
        packets(&mut queue);
        let now = Time::ORIGIN + Span::ms(200);
        for expected in [vec![8], vec![]] {
            queue.retransmit(now, &[Serial::of(8), Serial::of(10)]);
            assert_eq!(
                Vec::from_iter(queue.take(now, Serial::of(10)).iter().map(|frame| frame.number)),
                expected
            );
        }
    }
}
