//! When a link sends a probe, a packet with no speech in it, and when it sends feedback.
//!
//! In a large room, a link that carries no speech *rests*: it probes seldom, and says so in each probe. Speech wakes
//! it. So does any doubt, such as a probe that is overdue, and it then asks the other end to wake too.

use proto::audio::FRAME;
use proto::control::LinkFigures;
use proto::packet::Probing;
use proto::{Share, Span, Time};

/// The time between probes in silence.
const PROBE_PERIOD: Span = Span::ms(125);
/// The same on a link that has shown no loss and less than [`STEADY_JITTER`].
const STEADY_PROBE_PERIOD: Span = Span::ms(165);
const STEADY_JITTER: Span = Span::ms(4);
/// For how long a new link is probed at the rate of speech (Huang 2009, 4.5.4).
const FIRST_PROBING: Span = Span::secs(2);
const FEEDBACK_PERIOD: Span = Span::ms(240);
/// How long a link stays awake after the last reason to be.
const AWAKE: Span = Span::ms(700);

pub(super) struct ProbeTimer {
    first_heard: Option<Time>,
    awake_until: Time,
    asking_until: Time,
    /// Whether its last packet said that it rests.
    pub is_resting: bool,
    pub next_probe: Time,
    pub next_feedback: Time,
}

impl ProbeTimer {
    pub(super) fn new(now: Time) -> Self {
        Self {
            first_heard: None,
            awake_until: now,
            asking_until: now,
            is_resting: false,
            next_probe: now,
            next_feedback: now,
        }
    }

    /// The first packet that comes is answered at once.
    pub(super) fn heard(&mut self, now: Time) {
        if self.first_heard.is_none() {
            (self.first_heard, self.next_probe) = (Some(now), now);
            self.wake(now);
        }
    }

    pub(super) fn is_new(&self, now: Time) -> bool {
        self.first_heard.is_some_and(|at| now - at < FIRST_PROBING)
    }

    pub(super) fn wake(&mut self, now: Time) {
        self.awake_until = now + AWAKE;
        if std::mem::take(&mut self.is_resting) {
            self.hurry_feedback(now);
        }
    }

    /// Wakes, and asks the other end to.
    pub(super) fn doubt(&mut self, now: Time) {
        if self.asking_until <= now {
            self.hurry_feedback(now);
        }
        self.asking_until = now + AWAKE / 2;
        self.wake(now);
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

    /// What the packet that leaves now says of the next. If that is rest, it carries feedback too.
    pub(super) fn announce(&mut self, now: Time, may_rest: bool) -> Option<Probing> {
        self.is_resting = may_rest && self.awake_until <= now;
        if self.is_resting {
            (self.next_feedback, self.next_probe) = (now, now + Probing::REST);
            return Some(Probing::Resting);
        }
        (now < self.asking_until).then_some(Probing::Wanted)
    }
}
