//! Ramjee's running estimates, as in Sun (2004), Eq. 8.1 and 8.2.
//!
//! A talkspurt is played at `d + μ v`, where `d` estimates the delay and `v` is the average distance of
//! the frames from `d`. The policies differ in how they move `d`. Both are in ms.

use proto::Span;

use super::smooth;
use crate::playout::policy::Target;

/// The memory of the slow averages: about 500 frames.
const ALPHA: f64 = 0.998_002;
/// The memory of `fast-exp` while delay rises.
const BETA: f64 = 0.75;
/// Ramjee's safety factor.
pub(crate) const MU: f64 = 4.0;

#[derive(Default)]
pub(crate) struct RunningAverage {
    pub d: f64,
    pub v: f64,
    seen: u32,
}

impl RunningAverage {
    /// Until there are enough frames for this memory, an average is their plain mean. Otherwise the
    /// first frame would rule the first ten seconds.
    fn warmed(&self, memory: f64) -> f64 {
        memory.min(f64::from(self.seen) / (f64::from(self.seen) + 1.0))
    }

    /// Where a frame of delay `n` takes `d` in an average with this memory.
    pub(crate) fn averaged(&self, n: f64, memory: f64) -> f64 {
        smooth(self.d, n, self.warmed(memory))
    }

    /// Where it takes `d` in Algorithm 1.
    pub(crate) fn slow(&self, n: f64) -> f64 {
        self.averaged(n, ALPHA)
    }

    /// Where it takes `d` in Algorithm 2.
    pub(crate) fn quick_to_rise(&self, n: f64) -> f64 {
        self.averaged(n, if n > self.d { BETA } else { ALPHA })
    }

    /// Takes in a frame of delay `n`, with the `d` that the policy chose for it.
    pub(crate) fn update(&mut self, n: f64, d: f64) {
        self.update_with_memory(n, d, ALPHA);
    }

    pub(crate) fn update_with_memory(&mut self, n: f64, d: f64, memory: f64) {
        self.d = d;
        self.v = smooth(self.v, (d - n).abs(), self.warmed(memory));
        self.seen = self.seen.saturating_add(1);
    }

    pub(crate) fn target(&self) -> Target {
        Target::at(Span::from_ms(self.d + MU * self.v))
    }
}

/// The shortest delay since the last talkspurt started, in ms.
#[derive(Default)]
pub(crate) struct TalkspurtMinimum(Option<f64>);

impl TalkspurtMinimum {
    /// Takes in a frame of delay `n`, and gives the minimum.
    pub(crate) fn including(&mut self, n: f64) -> f64 {
        *self.0.insert(self.0.map_or(n, |least| least.min(n)))
    }

    pub(crate) fn restart(&mut self) {
        self.0 = None;
    }
}
