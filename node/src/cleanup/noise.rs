//! Noise suppression by RNNoise, and the measure of the room's noise that says when it is worth having.

use std::collections::VecDeque;

use nnnoiseless::DenoiseState;
use proto::Span;
use proto::audio::{Block, SILENCE};

use super::level::{SILENT_DB, blocks, to_db, to_power};
use crate::fft::{BINS, Fft, powers};

/// RNNoise takes samples on the scale of 16-bit PCM.
const PCM_SCALE: f32 = 32768.0;
/// Sound counts as noise once so long has passed without its turning out to be the start of speech.
const BENEFIT_OF_DOUBT: usize = blocks(Span::ms(400)) as usize;
/// The weight of each block in the noise's mean power: half a second's worth.
const AVERAGING: f32 = 0.02;
/// How fast noise is forgotten, each block: somebody who has typed is likely to type again within a minute.
const FORGETTING_DB: f32 = 0.004;

pub(super) struct Denoiser(Box<DenoiseState<'static>>);

impl Default for Denoiser {
    fn default() -> Self {
        Self(DenoiseState::new())
    }
}

impl Denoiser {
    /// Gives the block before this one without its noise, and the chance that somebody is speaking.
    pub(super) fn denoise(&mut self, block: &Block) -> (Block, f32) {
        let mut denoised = SILENCE;
        let voice = self.0.process_frame(&mut denoised, &block.map(|sample| sample * PCM_SCALE));
        (denoised.map(|sample| sample / PCM_SCALE), voice)
    }
}

/// A post-filter that turns each bin down by half as many dB again as RNNoise did.
///
/// RNNoise leaves a clean bin alone and is too gentle with a noisy one, most of all under a click.
pub(super) struct PostFilter {
    fft: Fft,
    previous_heard: Block,
    previous_denoised: Block,
    overlap: Block,
}

impl Default for PostFilter {
    fn default() -> Self {
        Self { fft: Fft::default(), previous_heard: SILENCE, previous_denoised: SILENCE, overlap: SILENCE }
    }
}

impl PostFilter {
    /// Takes a block before and after RNNoise, and gives the block before that.
    pub(super) fn filter(&mut self, heard: &Block, denoised: &Block) -> Block {
        let before = powers(&self.fft.slide(&mut self.previous_heard, heard));
        let mut spectrum = self.fft.slide(&mut self.previous_denoised, denoised);
        let after = powers(&spectrum);
        for bin in 1..BINS - 1 {
            let [before, after] =
                [&before, &after].map(|all| all[bin - 1] + all[bin] + all[bin + 1] + f32::MIN_POSITIVE);
            spectrum[bin] *= (after / before).min(1.0).sqrt().sqrt();
        }
        self.fft.overlap_add(&mut self.overlap, spectrum)
    }
}

/// The level of all that is not speech, clicks and clatter included.
pub(super) struct NoiseMeter {
    /// The levels of the latest blocks with no speech, as heard and as they would be sent.
    doubtful: VecDeque<[f32; 2]>,
    powers: [f32; 2],
    worst_db: f32,
}

impl Default for NoiseMeter {
    fn default() -> Self {
        Self { doubtful: VecDeque::new(), powers: [0.0; 2], worst_db: SILENT_DB }
    }
}

impl NoiseMeter {
    /// Takes a block's level before and after suppression, unless it has speech, and the room's steady floor.
    pub(super) fn measure(&mut self, levels_db: Option<[f32; 2]>, floor_db: f32) {
        match levels_db {
            Some(levels) => self.doubtful.push_back(levels),
            None => self.doubtful.clear(),
        }
        if self.doubtful.len() > BENEFIT_OF_DOUBT {
            let levels = self.doubtful.pop_front().into_iter().flatten();
            self.powers
                .iter_mut()
                .zip(levels)
                .for_each(|(mean, level)| *mean += AVERAGING * (to_power(level) - *mean));
        }
        self.worst_db = (self.worst_db - FORGETTING_DB).max(self.heard_db()).max(floor_db);
    }

    /// The noise just now.
    pub(super) fn heard_db(&self) -> f32 {
        to_db(self.powers[0])
    }

    /// What the suppressor leaves of it.
    pub(super) fn left_db(&self) -> f32 {
        to_db(self.powers[1])
    }

    /// The most noise that there has been lately.
    pub(super) fn worst_db(&self) -> f32 {
        self.worst_db
    }
}
