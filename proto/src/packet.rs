//! What two nodes say to each other: one [`Packet`] in each QUIC datagram.
//!
//! Fifty of these leave a speaker every second, so numbers wrap and times are coarse. The receiver widens
//! them once, at the edge.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Bitrate, DecodeError, NodeId, Share, Span, Time};

/// What QUIC (30), UDP (8) and IPv4 (20) add to a packet, in bytes.
pub const OVERHEAD_BYTES: usize = 58;

/// A probe, and any speech that is due on the link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// Counts the packets of this link and direction.
    pub sequence: Serial,
    /// When it left, on the sender's clock.
    pub sent: Stamp,
    /// How the other direction is doing; a few times a second.
    pub feedback: Option<Feedback>,
    /// The NACKs: packets of the other direction that never came, and whose frames would still be in time.
    pub missing: Vec<Serial>,
    /// Frames on their first sending, and redundant copies of earlier ones.
    pub frames: Vec<Frame>,
}

/// An addition to a [`Packet`]. Any number may follow the packet in its datagram, each as its kind and its length
/// in bincode's integers, and then its bytes. A reader skips the kinds that it does not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extension {
    /// What it is.
    pub kind: u16,
    /// Its content.
    pub body: Bytes,
}

/// What an [`Extension`] says of the probing of a link that carries no speech.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Probing {
    /// The sender's next packet may take [`Probing::REST`] to come.
    Resting = 1,
    /// The sender doubts the link, and asks for probes at the usual rate.
    Wanted = 2,
}

impl Probing {
    /// The time between the probes of a resting link.
    pub const REST: Span = Span::secs(2);

    /// What a packet's extensions say, if anything.
    pub fn among(extensions: &[Extension]) -> Option<Self> {
        [Self::Wanted, Self::Resting]
            .into_iter()
            .find(|&said| extensions.iter().any(|each| each.kind == said as u16))
    }
}

impl From<Probing> for Extension {
    fn from(probing: Probing) -> Self {
        Self { kind: probing as u16, body: Bytes::new() }
    }
}

impl Packet {
    /// Its bytes, and then those of the extensions.
    pub fn encode_extended(&self, extensions: impl IntoIterator<Item = Extension>) -> Vec<u8> {
        // Enough for the usual headers, so that nothing is moved as it grows.
        let mut datagram =
            Vec::with_capacity(self.frames.iter().map(|frame| 32 + frame.payload.len()).sum::<usize>() + 64);
        crate::codec::append(self, &mut datagram);
        extensions.into_iter().for_each(|extension| crate::codec::append(&extension, &mut datagram));
        datagram
    }

    /// The packet that a datagram starts with, and the extensions that fill the rest.
    pub fn decode_extended(datagram: &[u8]) -> Result<(Self, Vec<Extension>), DecodeError> {
        let ((packet, mut rest), mut extensions) = (crate::codec::decode_prefix(datagram)?, Vec::new());
        while !rest.is_empty() {
            let extension;
            (extension, rest) = crate::codec::decode_prefix(rest)?;
            extensions.push(extension);
        }
        Ok((packet, extensions))
    }
}

/// Twenty milliseconds of one speaker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    /// Who spoke.
    pub speaker: NodeId,
    /// Counts the speaker's frames. Silence uses no numbers, so a gap is always a loss.
    pub number: Serial,
    /// How many ms before the packet left its first sample was captured. Each hop restates it.
    pub age_ms: u16,
    /// What is in it.
    pub sound: Sound,
    /// Whether this is a redundant copy or a retransmission, on this hop or an earlier one.
    pub copy: bool,
    /// The speaker's recent loudness, in dB under full scale.
    pub quietness: u8,
    /// Present in the first frames of a talkspurt.
    pub opening: Option<Opening>,
    /// One Opus frame, sealed.
    pub payload: Bytes,
}

/// What a frame holds, as far as playout and repair care.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sound {
    /// The start of a voiced sound, which concealment cannot guess.
    Onset,
    /// Any other speech.
    Speech,
    /// A pause, or the quiet tail of a talkspurt: time can be added or taken here.
    Hangover,
    /// The last frame of a talkspurt.
    Last,
}

/// Where a talkspurt began. Many frames repeat it, since the first ones may be lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opening {
    /// How many frames of the talkspurt came before this one.
    pub position: u8,
    /// The mouth-to-ear delay, in ms, at which the speaker heard the end of the turn before; 0 if the
    /// speaker is going on with their own.
    pub heard_after_ms: u16,
}

/// What a receiver tells the sender about their link, as an RTCP receiver report would.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feedback {
    /// The newest packet that came.
    pub newest: Serial,
    /// The least transit time of the last moments: the receiver's clock at arrival less the packet's stamp.
    pub transit: Stamp,
    /// The share of packets lost lately.
    pub loss: Share,
    /// The redundant copies that the receiver wants.
    pub copies: Copies,
    /// The most that the link carries, while a full queue shows it.
    pub capacity: Option<Bitrate>,
    /// The neighbours that the receiver has stopped hearing, so that the sender stands in for them.
    pub lost: Vec<NodeId>,
}

/// Redundancy (RED) as a set of lags, in frames, at which a frame is sent again: bit 0 is the very next packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Copies(u16);

impl Copies {
    /// The longest lag.
    pub const LONGEST: u8 = 16;
    /// The most copies that a sender makes of a frame: Huang's degree 4.
    pub const MOST: usize = 3;

    /// Copies at these lags, each from 1 to [`Self::LONGEST`].
    pub fn at(lags: impl IntoIterator<Item = u8>) -> Self {
        Self(lags.into_iter().fold(0, |bits, lag| bits | 1 << (lag - 1)))
    }

    /// The lags, shortest first.
    pub fn lags(self) -> impl Iterator<Item = u8> {
        (1..=Self::LONGEST).filter(move |lag| self.0 >> (lag - 1) & 1 == 1).take(Self::MOST)
    }
}

/// The low 16 bits of a count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Serial([u8; 2]);

impl Serial {
    /// The low bits of this count.
    pub fn of(count: i64) -> Self {
        Self((count as u16).to_le_bytes())
    }

    /// The count with these low bits that is nearest to a known one.
    pub fn widen(self, near: i64) -> i64 {
        near + i64::from(u16::from_le_bytes(self.0).wrapping_sub(near as u16) as i16)
    }
}

/// The low 32 bits of a count of microseconds; they wrap every 72 minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp([u8; 4]);

impl Stamp {
    /// The low bits of this span.
    pub fn of(span: Span) -> Self {
        Self((span.as_micros() as u32).to_le_bytes())
    }

    /// The low bits of a clock's reading.
    pub fn at(time: Time) -> Self {
        Self::of(time - Time::ORIGIN)
    }

    /// The span with these low bits that is nearest to a known one.
    pub fn widen(self, near: Span) -> Span {
        near + Span::micros(
            i64::from(u32::from_le_bytes(self.0).wrapping_sub(near.as_micros() as u32) as i32),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wrapped_numbers_widen_in_both_directions() {
        assert_eq!(Serial::of(65_538).widen(65_530), 65_538);
        assert_eq!(Serial::of(65_530).widen(65_538), 65_530);
        assert_eq!(Stamp::of(Span::secs(9000)).widen(Span::secs(8000)), Span::secs(9000));
        assert_eq!(Stamp::of(Span::secs(-5)).widen(Span::ZERO), Span::secs(-5));
    }

    #[test]
    fn a_receiver_cannot_ask_for_more_than_three_copies() {
        assert!(Copies::at([2, 16]).lags().eq([2, 16]));
        assert!(Copies::at(1..=16).lags().eq([1, 2, 3]));
    }
}
