//! Changes the sample rate of a mono stream without moving it in time.

use proto::Span;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler as _, WindowFunction};

/// The filter's length at the lower of the two rates: enough to keep nine tenths of the band flat.
const FILTER_SAMPLES: usize = 256;

/// A streaming resampler whose output sample 0 is its input sample 0.
///
/// It holds back up to one and a half filter lengths, 10 ms at 44.1 kHz, until more sound or the end comes.
pub(crate) struct Resampler {
    /// None when the rates are the same.
    filter: Option<Fft<f32>>,
    waiting: Vec<f32>,
    /// What is still to be dropped of the filter's own delay.
    delay: usize,
    #[cfg_attr(not(feature = "devices"), expect(dead_code))]
    latency: Span,
}

impl Resampler {
    /// Neither rate may be zero.
    pub(crate) fn new(from_hz: u32, to_hz: u32) -> Self {
        let (from, to) = (from_hz as usize, to_hz as usize);
        let filter = (from != to).then(|| {
            // The delay is half a chunk, so only chunks that are even at both rates make it whole samples.
            let step = 2 * from / greatest_common_divisor(from, to);
            let chunk = (FILTER_SAMPLES * from / from.min(to)).next_multiple_of(step);
            Fft::new_custom(from, to, chunk, 1, 1, WindowFunction::BlackmanHarris2, FixedSync::Both)
                .expect("both rates are above zero")
        });
        let delay = filter.as_ref().map_or(0, Fft::output_delay);
        Self { filter, waiting: Vec::new(), delay, latency: Span::from_secs(2.0 * delay as f64 / to as f64) }
    }

    /// How long it holds sound back on average: the filter's half a chunk, and as much again for a chunk to fill.
    #[cfg(feature = "devices")]
    pub(crate) fn latency(&self) -> Span {
        self.latency
    }

    /// Takes any number of samples, and appends to `out` those that are ready.
    pub(crate) fn push(&mut self, samples: &[f32], out: &mut Vec<f32>) {
        let Some(filter) = &mut self.filter else { return out.extend_from_slice(samples) };
        let (takes, gives) = (filter.input_frames_next(), filter.output_frames_next());
        self.waiting.extend_from_slice(samples);
        for chunk in self.waiting.chunks_exact(takes) {
            let start = out.len();
            out.resize(start + gives, 0.0);
            let input = InterleavedSlice::new(chunk, 1, takes).expect("a whole chunk");
            let mut output = InterleavedSlice::new_mut(&mut out[start..], 1, gives).expect("a whole chunk");
            filter.process_into_buffer(&input, &mut output, None).expect("the sizes that it asked for");
            out.drain(start..start + std::mem::take(&mut self.delay));
        }
        self.waiting.drain(..self.waiting.len() / takes * takes);
    }

    /// Appends the rest, so that the output lasts as long as the input did.
    pub(crate) fn finish(mut self, out: &mut Vec<f32>) {
        let Some(filter) = &self.filter else { return };
        let (takes, gives) = (filter.input_frames_next(), filter.output_frames_next());
        let held = filter.output_delay() - self.delay + (self.waiting.len() * gives).div_ceil(takes);
        let end = out.len() + held;
        self.push(&vec![0.0; 2 * takes], out);
        out.truncate(end);
    }
}

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use proto::audio::level_db;

    use super::*;

    fn tone(hz: f64, rate: u32) -> Vec<f32> {
        (0..rate)
            .map(|n| (std::f64::consts::TAU * hz * f64::from(n) / f64::from(rate)).sin() as f32)
            .collect()
    }

    fn resampled(samples: &[f32], from_hz: u32, to_hz: u32) -> Vec<f32> {
        let (mut resampler, mut out) = (Resampler::new(from_hz, to_hz), Vec::new());
        samples.chunks(333).for_each(|piece| resampler.push(piece, &mut out));
        resampler.finish(&mut out);
        out
    }

    #[test]
    fn a_tone_keeps_its_length_level_and_phase_between_any_usual_rates() {
        for rate in [8_000, 11_025, 16_000, 22_050, 44_100, 48_000, 96_000, 192_000] {
            for (from, to) in [(rate, 48_000), (48_000, rate)] {
                let out = resampled(&tone(3_000.0, from), from, to);
                assert_eq!(out.len(), to as usize);
                let error: Vec<f32> =
                    out.iter().zip(tone(3_000.0, to)).map(|(got, ideal)| got - ideal).collect();
                let error_db = level_db(&error[2_000..error.len() - 2_000]);
                assert!(error_db < -90.0, "{from} to {to} Hz: {error_db} dB");
            }
        }
    }

    #[test]
    fn what_the_lower_rate_cannot_hold_does_not_fold_back() {
        assert!(level_db(&resampled(&tone(9_000.0, 48_000), 48_000, 16_000)[1_000..15_000]) < -90.0);
    }

    #[test]
    fn a_sound_shorter_than_the_filter_is_not_lost() {
        let out = resampled(&[1.0, 0.0, 0.0], 16_000, 48_000);
        assert_eq!(out.len(), 9);
        assert!(out[0] > 0.9);
    }
}
