//! Arithmetic on levels and gains.

use proto::Span;
use proto::audio::{BLOCK, BLOCK_SAMPLES, Block};

/// The level of digital silence.
pub(super) const SILENT_DB: f32 = -120.0;

/// How many blocks last that long.
pub(super) const fn blocks(span: Span) -> u32 {
    (span.as_micros() / BLOCK.as_micros()) as u32
}

pub(super) fn to_db(power: f32) -> f32 {
    (10.0 * power.log10()).max(SILENT_DB)
}

pub(super) fn to_power(level_db: f32) -> f32 {
    10f32.powf(level_db / 10.0)
}

/// Scales a block by a gain that moves in a straight line.
pub(super) fn ramp(block: &mut Block, from: f32, to: f32) {
    let step = (to - from) / BLOCK_SAMPLES as f32;
    block.iter_mut().zip(1_u16..).for_each(|(sample, steps)| *sample *= from + step * f32::from(steps));
}
