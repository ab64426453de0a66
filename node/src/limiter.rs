//! A peak limiter with no look-ahead, and so no delay.
//!
//! Sound that fits passes untouched. When a block would clip, the gain falls along a straight line that reaches
//! each loud sample just low enough.

use proto::audio::{BLOCK_SAMPLES, Block};

/// The highest sample that passes.
const CEILING: f32 = 0.97;
/// How much of the gain comes back in a block: 6 dB in about half a second.
const RELEASE: f32 = 0.01;

pub(crate) struct Limiter {
    gain: f32,
}

impl Default for Limiter {
    fn default() -> Self {
        Self { gain: 1.0 }
    }
}

impl Limiter {
    /// Whether it has yet to give back all the gain that it took.
    pub(crate) fn is_active(&self) -> bool {
        self.gain < 1.0
    }

    pub(crate) fn limit(&mut self, block: &mut Block) {
        let peak = block.iter().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
        if peak <= CEILING && !self.is_active() {
            return;
        }
        let target = (self.gain + RELEASE).min(1.0).min(CEILING / peak);
        let mut slope = (target - self.gain) / BLOCK_SAMPLES as f32;
        for (sample, steps) in block.iter().zip(1_u16..) {
            slope = slope.min((CEILING / sample.abs() - self.gain) / f32::from(steps));
        }
        let floor = target.min(self.gain);
        for sample in block {
            self.gain = (self.gain + slope).clamp(floor, 1.0);
            *sample *= self.gain;
        }
        // The last steps are too small for an `f32` to add.
        if self.gain > 0.9999 {
            self.gain = 1.0;
        }
    }
}
