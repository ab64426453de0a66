//! Retransmission: the receiver's negative acknowledgements (NACK), and the sender's buffer that answers (RTX).

use std::collections::VecDeque;
use std::ops::Range;

use proto::packet::Serial;
use proto::{Span, Time};

use crate::frame::Frame;

/// The most packets that are asked for at once.
pub(crate) const MAX_NACKS: usize = 8;
/// How long a frame can be asked for.
const RTX_HISTORY: Span = Span::ms(400);

/// The packets to ask for. Each is asked for twice, since a request may be lost too.
#[derive(Default)]
pub(crate) struct NackList {
    unasked: Vec<Serial>,
    asked_once: Vec<Serial>,
}

impl NackList {
    pub(crate) fn add(&mut self, missing: Range<i64>) {
        self.unasked.extend(missing.rev().map(Serial::of).take(MAX_NACKS - self.unasked.len()));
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

/// Recent frames, each with the number and the time of the packet that first carried it.
#[derive(Default)]
pub(crate) struct RtxBuffer(VecDeque<(Serial, Time, Frame)>);

impl RtxBuffer {
    pub(crate) fn store(&mut self, now: Time, packet: Serial, frames: &[Frame]) {
        while self.0.pop_front_if(|(_, at, _)| now - *at > RTX_HISTORY).is_some() {}
        self.0.extend(frames.iter().filter(|frame| !frame.copy).map(|frame| (packet, now, frame.clone())));
    }

    /// The frames of these packets, marked as copies. Each is given only once.
    pub(crate) fn take(&mut self, packets: &[Serial]) -> Vec<Frame> {
        let mut frames = Vec::new();
        self.0.retain(|(packet, _, frame)| {
            let asked = packets.contains(packet);
            frames.extend(asked.then(|| Frame { copy: true, ..frame.clone() }));
            !asked
        });
        frames
    }
}
