//! Playout policies: each says what delay to aim for, and touches neither frames nor samples.
//!
//! Every delay here runs from the capture of a frame's first sample to the moment that the frame is at
//! hand (for an [`Arrival`]) or is decoded (for a [`Target`]). It so includes the 20 ms that the frame took
//! to speak. A frame is in time when its delay is no more than the target's.

mod auto;
mod ecaap;
mod estimate;
mod exp_avg;
mod fast_exp;
mod fixed;
mod gong;
#[cfg(test)]
mod harness;
mod histogram;
mod histogram_cooperative;
mod iaap;
mod liang;
mod mdv;
mod min_delay;
mod name;
mod p_optimum;
mod rfc;
mod scaap;
mod semi_fixed;
mod spike;
mod sun_adaptive;

use proto::audio::FRAME;
use proto::{Span, Time};

use crate::link::RepairModel;
pub(super) use estimate::impairment;
pub use name::Playout;

/// One measurement of the way from a speaker to this listener.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    pub at: Time,
    pub delay: Span,
    pub kind: ArrivalKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ArrivalKind {
    /// A frame, on its first sending.
    Speech,
    /// A frame that was lost, and came as a redundant copy or a retransmission.
    Repair,
    /// The delay that a frame would have had; taken several times a second while the speaker is silent.
    Probe,
}

/// What the rest of the node knows when a policy is asked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Context {
    pub now: Time,
    /// The delay of the first frame that came of the newest talkspurt.
    pub opening: Span,
    /// What the sound devices and the clean-up at both ends add to every delay here, from mouth to ear.
    pub devices: Span,
    /// The share of the speaker's last thousand frames that never came, from 0 to 1.
    pub network_loss: f64,
    /// The longest delay that any listener needs for this speaker, once the coordinator has said.
    pub bottleneck: Option<Span>,
    /// How long this speaker has talked with no word from anybody else.
    pub monologue: Span,
    /// What the link that brings the speaker could mend, given time.
    pub repair: RepairModel,
    /// Whether other links lie before that one, whose copies show only in the arrivals.
    pub relayed: bool,
    /// Whether a second path brings the speaker too.
    pub second_path: bool,
}

/// Where the buffer stands in a talkspurt, as it is about to decode a frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    /// How many frames of the talkspurt came before this one.
    pub position: u32,
    /// Whether this frame is hangover: a real pause or the talkspurt's tail, and not a quiet stretch inside a word.
    pub hangover: bool,
    /// The delay that this frame is being played at.
    pub delay: Span,
}

/// What a policy asks of the buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub delay: Span,
    /// Whether speech may be stretched or shortened (by a pitch period a frame) to get there.
    /// Otherwise only pauses are.
    pub scale_speech: bool,
    /// How far past `delay` the buffer may wait for a late frame before it gives the frame up.
    pub max_wait: Span,
}

impl Target {
    /// Play at this delay, leave speech as it is, and lose what comes later.
    pub(crate) fn at(delay: Span) -> Self {
        Self { delay, scale_speech: false, max_wait: Span::ZERO }
    }

    /// Stretch or shorten speech to reach this delay, and lose what comes later.
    pub(crate) fn scaling_to(delay: Span) -> Self {
        Self { scale_speech: true, ..Self::at(delay) }
    }
}

impl Playout {
    /// Takes the delays of frames 20 ms apart, and gives the delay that a talkspurt would get if it began with each.
    pub fn replay(self, delays: impl IntoIterator<Item = Span>) -> impl Iterator<Item = Span> {
        let (mut policy, mut context) = (self.policy(), Context::default());
        delays.into_iter().map(move |delay| {
            (context.now, context.opening) = (context.now + FRAME, delay);
            policy.observe(Arrival { at: context.now, delay, kind: ArrivalKind::Speech });
            policy.start(&context).delay
        })
    }
}

/// A way to choose the playout delay for one speaker. It observes at least once before it is asked.
pub(crate) trait Policy: Send {
    /// Takes in a frame's first copy, whether or not it came in time, or a probe.
    fn observe(&mut self, arrival: Arrival);

    /// The target for a talkspurt that is about to start; asked when its first frame comes, and again while
    /// that frame is held.
    fn start(&mut self, context: &Context) -> Target;

    /// A new target inside a talkspurt, or `None` to keep the last; asked before every frame.
    fn steer(&mut self, _context: &Context, _progress: Progress) -> Option<Target> {
        None
    }

    /// The delay for the body of the talkspurt that has just started, if it was started at another.
    fn steady_delay(&self) -> Option<Span> {
        None
    }

    /// How much later than usual a frame could come and be played, if a talkspurt started now; for a policy
    /// that can say so without starting one. Links go by it to choose their copies.
    fn slack(&mut self, _context: &Context) -> Option<Span> {
        None
    }

    /// The delay that this listener needs on its own account, if the last target was longer for the sake of
    /// others. The coordinator takes the bottleneck from these.
    fn own_need(&self) -> Option<Span> {
        None
    }
}
