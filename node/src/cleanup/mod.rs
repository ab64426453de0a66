//! The microphone's clean-up: of all that it hears, only its owner's voice goes on.
//!
//! ```text
//! microphone -> AEC -> noise suppression -> AGC -> gate -> limiter
//!                              +-> VAD -------------^
//! ```
//!
//! Every method harms a clean voice a little, and most delay it. So each runs only when the room calls for it,
//! and in a quiet room, on headphones, speech comes out sample for sample as it went in.

mod advice;
mod echo;
mod gain;
mod level;
mod noise;
#[cfg(test)]
mod tests;
mod vad;

use proto::Span;
use proto::audio::{Block, SILENCE, level_db};

use crate::limiter::Limiter;
pub use advice::Advice;
pub(crate) use advice::Adviser;
use echo::{Echo, EchoCanceller, Residual};
use gain::{Agc, SpeechLevel};
use level::{blocks, ramp};
use noise::{Denoiser, NoiseMeter, PostFilter};
use vad::{Evidence, Vad};

/// A room is noisy when its noise would be sent at this level, and until that is a few dB lower.
const NOISY_DB: f32 = -68.0;
const HYSTERESIS_DB: f32 = 3.0;
/// Gain may bring noise up to this level, or else to the level that it has in the room.
const INAUDIBLE_DB: f32 = -60.0;
/// The delay in a noisy room: a block each for RNNoise, its post-filter and a wait, by when the gate is open.
const NOISY_LATENCY: Span = Span::ms(30);
/// The speaker's level is measured only this far over the echo's residual, so that no echo is ever raised.
const CLEAR_OF_ECHO_DB: f32 = 20.0;
/// A room must have been quiet for so long before any sound in it is taken for speech.
const PROBATION: u32 = blocks(Span::secs(1));
/// How long the gate stays open for such a sound.
const TRUST: u32 = blocks(Span::ms(250));
/// How much of the gate's gain goes in each block as it closes: it fades over 100 ms.
const FADE: f32 = 0.1;

/// Which kinds of clean-up to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cleanup {
    /// Take out what the microphone hears of the loudspeaker.
    pub echo: bool,
    /// Take the room's noise out of speech.
    pub noise: bool,
    /// Bring a quiet voice to a usual level.
    pub gain: bool,
}

impl Cleanup {
    /// Every kind.
    pub const ALL: Self = Self { echo: true, noise: true, gain: true };
}

/// What the clean-up has learnt of the speaker and the room.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Findings {
    /// Whether the latest block was the owner's voice.
    pub voiced: bool,
    /// The level of that voice, and of the noise, before any gain.
    pub speech_db: Option<f32>,
    pub noise_db: f32,
    pub echo: Option<Echo>,
}

pub(crate) struct Cleaner {
    kinds: Cleanup,
    canceller: EchoCanceller,
    denoiser: Denoiser,
    post_filter: PostFilter,
    noise: NoiseMeter,
    vad: Vad,
    speech: SpeechLevel,
    agc: Agc,
    limiter: Limiter,
    /// The last block out of the canceller: RNNoise runs a block behind.
    previous: Block,
    /// The block that waits for the VAD.
    waiting: Block,
    /// Whether the room is being treated as noisy.
    noisy: bool,
    voiced: bool,
    age: u32,
    /// For how many more blocks the gate is open on trust.
    trusted: u32,
    gate: f32,
}

impl Cleaner {
    pub(crate) fn new(kinds: Cleanup) -> Self {
        Self {
            kinds,
            canceller: EchoCanceller::default(),
            denoiser: Denoiser::default(),
            post_filter: PostFilter::default(),
            noise: NoiseMeter::default(),
            vad: Vad::default(),
            speech: SpeechLevel::default(),
            agc: Agc::default(),
            limiter: Limiter::default(),
            previous: SILENCE,
            waiting: SILENCE,
            noisy: true,
            voiced: false,
            age: 0,
            trusted: 0,
            gate: 0.0,
        }
    }

    /// Takes each block that goes to the loudspeaker.
    pub(crate) fn played(&mut self, block: &Block) {
        if self.kinds.echo {
            self.canceller.played(block);
        }
    }

    /// Takes each block from the microphone, and leaves the voice of [`Self::latency`] ago, or silence.
    pub(crate) fn clean(&mut self, block: &mut Block) {
        let echo = if self.kinds.echo { self.canceller.cancel(block) } else { Residual::none_in(block) };
        let previous = std::mem::replace(&mut self.previous, *block);
        // RNNoise is most of the cost, and has nothing to judge in a quiet room's silence.
        let idle =
            !self.noisy && [&previous, block].iter().all(|block| self.vad.is_silence(level_db(*block)));
        let (denoised, voice) = if idle { (previous, 0.0) } else { self.denoiser.denoise(block) };
        let heard = Evidence {
            level_db: level_db(&previous),
            denoised_db: level_db(&denoised),
            voice,
            echo,
            owner_db: self.speech.settled_db(),
            noise_db: if self.age < PROBATION { 0.0 } else { self.noise.worst_db() },
        };
        self.listen(heard);

        let trusted = !self.noisy && self.vad.stands_out(level_db(block), echo);
        self.trusted = if trusted { TRUST } else { self.trusted.saturating_sub(1) };
        if self.noisy {
            let filtered =
                self.post_filter.filter(&previous, if self.kinds.noise { &denoised } else { &previous });
            *block = std::mem::replace(&mut self.waiting, filtered);
        }
        if self.kinds.gain {
            let most_db = self.noise.heard_db().max(INAUDIBLE_DB) - self.noise.left_db();
            self.agc.apply(block, &self.speech, most_db);
        }
        self.pass_gate(block);
        self.limiter.limit(block);
    }

    /// Learns what a block says of the speaker and the room.
    fn listen(&mut self, heard: Evidence) {
        self.voiced = self.vad.detect(heard);
        if self.voiced && heard.denoised_db > heard.echo.most_db + CLEAR_OF_ECHO_DB {
            self.speech.measure(heard.denoised_db);
        }
        let is_noise = self.vad.is_background(heard);
        let left_db = if self.kinds.noise { heard.denoised_db } else { heard.level_db };
        self.noise.measure(is_noise.then_some([heard.level_db, left_db]), self.vad.steady_noise_db());

        self.age = self.age.saturating_add(1);
        // The latency changes with this, which is not heard between words.
        if !self.vad.is_speaking() || !self.noisy && !self.vad.stands_out(heard.level_db, heard.echo) {
            let limit_db = NOISY_DB - if self.noisy { HYSTERESIS_DB } else { 0.0 };
            let noisy = self.age < PROBATION || self.noise.worst_db() + self.agc.gain_db() > limit_db;
            if std::mem::replace(&mut self.noisy, noisy) && !noisy {
                (self.post_filter, self.waiting) = (PostFilter::default(), SILENCE);
            }
        }
    }

    fn pass_gate(&mut self, block: &mut Block) {
        let open = self.vad.holds_gate_open() || self.trusted > 0 && !self.noisy;
        // With no look-ahead, the block that opens the gate already holds the first sound.
        let from = if open && !self.noisy { 1.0 } else { self.gate };
        self.gate = if open { 1.0 } else { (self.gate - FADE).max(0.0) };
        ramp(block, from, self.gate);
    }

    pub(crate) fn findings(&self) -> Findings {
        let (speech_db, noise_db) = (self.speech.settled_db(), self.noise.heard_db());
        Findings { voiced: self.voiced, speech_db, noise_db, echo: self.canceller.echo() }
    }

    /// How long sound takes to pass through, as things stand.
    pub(crate) fn latency(&self) -> Span {
        self.canceller.latency() + if self.noisy { NOISY_LATENCY } else { Span::ZERO }
    }
}
