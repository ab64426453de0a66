//! To the browser: puts the present speakers on a few RTP streams, with redundancy (RED) and retransmission (NACK).
//!
//! A browser without RED gets a packet's copies as repeats of the whole packet, and drops those that it has.

use std::collections::VecDeque;
use std::sync::Arc;

use node::EncodedFrame;
use proto::audio::{FRAME, FRAME_SAMPLES};
use proto::limits::SPEAKERS;
use proto::{Bitrate, NodeId, Quota, Span, Time};
use str0m::rtp::{RedEncoder, RedundantBlock};

use super::PACKET_HEADER_BYTES;
use super::capacity::CapacityEstimator;
use super::redundancy::{LONGEST_LAG, LossHistory};

/// As many as can have the floor at once.
pub(super) const TRACKS: usize = 2 * SPEAKERS;
/// A track that has been silent for this long may go to another speaker.
const FREE_AFTER: Span = Span::ms(300);
/// The packets of a track that can be asked for again: half a second.
const HISTORY: usize = 25;
/// How many a browser may ask for.
const RETRANSMISSIONS: Quota = Quota::new(100, Span::ms(500));
/// An Opus packet with no frame in it. It tells the browser that what follows is silence (DTX), and not loss.
const SILENCE: [u8; 1] = [0x78];
/// The most payload in a packet, which then fits any path.
const PAYLOAD_BYTES: usize = 1100;

/// An RTP packet. It is the same each time that it is sent, as SRTP's nonce demands.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Packet {
    pub track: usize,
    pub sequence: u64,
    pub timestamp: u32,
    pub marker: bool,
    pub payload_type: u8,
    pub payload: Arc<[u8]>,
}

#[derive(Default)]
struct Track {
    speaker: Option<NodeId>,
    /// What turns its speaker's frame index into its own.
    offset: i64,
    /// The highest index sent, and when a frame last was.
    newest: Option<(i64, Time)>,
    in_talkspurt: bool,
    sequence: u64,
    /// The latest packets, newest first, each with its index and its own frame.
    sent: VecDeque<(i64, Vec<u8>, Packet)>,
}

pub(super) struct Downlink {
    opus: u8,
    red: Option<u8>,
    tracks: [Track; TRACKS],
    retransmissions: Quota,
    pub copies: &'static [u8],
    pub losses: LossHistory,
    pub capacity: CapacityEstimator,
    pub packets: VecDeque<Packet>,
    /// Since the last review.
    bytes: usize,
}

impl Downlink {
    pub(super) fn new(opus: u8, red: Option<u8>) -> Self {
        let (tracks, losses, capacity, packets): (_, LossHistory, _, _) = Default::default();
        let copies = losses.best_copies();
        Self {
            opus,
            red,
            tracks,
            retransmissions: RETRANSMISSIONS,
            copies,
            losses,
            capacity,
            packets,
            bytes: 0,
        }
    }

    pub(super) fn speakers(&self) -> [Option<NodeId>; TRACKS] {
        self.tracks.each_ref().map(|track| track.speaker)
    }

    pub(super) fn send(&mut self, now: Time, speaker: NodeId, frame: &EncodedFrame) {
        let Some(number) = self.track_for(now, speaker, frame.index) else { return };
        let track = &mut self.tracks[number];
        let index = frame.index + track.offset;
        let is_newest = track.newest.is_none_or(|(newest, _)| index > newest);
        let marker = is_newest && !std::mem::replace(&mut track.in_talkspurt, !frame.last);
        track.newest = Some((track.newest.map_or(index, |(newest, _)| newest.max(index)), now));
        self.packetize(number, index, marker, frame.payload.to_vec());
        if frame.last && is_newest {
            self.packetize(number, index + 1, false, SILENCE.into());
        }
    }

    /// Sends silence on the track that will be taken next, if it is new. A browser's jitter buffer that starts with
    /// speech plays it at once, and then stretches it until it has filled.
    pub(super) fn prime(&mut self, now: Time) {
        if let Some(number) = self.tracks.iter().position(|track| track.speaker.is_none()) {
            self.packetize(number, index_at(now), false, SILENCE.into());
        }
    }

    /// The speaker's track: the one that they had, or else the longest silent.
    fn track_for(&mut self, now: Time, speaker: NodeId, index: i64) -> Option<usize> {
        if let Some(own) = self.tracks.iter().position(|track| track.speaker == Some(speaker)) {
            return Some(own);
        }
        let last_used = |track: &Track| track.newest.map(|(_, at)| at);
        let (number, track) = self.tracks.iter_mut().enumerate().min_by_key(|(_, track)| last_used(track))?;
        last_used(track).is_none_or(|at| now - at >= FREE_AFTER).then_some(())?;
        // Timestamps go on with the clock, so that the browser's jitter buffer sees no change of delay.
        let newest = track.sent.iter().map(|&(index, ..)| index).max();
        let start = newest.map_or(index_at(now), |newest| index_at(now).max(newest + 1));
        (track.speaker, track.offset, track.in_talkspurt) = (Some(speaker), start - index, false);
        track.sent.clear();
        Some(number)
    }

    fn packetize(&mut self, number: usize, index: i64, marker: bool, frame: Vec<u8>) {
        let track = &mut self.tracks[number];
        let mut room = PAYLOAD_BYTES.saturating_sub(frame.len());
        let copies = track.sent.iter().take(2 * LONGEST_LAG).rev().filter(|(earlier, frame, _)| {
            self.copies.iter().any(|&lag| index - earlier == i64::from(lag))
                && room.checked_sub(frame.len()).inspect(|&left| room = left).is_some()
        });
        let (payload, repeats) = match self.red {
            Some(_) => {
                let block = |(earlier, frame, _): &(i64, Vec<u8>, _)| RedundantBlock {
                    pt: self.opus,
                    timestamp_offset: (index - earlier) as u32 * FRAME_SAMPLES as u32,
                    payload: frame.clone(),
                };
                (RedEncoder::encode(self.opus, &frame, &Vec::from_iter(copies.map(block))), Vec::new())
            }
            None => (frame.clone(), copies.map(|(.., packet)| packet.clone()).collect()),
        };
        track.sequence += 1;
        let packet = Packet {
            track: number,
            sequence: track.sequence,
            timestamp: (index as u32).wrapping_mul(FRAME_SAMPLES as u32),
            marker,
            payload_type: self.red.unwrap_or(self.opus),
            payload: payload.into(),
        };
        track.sent.push_front((index, frame, packet.clone()));
        track.sent.truncate(HISTORY);
        repeats.into_iter().chain([packet]).for_each(|packet| self.queue(packet));
    }

    /// Answers a NACK, unless the link is full.
    pub(super) fn retransmit(&mut self, now: Time, track: usize, sequence: u16) {
        let mut sent = self.tracks.get(track).into_iter().flat_map(|track| &track.sent);
        if let Some((.., packet)) = sent.find(|(.., packet)| packet.sequence as u16 == sequence)
            && self.capacity.limit.is_none()
            && self.retransmissions.spend(now, 1)
        {
            self.queue(packet.clone());
        }
    }

    fn queue(&mut self, packet: Packet) {
        self.bytes += PACKET_HEADER_BYTES + packet.payload.len();
        self.packets.push_back(packet);
    }

    /// Called once a `period`, with the least delay in it, if one was measured.
    pub(super) fn review(&mut self, period: Span, least_delay: Option<Span>) {
        let rate = Bitrate::of(std::mem::take(&mut self.bytes), period);
        if let Some(delay) = least_delay {
            self.capacity.observe(delay, rate);
        }
    }
}

fn index_at(now: Time) -> i64 {
    (now - Time::ORIGIN).as_micros() / FRAME.as_micros()
}

#[cfg(test)]
mod tests {
    use str0m::rtp::RedDecoder;

    use super::*;

    fn say(downlink: &mut Downlink, tick: i64, speaker: u16, index: i64) -> Vec<Packet> {
        let frame = EncodedFrame::new(index, -20.0, vec![index as u8; 5].into());
        downlink.send(Time::ORIGIN + FRAME * tick, NodeId::new(speaker), &frame);
        downlink.packets.drain(..).collect()
    }

    #[test]
    fn copies_ride_in_red_or_else_repeat_whole_packets() {
        let (mut red, mut plain) = (Downlink::new(111, Some(63)), Downlink::new(109, None));
        (red.copies, plain.copies) = (&[1, 3], &[1, 3]);
        let [with_red, without] =
            [&mut red, &mut plain].map(|link| Vec::from_iter((0..5).map(|index| say(link, index, 1, index))));
        let blocks = RedDecoder::decode(&with_red[4][0].payload).unwrap();
        let blocks = Vec::from_iter(blocks.iter().map(|block| (block.timestamp_offset, block.payload[0])));
        assert_eq!(blocks, [(2880, 1), (960, 3), (0, 4)]);
        assert_eq!(without[4][..2], [without[1][1].clone(), without[3][2].clone()]);

        red.retransmit(Time::ORIGIN, 0, 3);
        assert_eq!(Vec::from(red.packets), with_red[2]);
    }

    #[test]
    fn the_next_track_is_sent_silence_before_it_is_taken() {
        let mut downlink = Downlink::new(109, None);
        downlink.copies = &[];
        for track in 0..2 {
            downlink.prime(Time::ORIGIN + FRAME * 50);
            let silence = downlink.packets.pop_front().unwrap();
            assert_eq!(
                (silence.track, &*silence.payload, silence.timestamp),
                (track, &SILENCE[..], 50 * 960)
            );
            let speech = &say(&mut downlink, 50, track as u16, 7)[0];
            assert_eq!((speech.track, speech.sequence, speech.timestamp), (track, 2, 51 * 960));
        }
    }

    #[test]
    fn a_new_speaker_takes_the_longest_silent_track_and_its_timestamps_go_on_with_the_clock() {
        let mut downlink = Downlink::new(111, Some(63));
        for speaker in 0..TRACKS as u16 {
            assert_eq!(say(&mut downlink, speaker.into(), speaker, 900)[0].track, usize::from(speaker));
        }
        assert_eq!(say(&mut downlink, 8, 77, 5), []);
        say(&mut downlink, 20, 0, 920);
        let packet = &say(&mut downlink, 50, 77, 47)[0];
        assert_eq!((packet.track, packet.sequence, packet.timestamp, packet.marker), (1, 2, 50 * 960, true));
    }
}
