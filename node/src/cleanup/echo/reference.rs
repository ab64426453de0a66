//! The echo canceller's reference signal: what the loudspeaker played, read at the microphone's pace.
//!
//! Two sound cards never run at quite the same rate, and at 100 ppm an echo turns by a radian a second at 2 kHz.
//! So the reference is read between its samples, by a cursor whose position and speed are the two states of a
//! Kalman filter. Its measurement is how far the real echo runs ahead of the estimated one.

use std::collections::VecDeque;
use std::f32::consts::PI;

use proto::audio::{BLOCK_SAMPLES, Block};

use super::delay::LAGS;

/// More than the latest echo needs.
const KEPT_SAMPLES: usize = (LAGS + 10) * BLOCK_SAMPLES;
/// The length of the interpolating filter: flat to 20 kHz.
const TAPS: usize = 32;
/// How far apart two cards' rates may be at first, in samples a block: 100 ppm.
const SPEED_SPREAD: f64 = 100e-6 * BLOCK_SAMPLES as f64;
/// The variance that each block adds to the cursor's position and to its speed.
const POSITION_NOISE: f64 = 3e-4;
const SPEED_NOISE: f64 = 1e-7;

/// The last seconds that were played.
#[derive(Default)]
pub(super) struct History {
    samples: VecDeque<f32>,
    /// How many blocks there have been.
    pub blocks: i64,
}

impl History {
    pub(super) fn push(&mut self, block: &Block) {
        self.samples.drain(..(self.samples.len() + BLOCK_SAMPLES).saturating_sub(KEPT_SAMPLES));
        self.samples.extend(block);
        self.blocks += 1;
    }

    /// The block that starts at this sample. What is not here, or not yet, is silence.
    fn read(&self, position: f64) -> Block {
        let oldest = self.blocks * BLOCK_SAMPLES as i64 - self.samples.len() as i64;
        let first = position.floor() as i64 - (TAPS / 2 - 1) as i64 - oldest;
        let samples: [f32; BLOCK_SAMPLES + TAPS] = std::array::from_fn(|n| {
            usize::try_from(first + n as i64).ok().and_then(|n| self.samples.get(n)).copied().unwrap_or(0.0)
        });
        let mut block = [0.0; BLOCK_SAMPLES];
        for tap in 0..TAPS {
            let angle = PI * (tap as f32 - (TAPS / 2 - 1) as f32 - (position - position.floor()) as f32);
            let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
            let weight = sinc * (angle / TAPS as f32).cos().powi(2);
            block.iter_mut().zip(&samples[tap..]).for_each(|(out, sample)| *out += weight * sample);
        }
        block
    }
}

/// How many samples the real echo is ahead of the estimate, and the inverse of that figure's variance.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub lead: f64,
    pub precision: f64,
}

/// A place in the [`History`] that keeps step with the echo.
pub(super) struct Cursor {
    /// In samples since the first block played.
    position: f64,
    /// How many samples more than a block it moves each time.
    speed: f64,
    position_variance: f64,
    speed_variance: f64,
    covariance: f64,
}

impl Cursor {
    pub(super) fn at(block: i64) -> Self {
        let position = (block * BLOCK_SAMPLES as i64) as f64;
        Self {
            position,
            speed: 0.0,
            position_variance: 0.0,
            speed_variance: SPEED_SPREAD.powi(2),
            covariance: 0.0,
        }
    }

    /// The number of the block that it reads next.
    pub(super) fn block(&self) -> i64 {
        (self.position / BLOCK_SAMPLES as f64).round() as i64
    }

    pub(super) fn read(&mut self, history: &History) -> Block {
        let block = history.read(self.position);
        self.position += BLOCK_SAMPLES as f64 + self.speed;
        self.position_variance += 2.0 * self.covariance + self.speed_variance + POSITION_NOISE;
        self.covariance += self.speed_variance;
        self.speed_variance += SPEED_NOISE;
        block
    }

    pub(super) fn correct(&mut self, Timing { lead, precision }: Timing) {
        let weight = precision / (1.0 + precision * self.position_variance);
        let (position_gain, speed_gain) = (weight * self.position_variance, weight * self.covariance);
        self.position += position_gain * lead;
        self.speed = (self.speed + speed_gain * lead).clamp(-5.0 * SPEED_SPREAD, 5.0 * SPEED_SPREAD);
        self.speed_variance -= speed_gain * self.covariance;
        self.covariance *= 1.0 - position_gain;
        self.position_variance *= 1.0 - position_gain;
    }
}
