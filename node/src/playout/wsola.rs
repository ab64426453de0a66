//! Stretches and shortens speech without changing its pitch: packet WSOLA, Gong (2012), section 2.5.
//!
//! The start of the sound is a template. Where a later segment looks most like it, a whole number of
//! pitch periods on, a cross-fade from one to the other goes unheard. Fading forwards skips the periods
//! between them, and fading backwards plays them twice. The first and last samples stay as they are.

use std::ops::RangeInclusive;

use proto::audio::{FRAME_SAMPLES, level_db};

/// The period of a high voice, 400 Hz.
const SHORTEST_LAG: usize = 120;
/// Speech changes too much over more than a frame.
const LONGEST_LAG: usize = FRAME_SAMPLES;
/// A template of 5 to 10 ms holds enough of a period to recognize it.
const TEMPLATE: RangeInclusive<usize> = 240..=480;
/// The coarse search runs at 6 kHz, which keeps the pitch and the first formant.
const DECIMATION: usize = 8;
/// Segments less alike than this would be heard to join.
const GOOD_MATCH: f32 = 0.8;
/// Sound this quiet may be joined anywhere.
const QUIET_DB: f32 = -55.0;

/// Repeats whole pitch periods, of `at_most` samples in all. Returns how many samples that added: none
/// if there is no good match.
pub(crate) fn stretch(samples: &mut Vec<f32>, at_most: usize) -> usize {
    let Some(Splice { lag, length }) = Splice::find(samples, at_most) else { return 0 };
    let fade = cross_fade(&samples[lag..lag + length], &samples[..length]);
    let again = samples[length..].to_vec();
    samples.truncate(lag);
    samples.extend(fade.into_iter().chain(again));
    lag
}

/// Removes whole pitch periods, of `at_most` samples in all. Returns how many samples that took out: none
/// if there is no good match.
pub(crate) fn shorten(samples: &mut Vec<f32>, at_most: usize) -> usize {
    let Some(Splice { lag, length }) = Splice::find(samples, at_most) else { return 0 };
    let fade = cross_fade(&samples[..length], &samples[lag..lag + length]);
    samples.splice(..lag + length, fade);
    lag
}

/// The first `length` samples are much like those `lag` further on.
struct Splice {
    lag: usize,
    length: usize,
}

impl Splice {
    fn find(samples: &[f32], at_most: usize) -> Option<Self> {
        let length = (samples.len() / 3).clamp(*TEMPLATE.start(), *TEMPLATE.end());
        let longest = samples.len().checked_sub(length)?.min(at_most).min(LONGEST_LAG);
        if longest < SHORTEST_LAG {
            return None;
        }
        let samples = &samples[..longest + length];
        if level_db(samples) < QUIET_DB {
            return Some(Self { lag: longest, length });
        }

        let coarse: Vec<f32> = samples.chunks_exact(DECIMATION).map(|chunk| chunk.iter().sum()).collect();
        let (near, _) =
            best_lag(&coarse, length / DECIMATION, SHORTEST_LAG / DECIMATION..=longest / DECIMATION)?;
        let around = ((near - 1) * DECIMATION).max(SHORTEST_LAG)..=((near + 1) * DECIMATION).min(longest);
        let (lag, likeness) = best_lag(samples, length, around)?;
        (likeness >= GOOD_MATCH).then_some(Self { lag, length })
    }
}

fn best_lag(samples: &[f32], length: usize, lags: RangeInclusive<usize>) -> Option<(usize, f32)> {
    lags.map(|lag| (lag, likeness(&samples[..length], &samples[lag..lag + length])))
        .max_by(|(_, a), (_, b)| a.total_cmp(b))
}

/// 1 for equal segments. Unlike a correlation it also falls when their levels differ, as at an onset.
fn likeness(a: &[f32], b: &[f32]) -> f32 {
    let (product, energy) = a
        .iter()
        .zip(b)
        .fold((0.0, 0.0), |(product, energy), (a, b)| (product + a * b, energy + a * a + b * b));
    2.0 * product / f32::max(energy, f32::MIN_POSITIVE)
}

fn cross_fade(from: &[f32], to: &[f32]) -> Vec<f32> {
    let last = (from.len() - 1) as f32;
    let weights = (0..from.len()).map(|index| index as f32 / last);
    from.iter().zip(to).zip(weights).map(|((from, to), weight)| (1.0 - weight) * from + weight * to).collect()
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use proptest::prelude::*;

    use super::*;

    /// A vowel of four harmonics.
    fn voice(period: usize, length: usize) -> Vec<f32> {
        let phases = (0..length).map(|index| TAU * (index % period) as f32 / period as f32);
        phases.map(|phase| [1.0, 2.0, 3.0, 4.0].iter().map(|n| 0.2 * (n * phase).sin() / n).sum()).collect()
    }

    fn steepest_step(samples: &[f32]) -> f32 {
        samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f32::max)
    }

    #[test]
    fn a_steady_voice_gains_or_loses_whole_periods_and_nothing_else() {
        for period in [131, 253, 437, 601] {
            let (mut longer, mut shorter) = (voice(period, 960), voice(period, 960));
            let (added, removed) = (stretch(&mut longer, 960), shorten(&mut shorter, 960));
            for (changed, by, length) in [(longer, added, 960 + added), (shorter, removed, 960 - removed)] {
                assert!(by > 0 && by % period == 0, "{by} samples for a period of {period}");
                assert_eq!(changed.len(), length);
                assert!(changed.iter().zip(voice(period, length)).all(|(a, b)| (a - b).abs() < 1e-5));
            }
        }
    }

    #[test]
    fn a_swelling_voice_is_joined_without_a_click() {
        let said: Vec<f32> = voice(300, 1920)
            .iter()
            .zip(0_u16..)
            .map(|(sample, n)| sample * (1.0 + f32::from(n) / 900.0))
            .collect();
        for scale in [stretch, shorten] {
            let mut scaled = said.clone();
            assert!(scale(&mut scaled, 480) > 0);
            assert!(steepest_step(&scaled) <= steepest_step(&said));
        }
    }

    #[test]
    fn noise_and_periods_that_do_not_fit_are_left_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise: Vec<f32> = (0..960).map(|_| random.f32() - 0.5).collect();
        assert_eq!(stretch(&mut noise, 960), 0);
        assert_eq!(shorten(&mut voice(400, 960), 300), 0);
        assert_eq!(shorten(&mut voice(130, 300), 300), 0);
    }

    #[test]
    fn silence_is_scaled_by_as_much_as_is_asked() {
        assert_eq!(stretch(&mut vec![0.0; 960], 500), 500);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_ends_and_the_limit_are_kept(period in 100..700_usize, length in 0..2000_usize, at_most in 0..1200_usize) {
            let said = voice(period, length);
            for scale in [stretch, shorten] {
                let mut scaled = said.clone();
                let change = scale(&mut scaled, at_most);
                prop_assert!(change <= at_most);
                prop_assert_eq!(scaled.len().abs_diff(length), change);
                prop_assert_eq!((scaled.first(), scaled.last()), (said.first(), said.last()));
            }
        }
    }
}
