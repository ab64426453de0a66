//! Retransmission: the receiver's negative acknowledgements (NACK), and the sender's buffer that answers (RTX).

use std::collections::VecDeque;

use proto::packet::Serial;
use proto::{Span, Time};

use crate::frame::Frame;

/// The most packets that are asked for at once.
pub(crate) const MAX_NACKS: usize = 8;
/// How long a frame can be asked for.
const RTX_HISTORY: Span = Span::ms(600);

/// The packets to ask for. Each is asked for twice, since a request may be lost too.
#[derive(Default)]
pub(crate) struct NackList {
    unasked: Vec<Serial>,
    asked_once: Vec<Serial>,
}

impl NackList {
    pub(crate) fn add(&mut self, missing: &[i64]) {
        self.unasked
            .extend(missing.iter().rev().copied().map(Serial::of).take(MAX_NACKS - self.unasked.len()));
    }

    /// Whether a packet should leave at once.
    pub(crate) fn is_urgent(&self) -> bool {
        !self.unasked.is_empty()
    }

    /// The requests for the packet that leaves now.
    pub(crate) fn take(&mut self) -> Vec<Serial> {
        let again = std::mem::replace(&mut self.asked_once, std::mem::take(&mut self.unasked));
        self.asked_once.iter().copied().chain(again).take(MAX_NACKS).collect()
    }
}

/// Recent frames, each with the time and the number of the packet that first carried it, until that is asked for.
#[derive(Default)]
pub(crate) struct RtxBuffer(VecDeque<(Time, Option<Serial>, Frame)>);

impl RtxBuffer {
    /// Keeps the frames that are new to this link, among them those that an earlier hop has repaired.
    pub(crate) fn store(&mut self, now: Time, packet: Serial, frames: &[Frame]) {
        for frame in frames {
            let is_same =
                |(.., old): &(_, _, Frame)| (old.speaker, old.number) == (frame.speaker, frame.number);
            if !(frame.copy && self.0.iter().any(is_same)) {
                self.0.push_back((now, Some(packet), frame.clone()));
            }
        }
        while self.0.pop_front_if(|(at, ..)| now - *at > RTX_HISTORY).is_some() {}
    }

    /// The frames of these packets, marked as copies. Each is given only once.
    pub(crate) fn take(&mut self, packets: &[Serial]) -> Vec<Frame> {
        let asked = |(_, packet, frame): &mut (_, Option<Serial>, Frame)| {
            packet.take_if(|packet| packets.contains(packet)).map(|_| Frame { copy: true, ..frame.clone() })
        };
        if packets.is_empty() { Vec::new() } else { self.0.iter_mut().filter_map(asked).collect() }
    }
}
