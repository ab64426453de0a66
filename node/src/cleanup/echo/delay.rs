//! The echo's delay estimator: whether the microphone hears the loudspeaker, and how late.
//!
//! Only phases are compared (GCC-PHAT), so levels and voices do not matter. For each lag, the phase difference
//! between the two signals is summed in every bin. At an echo's lag it is the same block after block and the sums
//! grow; at any other it turns at random. A lag's *score* is the power of its sums over what chance would give:
//! near 1 with no echo, and up to the number of blocks remembered with one.
//!
//! A lag is the microphone's count of blocks less the loudspeaker's, so it is not moved by when each is handled.

use std::collections::VecDeque;

use proto::Span;
use proto::audio::{Block, SILENCE, level_db};

use crate::cleanup::level::blocks;
use crate::fft::{Fft, Spectrum};

/// The latest echo that is found. Wireless loudspeakers buffer up to about half of it.
pub(super) const LAGS: usize = blocks(Span::secs(4)) as usize;
/// The bins that are compared, 300 to 2700 Hz: the smallest loudspeaker plays those.
const FIRST_BIN: usize = 6;
const BINS: usize = 48;
/// A quieter block has nothing to compare.
const AUDIBLE_DB: f32 = -72.0;
/// A bin this much weaker than its block's strongest counts for half.
const WEAK_BIN: f32 = 0.01;
/// What is left of a sum after each block that adds to it.
const MEMORY: f32 = 0.98;
/// An echo's score is over this, and so many times that of any lag that is not near it.
const LEAST_SCORE: f32 = 6.0;
const LEAST_LEAD: f32 = 2.0;
/// Lags this near a peak share its sound, through reverberation or a long vowel.
const NEAR: i64 = 12;

/// Real and imaginary parts lie apart, so that the compiler can take several bins at once.
#[derive(Clone, Copy)]
struct Phases {
    re: [f32; BINS],
    im: [f32; BINS],
}

#[derive(Clone, Copy)]
struct Lag {
    sums: Phases,
    /// The power that the sums would have by chance.
    chance: f32,
    score: f32,
}

pub(super) struct DelayEstimator {
    /// The loudspeaker's latest blocks, newest first.
    played: VecDeque<Option<Phases>>,
    /// By lag, modulo their number.
    lags: Vec<Lag>,
    previous_played: Block,
    previous_captured: Block,
}

impl Default for DelayEstimator {
    fn default() -> Self {
        let lag = Lag { sums: Phases { re: [0.0; BINS], im: [0.0; BINS] }, chance: 0.0, score: 0.0 };
        let (previous_played, previous_captured) = (SILENCE, SILENCE);
        Self { played: VecDeque::new(), lags: vec![lag; LAGS], previous_played, previous_captured }
    }
}

impl DelayEstimator {
    pub(super) fn played(&mut self, fft: &mut Fft, block: &Block) {
        self.played.truncate(LAGS - 1);
        self.played.push_front(phases(fft, &mut self.previous_played, block));
    }

    /// Takes the microphone's block, and its lag behind the newest block played. Gives the lag of a clear echo.
    pub(super) fn captured(&mut self, fft: &mut Fft, block: &Block, least_lag: i64) -> Option<i64> {
        let heard = phases(fft, &mut self.previous_captured, block)?;
        let index = |lag: i64| lag.rem_euclid(LAGS as i64) as usize;
        let mut best = (0.0, 0);
        for (lag, played) in (least_lag..).zip(&self.played) {
            if let Some(played) = played {
                let score = self.lags[index(lag)].add(&heard, played);
                best = if score > best.0 { (score, lag) } else { best };
            }
        }
        let (score, best) = Some(best).filter(|&(score, _)| score > LEAST_SCORE)?;
        let beats = |lag: i64| {
            score >= self.lags[index(lag)].score * if (lag - best).abs() > NEAR { LEAST_LEAD } else { 1.0 }
        };
        (least_lag..least_lag + LAGS as i64).all(beats).then_some(best)
    }
}

impl Lag {
    fn add(&mut self, heard: &Phases, played: &Phases) -> f32 {
        let (mut chance, mut power) = ([0.0; 4], [0.0; 4]);
        for first in (0..BINS).step_by(4) {
            for (lane, bin) in (first..first + 4).enumerate() {
                let re = heard.re[bin] * played.re[bin] + heard.im[bin] * played.im[bin];
                let im = heard.im[bin] * played.re[bin] - heard.re[bin] * played.im[bin];
                let sum = (MEMORY * self.sums.re[bin] + re, MEMORY * self.sums.im[bin] + im);
                (self.sums.re[bin], self.sums.im[bin]) = sum;
                chance[lane] += re * re + im * im;
                power[lane] += sum.0 * sum.0 + sum.1 * sum.1;
            }
        }
        self.chance = MEMORY * MEMORY * self.chance + chance.iter().sum::<f32>();
        // A block's worth is added, so that a few weak bins prove nothing.
        self.score = power.iter().sum::<f32>() / (self.chance + BINS as f32);
        self.score
    }
}

fn phases(fft: &mut Fft, previous: &mut Block, block: &Block) -> Option<Phases> {
    if level_db(block) < AUDIBLE_DB {
        *previous = *block;
        return None;
    }
    let spectrum: Spectrum = fft.slide(previous, block);
    let bins = &spectrum[FIRST_BIN..][..BINS];
    let sizes: [f32; BINS] = std::array::from_fn(|bin| bins[bin].norm_sqr().sqrt());
    let weak = WEAK_BIN * sizes.iter().fold(f32::EPSILON, |most, &size| most.max(size));
    let part = |of: fn(_) -> f32| std::array::from_fn(|bin| of(bins[bin]) / (sizes[bin] + weak));
    Some(Phases { re: part(|bin| bin.re), im: part(|bin| bin.im) })
}
