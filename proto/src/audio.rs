//! The one audio format: 48 kHz mono, handled in blocks and sent in frames.

use crate::Span;

/// Samples a second.
pub const SAMPLE_RATE: u32 = 48_000;
/// How much sound a microphone hands over, or a loudspeaker takes, at a time.
pub const BLOCK: Span = Span::ms(10);
/// The samples in a [`BLOCK`].
pub const BLOCK_SAMPLES: usize = 480;
/// How much sound is encoded and sent at a time.
pub const FRAME: Span = Span::ms(20);
/// How far Opus's output lags its input.
pub const CODEC_DELAY: Span = Span::micros(6500);
/// The samples in a [`FRAME`].
pub const FRAME_SAMPLES: usize = 960;

/// One [`BLOCK`] of sound, with full scale at ±1.
pub type Block = [f32; BLOCK_SAMPLES];

/// A block with no sound in it.
pub const SILENCE: Block = [0.0; BLOCK_SAMPLES];

/// How long so many samples last.
pub fn duration_of(samples: usize) -> Span {
    Span::from_secs(samples as f64 / f64::from(SAMPLE_RATE))
}

/// How many samples last that long.
pub fn samples_in(span: Span) -> usize {
    (span.as_secs() * f64::from(SAMPLE_RATE)).round() as usize
}

/// The RMS level in dB relative to full scale; digital silence is -120.
pub fn level_db(samples: &[f32]) -> f32 {
    let power = samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len().max(1) as f32;
    10.0 * power.max(1e-12).log10()
}

/// A sample as 16-bit PCM.
pub fn to_pcm(sample: f32) -> i16 {
    (sample * 32768.0 + 0.5f32.copysign(sample)) as i16
}

/// A sample from 16-bit PCM.
pub fn from_pcm(sample: i16) -> f32 {
    f32::from(sample) / 32768.0
}
