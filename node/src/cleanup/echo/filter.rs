//! The linear echo canceller: a partitioned frequency-domain Kalman filter, after Enzner and Vary.
//!
//! The echo path is cut into partitions one block long. In each bin, with X the reference's spectrum so many
//! blocks ago, W a partition's weight and P the variance of that weight's error:
//!
//! ```text
//! E = microphone - Σ W X          D = Σ P |X|² + 2 (recent |E|²)
//! W += P X* E / D                 P *= 1 - P |X|² / 4D, and then drifts towards |W|²
//! ```
//!
//! The near end's speech makes D large, so the filter stands still in double talk with no detector for that.
//! A changed room makes D large too. It is told apart by E being coherent with the estimate, and raises P.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use proto::audio::{Block, SILENCE};
use realfft::num_complex::Complex32;

use super::reference::Timing;
use crate::fft::{BINS, Fft, Powers, SIZE, Spectrum, ZEROS, powers};

/// 240 ms of echo path. The suppressor takes what rings on for longer.
const PARTITIONS: usize = 24;
/// The partition that the direct sound is expected in.
pub(super) const DIRECT: usize = 2;
/// How much weaker each later partition is expected to be: 60 dB in about half a second.
const DECAY: f32 = 0.75;
/// The share of a weight's power by which the room may change in a block.
const PROCESS_NOISE: f32 = 2e-5;
/// The share of a step that the variance is credited with. Theory says a half, but speech repeats itself
/// from block to block, and at a half the filter stops learning 6 dB short.
const LEARNT: f32 = 0.25;
/// What is left of the error's recent power after a block.
const ERROR_MEMORY: f32 = 0.7;
/// One partition in so many is cut back to its own block each time, which takes two transforms.
const CONSTRAIN_EVERY: usize = 8;
/// The bins in which speech is strong enough to show a change or a drift: 200 to 4000 Hz.
const SPEECH_BINS: std::ops::Range<usize> = 4..80;
/// What is left of the sums for coherence after a block.
const COHERENCE_MEMORY: f32 = 0.9;
/// An error more coherent with the estimate than this is echo, and not somebody speaking.
const CHANGED: f32 = 0.4;
/// With weights that are this far off, the filter takes nothing out.
const LOST: f32 = 0.5;
/// Neighbouring bins and blocks do not err independently, so a timing is worth this share of what it seems to be.
const TIMING_TRUST: f64 = 0.1;
/// The power of a bin of sound at -100 dBFS. It keeps divisions safe.
const LEAST_POWER: f32 = 5e-8;

pub(super) struct Filter {
    partitions: Vec<Partition>,
    /// The reference's spectra and their powers, newest first.
    reference: VecDeque<(Spectrum, Powers)>,
    previous: Block,
    /// For how many blocks the reference has been silent.
    idle: usize,
    error_power: Powers,
    coherence: Vec<Coherence>,
    turn: usize,
}

struct Partition {
    weights: Spectrum,
    variance: Powers,
}

#[derive(Clone, Copy, Default)]
struct Coherence {
    cross: Complex32,
    error: f32,
    echo: f32,
}

/// What the filter took out of a block.
pub(super) struct Estimate {
    pub echo: Block,
    /// The power of the echo that its errors may have left in.
    pub uncertainty: Powers,
    pub timing: Timing,
    /// Whether the echo path has changed so much that the estimate is of no use.
    pub lost: bool,
}

impl Filter {
    /// A filter for an echo with about this share of the reference's power.
    pub(super) fn new(coupling: f32) -> Self {
        let partition =
            |index| Partition { weights: ZEROS, variance: [coupling * expected_share(index); BINS] };
        Self {
            partitions: (0..PARTITIONS).map(partition).collect(),
            reference: VecDeque::from(vec![(ZEROS, [0.0; BINS]); PARTITIONS]),
            previous: SILENCE,
            idle: 0,
            error_power: [0.0; BINS],
            coherence: vec![Coherence::default(); SPEECH_BINS.len()],
            turn: 0,
        }
    }

    /// Subtracts the echo of the reference from the block, and learns from what is left.
    pub(super) fn cancel(&mut self, fft: &mut Fft, reference: &Block, block: &mut Block) -> Option<Estimate> {
        self.idle = if *reference == SILENCE { self.idle + 1 } else { 0 };
        if self.idle > PARTITIONS + 1 {
            return None;
        }
        let newest = fft.forward([std::mem::replace(&mut self.previous, *reference), *reference]);
        self.reference.pop_back();
        self.reference.push_front((newest, powers(&newest)));

        let (mut echo, mut uncertainty) = (ZEROS, [0.0; BINS]);
        for (partition, (spectrum, power)) in self.partitions.iter().zip(&self.reference) {
            for bin in 0..BINS {
                echo[bin] += partition.weights[bin] * spectrum[bin];
                uncertainty[bin] += partition.variance[bin] * power[bin];
            }
        }
        let [_, echo] = fft.inverse(echo);
        block.iter_mut().zip(echo).for_each(|(sample, echo)| *sample -= echo);

        let (error, echo_spectrum) = (fft.forward([SILENCE, *block]), fft.forward([SILENCE, echo]));
        let precision: Powers = std::array::from_fn(|bin| {
            let power = &mut self.error_power[bin];
            *power = ERROR_MEMORY * *power + (1.0 - ERROR_MEMORY) * (error[bin].norm_sqr() + LEAST_POWER);
            1.0 / (uncertainty[bin] + 2.0 * *power)
        });
        self.adapt(fft, &error, &precision);
        let lost = self.watch_for_change(&error, &echo_spectrum) > LOST;
        let timing = timing(&error, &echo_spectrum, &precision);
        Some(Estimate { echo, uncertainty: uncertainty.map(|power| power / 2.0), timing, lost })
    }

    fn adapt(&mut self, fft: &mut Fft, error: &Spectrum, precision: &Powers) {
        self.turn += 1;
        for (index, (partition, (spectrum, power))) in
            self.partitions.iter_mut().zip(&self.reference).enumerate()
        {
            let Partition { weights, variance } = partition;
            for bin in 0..BINS {
                let step = variance[bin] * precision[bin];
                weights[bin] += spectrum[bin].conj() * error[bin] * step;
                variance[bin] *= 1.0 - LEARNT * step * power[bin];
                variance[bin] += PROCESS_NOISE * (weights[bin].norm_sqr() - variance[bin]);
            }
            if (index + self.turn).is_multiple_of(CONSTRAIN_EVERY) || index.abs_diff(DIRECT) <= 1 {
                let [taps, _] = fft.inverse(*weights);
                *weights = fft.forward([taps, SILENCE]);
            }
        }
    }

    /// Gives the power of the weights' error over that of the weights, if the room has changed, or else 0.
    fn watch_for_change(&mut self, error: &Spectrum, echo: &Spectrum) -> f32 {
        let (mut coherence, mut misfit, mut echo_power) = (0.0, 0.0, LEAST_POWER);
        for (sums, bin) in self.coherence.iter_mut().zip(SPEECH_BINS) {
            sums.cross = sums.cross * COHERENCE_MEMORY + error[bin] * echo[bin].conj();
            sums.error = sums.error * COHERENCE_MEMORY + error[bin].norm_sqr() + LEAST_POWER;
            sums.echo = sums.echo * COHERENCE_MEMORY + echo[bin].norm_sqr() + LEAST_POWER;
            let explained = sums.cross.norm_sqr() / sums.echo;
            coherence += explained / sums.error / SPEECH_BINS.len() as f32;
            (misfit, echo_power) = (misfit + explained, echo_power + sums.echo);
        }
        if coherence < CHANGED {
            return 0.0;
        }
        let misfit = (misfit / echo_power).min(4.0);
        let mut path = [0.0; BINS];
        for partition in &self.partitions {
            path.iter_mut().zip(&partition.weights).for_each(|(path, weight)| *path += weight.norm_sqr());
        }
        for (index, partition) in self.partitions.iter_mut().enumerate() {
            let share = misfit * expected_share(index) / 2.0;
            partition
                .variance
                .iter_mut()
                .zip(path)
                .for_each(|(variance, path)| *variance = variance.max(share * path));
        }
        misfit
    }
}

/// A partition's power beside the strongest one's, before anything is known of the room.
fn expected_share(index: usize) -> f32 {
    if index.abs_diff(DIRECT) <= 1 { 1.0 } else { 0.2 * DECAY.powi(index.abs_diff(DIRECT) as i32 - 2) }
}

/// An echo that comes early by a fraction of a sample leaves an error in step with its own slope.
fn timing(error: &Spectrum, echo: &Spectrum, precision: &Powers) -> Timing {
    let (mut along, mut slope) = (0.0, f32::EPSILON);
    for bin in SPEECH_BINS {
        let frequency = TAU * bin as f32 / SIZE as f32;
        along += precision[bin] * frequency * (error[bin] * echo[bin].conj()).im;
        slope += precision[bin] * frequency * frequency * echo[bin].norm_sqr();
    }
    Timing { lead: f64::from(along / slope), precision: TIMING_TRUST * f64::from(slope) }
}
