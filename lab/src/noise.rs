//! Synthetic noises inside the binary, so that a scenario needs no recordings.

use std::f32::consts::TAU;
use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use proto::audio::SAMPLE_RATE;
use serde::Deserialize;

use crate::files::Voice;

const SECOND: usize = SAMPLE_RATE as usize;
/// After this many samples a noise repeats.
const LENGTH: usize = 20 * SECOND;
/// How many people chatter.
const CROWD: usize = 10;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NoiseKind {
    /// A steady rush, with a hum.
    Fan,
    /// Bursts of keystrokes, with pauses between.
    Keyboard,
    /// A crowd that talks all at once.
    Chatter,
    /// A rumble that swells as cars pass.
    Traffic,
}

impl NoiseKind {
    /// At no particular level.
    pub(crate) fn samples(self) -> Arc<[f32]> {
        static MADE: [OnceLock<Arc<[f32]>>; 4] = [const { OnceLock::new() }; 4];
        let make = match self {
            Self::Fan => fan,
            Self::Keyboard => keyboard,
            Self::Chatter => chatter,
            Self::Traffic => traffic,
        };
        MADE[self as usize].get_or_init(|| make(&mut Rng::with_seed(self as u64)).into()).clone()
    }
}

/// Noise that falls by 6 dB an octave above this frequency.
fn rush(random: &mut Rng, hertz: f32) -> impl Iterator<Item = f32> {
    let (pull, mut sample) = (TAU * hertz / SECOND as f32, 0.0);
    std::iter::repeat_with(move || {
        sample += pull * (random.f32() - 0.5 - sample);
        sample
    })
}

fn wave(hertz: f32, sample: usize) -> f32 {
    (TAU * (f64::from(hertz) * sample as f64 / SECOND as f64).fract() as f32).sin()
}

fn fan(random: &mut Rng) -> Vec<f32> {
    (0..LENGTH).zip(rush(random, 600.0)).map(|(n, rush)| rush + 0.02 * wave(100.0, n)).collect()
}

fn traffic(random: &mut Rng) -> Vec<f32> {
    let swell = |n| 1.0 + 0.4 * wave(0.15, n) + 0.2 * wave(0.4, n);
    (0..LENGTH).zip(rush(random, 200.0)).map(|(n, rush)| rush * swell(n)).collect()
}

/// Each stroke is a burst of noise that dies away in a few milliseconds, and a softer one as the key comes up.
fn keyboard(random: &mut Rng) -> Vec<f32> {
    let (mut sound, mut at) = (vec![0.0; LENGTH], 0);
    while at + SECOND / 4 < LENGTH {
        let (force, brightness) = (0.4 + 0.6 * random.f32(), 1500.0 + 4000.0 * random.f32());
        for (after, force) in [(0, force), (SECOND / 14, force / 3.0)] {
            for (n, noise) in (0..SECOND / 16).zip(rush(random, brightness)) {
                sound[at + after + n] += force * noise * (-(n as f32) / (0.006 * SECOND as f32)).exp();
            }
        }
        at += if random.u8(..20) == 0 {
            random.usize(SECOND..3 * SECOND)
        } else {
            random.usize(SECOND / 10..SECOND / 4)
        };
    }
    sound
}

/// The built-in voices, backwards, so that nobody in a call is heard to say the same.
fn chatter(random: &mut Rng) -> Vec<f32> {
    let mut sound = vec![0.0; LENGTH];
    for talker in 0..CROWD {
        let lines = Voice::built_in(talker).utterances.concat();
        let speech = lines.iter().rev().cycle().skip(random.usize(..lines.len()));
        sound.iter_mut().zip(speech).for_each(|(sum, sample)| *sum += sample);
    }
    sound
}
