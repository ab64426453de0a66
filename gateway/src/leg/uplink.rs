//! From the browser: turns RTP packets into frames, by their headers alone, and measures their way.

use std::collections::BTreeSet;

use bytes::Bytes;
use node::EncodedFrame;
use proto::audio::{FRAME, FRAME_SAMPLES};
use proto::{Bitrate, Quota, Span, Time};
use str0m::rtp::RedDecoder;

use super::PACKET_HEADER_BYTES;
use super::capacity::CapacityEstimator;
use super::redundancy::LossHistory;

/// A payload so short is Opus's sign of silence (DTX).
const DTX_BYTES: usize = 2;
/// The level of speech, for a packet that states none.
const USUAL_LEVEL_DB: f32 = -30.0;
/// How many frames are remembered, so that each goes on only once.
const REMEMBERED: usize = 128;
/// The most copies that are taken from one packet.
const MAX_COPIES: usize = 4;
/// Twice the rate of speech, and at once what a stalled link has held back.
const FRAMES: Quota = Quota::new(100, Span::secs(3));

/// What counts of an RTP packet.
pub(super) struct Packet<'a> {
    pub sequence: u64,
    pub timestamp: u64,
    pub level_db: Option<f32>,
    /// RED, whatever its payload type says.
    pub payload: &'a [u8],
}

pub(super) struct Uplink {
    /// The first packet's timestamp, and the highest sequence number.
    origin: Option<u64>,
    newest: Option<u64>,
    seen: BTreeSet<i64>,
    quota: Quota,
    pub losses: LossHistory,
    pub capacity: CapacityEstimator,
    /// Since the last review.
    least_transit: Option<Span>,
    bytes: usize,
}

impl Uplink {
    pub(super) fn new() -> Self {
        let (origin, newest, seen, losses, capacity, least_transit) = Default::default();
        Self { origin, newest, seen, quota: FRAMES, losses, capacity, least_transit, bytes: 0 }
    }

    /// The frames that are new in a packet, oldest first.
    pub(super) fn receive(&mut self, now: Time, packet: &Packet) -> Vec<EncodedFrame> {
        let since = packet.timestamp.wrapping_sub(*self.origin.get_or_insert(packet.timestamp)) as i64;
        let index_at = |offset: u32| {
            since
                .saturating_add(FRAME_SAMPLES as i64 / 2 - i64::from(offset))
                .div_euclid(FRAME_SAMPLES as i64)
        };
        let is_newest = self.newest.is_none_or(|newest| packet.sequence > newest);
        if is_newest {
            let gap = self.newest.replace(packet.sequence).map_or(0, |newest| packet.sequence - newest - 1);
            self.losses.record(0, gap as usize);
            self.losses.record(1, 0);
            let transit = now - Time::ORIGIN - FRAME * index_at(0);
            self.least_transit = Some(self.least_transit.map_or(transit, |least| least.min(transit)));
        }
        self.bytes += PACKET_HEADER_BYTES + packet.payload.len();

        let blocks = RedDecoder::decode(packet.payload)
            .into_iter()
            .flatten()
            .map(|block| (block.timestamp_offset, block.payload));
        let blocks = Vec::from_iter(blocks);
        let mut frames = Vec::new();
        for &(offset, payload) in &blocks[blocks.len().saturating_sub(MAX_COPIES + 1)..] {
            if payload.len() > DTX_BYTES && self.seen.insert(index_at(offset)) && self.quota.spend(now, 1) {
                let level_db = packet.level_db.unwrap_or(USUAL_LEVEL_DB);
                let mut frame =
                    EncodedFrame::new(index_at(offset), level_db, Bytes::copy_from_slice(payload));
                frame.repaired = offset > 0 || !is_newest;
                frames.push(frame);
            }
        }
        while self.seen.len() > REMEMBERED {
            self.seen.pop_first();
        }
        frames
    }

    /// Called once a `period`.
    pub(super) fn review(&mut self, period: Span) {
        let rate = Bitrate::of(std::mem::take(&mut self.bytes), period);
        if let Some(transit) = self.least_transit.take() {
            self.capacity.observe(transit, rate);
        }
    }
}

#[cfg(test)]
mod tests {
    use str0m::rtp::{RedEncoder, RedundantBlock};

    use super::*;

    fn receive(
        uplink: &mut Uplink,
        sequence: u64,
        frame: u64,
        copies: &[RedundantBlock],
        speech: &[u8],
    ) -> Vec<(i64, bool)> {
        let payload = &RedEncoder::encode(111, speech, copies);
        let packet = Packet { sequence, timestamp: 7000 + 960 * frame, level_db: None, payload };
        let frames = uplink.receive(Time::ORIGIN + FRAME * frame as i64, &packet);
        frames.into_iter().map(|frame| (frame.index, frame.repaired)).collect()
    }

    #[test]
    fn each_frame_goes_on_once_whether_a_copy_or_a_retransmission_brings_it() {
        let mut uplink = Uplink::new();
        let copy = |lag: u32| RedundantBlock { pt: 111, timestamp_offset: 960 * lag, payload: vec![1; 9] };
        assert_eq!(receive(&mut uplink, 0, 0, &[], &[1; 9]), [(0, false)]);
        assert_eq!(receive(&mut uplink, 3, 3, &[copy(3), copy(1)], &[1; 9]), [(2, true), (3, false)]);
        assert_eq!(receive(&mut uplink, 1, 1, &[], &[1; 9]), [(1, true)]);
        assert_eq!(receive(&mut uplink, 2, 2, &[], &[1; 9]), []);
        assert_eq!(uplink.losses.loss(), 2.0 / 250.0);
    }

    #[test]
    fn silence_under_dtx_is_neither_speech_nor_loss() {
        let mut uplink = Uplink::new();
        assert_eq!(receive(&mut uplink, 0, 0, &[], &[0x78]), []);
        assert_eq!(receive(&mut uplink, 1, 40, &[], &[1; 9]), [(40, false)]);
        assert_eq!(uplink.losses.loss(), 0.0);
    }

    #[test]
    fn no_bytes_or_timestamps_upset_it() {
        let mut uplink = Uplink::new();
        for (sequence, timestamp) in [(0, 0), (u64::MAX, i64::MAX as u64), (5, u64::MAX), (6, 1 << 63)] {
            for payload in [&[][..], &[0xff; 3], &[0x80, 0xff, 0xff, 0xff, 0], &[0x6f; 400]] {
                let packet = Packet { sequence, timestamp, level_db: None, payload };
                assert!(uplink.receive(Time::ORIGIN, &packet).len() <= 1);
            }
        }
    }
}
