//! How long a speaker's own end holds their speech: the microphone's buffers and its clean-up.
//!
//! A frame's age covers that, and a probe's delay does not. Left in, it would look like jitter at the start of
//! every talkspurt. It shows on a direct link, as the age that a frame already has when it is first sent.

use proto::audio::FRAME;
use proto::{Span, Time};

use crate::frame::Frame;

/// A frame up to this much older than usual was only handled late.
const SCHEDULING: Span = Span::ms(9);

#[derive(Default)]
pub(crate) struct CaptureLatency {
    latency: Span,
    /// The number of the latest talkspurt's first frame.
    talkspurt: Option<i64>,
}

impl CaptureLatency {
    /// Takes a frame's first sending by its own speaker, who holds the latency steady through a talkspurt.
    pub(crate) fn observe(&mut self, frame: &Frame, sent: Time) {
        let waited = (sent - frame.captured - FRAME).max(Span::ZERO);
        let opens = frame.talkspurt() > self.talkspurt;
        self.talkspurt = self.talkspurt.max(frame.talkspurt());
        if waited < self.latency || opens && waited > self.latency + SCHEDULING {
            self.latency = waited;
        }
    }

    pub(crate) fn get(&self) -> Span {
        self.latency
    }
}
