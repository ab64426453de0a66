//! When a link sends a probe, a packet with no speech in it, and when it sends feedback.

use proto::audio::FRAME;
use proto::control::LinkFigures;
use proto::{Share, Span, Time};

/// The time between probes in silence.
const PROBE_PERIOD: Span = Span::ms(125);
/// The same on a link that has shown no loss and less than [`STEADY_JITTER`].
const STEADY_PROBE_PERIOD: Span = Span::ms(165);
const STEADY_JITTER: Span = Span::ms(4);
/// For how long a new link is probed at the rate of speech (Huang 2009, 4.5.4).
const FIRST_PROBING: Span = Span::secs(2);
const FEEDBACK_PERIOD: Span = Span::ms(240);

pub(super) struct ProbeTimer {
    first_heard: Option<Time>,
    pub next_probe: Time,
    pub next_feedback: Time,
}

impl ProbeTimer {
    pub(super) fn new(now: Time) -> Self {
        Self { first_heard: None, next_probe: now, next_feedback: now }
    }

    /// The first packet that comes is answered at once.
    pub(super) fn heard(&mut self, now: Time) {
        if self.first_heard.is_none() {
            (self.first_heard, self.next_probe) = (Some(now), now);
        }
    }

    pub(super) fn is_new(&self, now: Time) -> bool {
        self.first_heard.is_some_and(|at| now - at < FIRST_PROBING)
    }

    pub(super) fn hurry_feedback(&mut self, now: Time) {
        (self.next_feedback, self.next_probe) = (now, now);
    }

    /// Until the neighbour has `answered` with feedback of its own, every packet carries some.
    pub(super) fn sent_feedback(&mut self, now: Time, answered: bool) {
        self.next_feedback = if answered { now + FEEDBACK_PERIOD } else { now };
    }

    /// Probes again in a frame's time, but not just ahead of a frame that would have served as a probe.
    pub(super) fn probe_soon(&mut self, now: Time, in_speech: bool) {
        self.next_probe = now + if in_speech { FRAME * 2 } else { FRAME };
    }

    pub(super) fn probe_later(&mut self, now: Time, inbound: &LinkFigures, outbound_loss: Option<Share>) {
        let lossless = outbound_loss.is_some_and(|loss| loss.max(inbound.loss) == Share::default());
        let steady = lossless && inbound.jitter < STEADY_JITTER;
        self.next_probe = now + if steady { STEADY_PROBE_PERIOD } else { PROBE_PERIOD };
    }
}
