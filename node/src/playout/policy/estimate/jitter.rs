//! Jitter, and the quality of a wait: Tseng, Lai and Lin, Eq. 2 and 7 to 11.
//!
//! The paper looks only at the step in delay from one packet to the next, `d`, and at how far that is
//! from its average, `v`. Its playout delay `p` is a wait in the buffer, which we give to a talkspurt's
//! first frame. All are in ms.

use proto::Span;
use quality::tseng::Table;

use super::smooth;
use crate::playout::policy::Target;

/// The paper's α and β.
const MEMORY: f64 = 0.8;
/// The paper's ρ.
const LOSS_MEMORY: f64 = 0.75;

/// The codec's delay: a frame, and Opus's look-ahead.
const CODEC_MS: f64 = 26.5;

#[derive(Default)]
pub(crate) struct Jitter {
    latest: Option<Span>,
    d: f64,
    pub v: f64,
    pub mean_d: f64,
    pub mean_v: f64,
}

impl Jitter {
    pub(crate) fn observe(&mut self, delay: Span) {
        let d = self.latest.replace(delay).map_or(0.0, |previous| (delay - previous).abs().as_ms());
        self.mean_d = smooth(self.mean_d, d, MEMORY);
        (self.d, self.v) = (d, (self.mean_d - d).abs());
        self.mean_v = smooth(self.mean_v, self.v, MEMORY);
    }

    /// The target that makes the latest frame wait for `p`.
    pub(crate) fn target(&self, p: f64) -> Target {
        Target::at(self.latest.unwrap_or_default() + Span::from_ms(p))
    }

    /// How the latest frame would fare with a wait of `p`, after the trial of the frame before.
    pub(crate) fn try_wait(&self, p: f64, before: &Trial) -> Trial {
        let lost = f64::from(p <= self.v);
        Trial { p, loss: smooth(before.loss, lost, LOSS_MEMORY), delay: CODEC_MS + self.d + p }
    }
}

/// A wait, with the loss rate and the delay of Eq. 7 that it leads to. That holds `d`, and not the path's own delay.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trial {
    pub p: f64,
    pub loss: f64,
    delay: f64,
}

impl Trial {
    pub(crate) fn mmos(&self) -> f64 {
        Table::OPUS.mmos(self.loss, self.delay)
    }

    /// What the next frame's jitter is scaled by, for its wait (Eq. 11 and 12).
    pub(crate) fn scale(&self) -> f64 {
        Table::OPUS.lmos(self.loss) / self.mmos()
    }
}
