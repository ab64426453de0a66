//! A test harness that drives a policy in whole milliseconds.

use std::iter::repeat_n;

use proto::audio::FRAME;
use proto::{Span, Time};

use super::{Arrival, ArrivalKind, Context, Playout, Policy, Progress};

/// Frames of these delays, one every 20 ms.
pub(super) fn arrivals(delays: impl IntoIterator<Item = i64>) -> impl Iterator<Item = Arrival> {
    delays.into_iter().zip(0..).map(|(delay, number)| Arrival {
        at: Time::ORIGIN + FRAME * number,
        delay: Span::ms(delay),
        kind: ArrivalKind::Speech,
    })
}

pub(super) struct Harness {
    pub policy: Box<dyn Policy>,
    pub context: Context,
}

impl Harness {
    pub(super) fn new(playout: Playout) -> Self {
        Self { policy: playout.policy(), context: Context::default() }
    }

    pub(super) fn hear(&mut self, delays: impl IntoIterator<Item = i64>) -> &mut Self {
        for arrival in arrivals(delays) {
            self.policy.observe(Arrival { at: self.context.now, ..arrival });
            (self.context.now, self.context.opening) = (self.context.now + FRAME, arrival.delay);
        }
        self
    }

    /// Hears one delay for long enough to fill every window and warm every average.
    pub(super) fn settle(&mut self, delay: i64) -> &mut Self {
        self.hear(repeat_n(delay, 1000))
    }

    pub(super) fn start(&mut self) -> f64 {
        self.policy.start(&self.context).delay.as_ms()
    }

    /// The target before a frame of speech that is being played at this delay.
    pub(super) fn in_speech(&mut self, delay: i64) -> f64 {
        self.steer(Progress { position: 1, hangover: false, delay: Span::ms(delay) })
    }

    pub(super) fn in_hangover(&mut self, delay: i64) -> f64 {
        self.steer(Progress { position: 1, hangover: true, delay: Span::ms(delay) })
    }

    fn steer(&mut self, progress: Progress) -> f64 {
        let target = self.policy.steer(&self.context, progress).expect("the policy steers");
        assert!(target.scale_speech, "steering in a talkspurt needs leave to scale speech");
        target.delay.as_ms()
    }
}
