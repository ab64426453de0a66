//! The residual echo suppressor: turns down the bins in which what the filter left is likely to be echo.
//!
//! The residual is modelled as the filter's own uncertainty plus a *leak* of the estimated echo. The leak stands for
//! a loudspeaker's distortion and for long reverberation, and is learnt in each band while only the far end speaks.
//! Where the filter does well the residual is tiny, and the near end's voice passes as it is.

use proto::Span;
use proto::audio::{Block, SILENCE};

use super::filter::Estimate;
use crate::cleanup::level::blocks;
use crate::fft::{BINS, Fft, Powers, mean_square, powers};

/// Where each band ends, in bins.
const BANDS: [usize; 12] = [6, 12, 18, 26, 36, 48, 64, 84, 112, 160, 240, BINS];
/// What is left of an echo's power a block later, in a live room.
const REVERBERATION: f32 = 0.85;
/// The share of the echo's mean power that is counted in every bin, since distortion spreads it.
const SPREAD: f32 = 0.1;
/// The leak that is assumed until one is measured.
const FIRST_LEAK: f32 = 0.05;
/// The weight of each block in the leak, while the far end speaks alone and in double talk.
const LEARNING: f32 = 0.02;
const LEARNING_IN_DOUBLE_TALK: f32 = 0.0005;
/// More than so many times the residual's power is the near end speaking, and counts as that for a while.
const NEAR_END: f32 = 6.0;
const NEAR_END_HOLD: u32 = blocks(Span::ms(200));
/// By how much the residual is overstated, since its power in one bin varies widely.
const MARGIN: f32 = 1.5;
/// The weight of the last block in a bin's estimate of the near end's power (decision-directed).
const SMOOTHING: f32 = 0.8;
/// The residual comes in bursts, so no more than this of the echo is ever taken to be gone: 24 dB.
const SURELY_CANCELLED: f32 = 0.004;
/// What is left of that figure a block later: it falls by 20 dB a second.
const DOUBT_MEMORY: f32 = 0.955;
/// The least gain: -40 dB.
const FLOOR: f32 = 0.01;

pub(super) struct Suppressor {
    previous_error: Block,
    previous_echo: Block,
    overlap: Block,
    /// The estimated echo's power, ringing on.
    echo: Powers,
    /// The power that was let through last time.
    near_end: Powers,
    leaks: [Leak; BANDS.len()],
    double_talk: u32,
    /// The least power that is put down to echo, whatever the model says.
    doubt: f32,
}

/// The mean power of what was left in a band, and of the echo there.
#[derive(Clone, Copy)]
struct Leak {
    left: f32,
    echo: f32,
}

impl Default for Suppressor {
    fn default() -> Self {
        Self {
            previous_error: SILENCE,
            previous_echo: SILENCE,
            overlap: SILENCE,
            echo: [0.0; BINS],
            near_end: [0.0; BINS],
            leaks: [Leak { left: FIRST_LEAK * 1e-3, echo: 1e-3 }; BANDS.len()],
            double_talk: 0,
            doubt: 0.0,
        }
    }
}

impl Suppressor {
    /// Takes the filter's output, and leaves the block before it in its place. Gives the residual's mean square.
    pub(super) fn suppress(&mut self, fft: &mut Fft, estimate: Option<&Estimate>, block: &mut Block) -> f32 {
        let mut spectrum = fft.slide(&mut self.previous_error, block);
        let heard = powers(&spectrum);
        let echo =
            powers(&fft.slide(&mut self.previous_echo, estimate.map_or(&SILENCE, |estimate| &estimate.echo)));
        let spread = SPREAD * echo.iter().sum::<f32>() / BINS as f32;
        for (ringing, echo) in self.echo.iter_mut().zip(echo) {
            *ringing = (REVERBERATION * *ringing).max(echo + spread).max(f32::EPSILON.powi(2));
        }

        let mut residual = estimate.map_or([0.0; BINS], |estimate| estimate.uncertainty);
        for (leak, band) in self.leaks.iter().zip(bands()) {
            band.for_each(|bin| residual[bin] += leak.left / leak.echo * self.echo[bin]);
        }
        if estimate.is_some() {
            self.learn(&heard, &residual);
        }
        for bin in 0..BINS {
            let residual = MARGIN * residual[bin] + f32::MIN_POSITIVE;
            let near_end =
                SMOOTHING * self.near_end[bin] + (1.0 - SMOOTHING) * (heard[bin] - residual).max(0.0);
            let gain = (near_end / (near_end + residual)).max(FLOOR);
            self.near_end[bin] = gain * gain * heard[bin];
            spectrum[bin] *= gain;
        }
        *block = fft.overlap_add(&mut self.overlap, spectrum);
        self.doubt = (DOUBT_MEMORY * self.doubt).max(SURELY_CANCELLED * mean_square(&self.echo));
        mean_square(&residual)
    }

    /// The mean square that a burst of residual may have.
    pub(super) fn doubt(&self) -> f32 {
        self.doubt
    }

    pub(super) fn hears_far_end_alone(&self) -> bool {
        self.double_talk == 0
    }

    fn learn(&mut self, heard: &Powers, residual: &Powers) {
        let near_end = mean_square(heard) > NEAR_END * mean_square(residual);
        self.double_talk = if near_end { NEAR_END_HOLD } else { self.double_talk.saturating_sub(1) };
        let rate = if self.double_talk > 0 { LEARNING_IN_DOUBLE_TALK } else { LEARNING };
        for (leak, band) in self.leaks.iter_mut().zip(bands()) {
            let [heard, residual, echo] =
                [heard, residual, &self.echo].map(|all| all[band.clone()].iter().sum::<f32>());
            leak.left += rate * (heard.min(NEAR_END * residual).min(echo) - leak.left);
            leak.echo += rate * (echo - leak.echo);
        }
    }
}

fn bands() -> impl Iterator<Item = std::ops::Range<usize>> {
    [0].into_iter().chain(BANDS).zip(BANDS).map(|(start, end)| start..end)
}
