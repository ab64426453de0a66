//! The Fourier transform of two blocks, whose bins are 50 Hz apart.

use std::f32::consts::PI;
use std::sync::{Arc, LazyLock};

use proto::audio::{BLOCK_SAMPLES, Block};
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

pub(crate) const SIZE: usize = 2 * BLOCK_SAMPLES;
pub(crate) const BINS: usize = BLOCK_SAMPLES + 1;
pub(crate) const ZEROS: Spectrum = [Complex32::ZERO; BINS];

pub(crate) type Spectrum = [Complex32; BINS];
/// A figure for each bin, such as its power.
pub(crate) type Powers = [f32; BINS];

/// A sine window. Applied before a transform and again after its inverse, it overlaps to exactly 1.
static WINDOW: LazyLock<[Block; 2]> = LazyLock::new(|| {
    [0, BLOCK_SAMPLES]
        .map(|half| std::array::from_fn(|n| (PI * ((half + n) as f32 + 0.5) / SIZE as f32).sin()))
});

pub(crate) struct Fft {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    scratch: Vec<Complex32>,
}

impl Default for Fft {
    fn default() -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(SIZE), planner.plan_fft_inverse(SIZE));
        let scratch = vec![Complex32::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())];
        Self { forward, inverse, scratch }
    }
}

impl Fft {
    pub(crate) fn forward(&mut self, mut blocks: [Block; 2]) -> Spectrum {
        let mut spectrum = ZEROS;
        let done =
            self.forward.process_with_scratch(blocks.as_flattened_mut(), &mut spectrum, &mut self.scratch);
        done.expect("the lengths are the planned ones");
        spectrum
    }

    pub(crate) fn inverse(&mut self, mut spectrum: Spectrum) -> [Block; 2] {
        let mut blocks = [[0.0; BLOCK_SAMPLES]; 2];
        (spectrum[0].im, spectrum[BINS - 1].im) = (0.0, 0.0);
        let done =
            self.inverse.process_with_scratch(&mut spectrum, blocks.as_flattened_mut(), &mut self.scratch);
        done.expect("the lengths are the planned ones, and the outer bins are real");
        blocks.as_flattened_mut().iter_mut().for_each(|sample| *sample *= 1.0 / SIZE as f32);
        blocks
    }

    /// The spectrum under [`WINDOW`] of a block and the one before it, whose place it then takes.
    pub(crate) fn slide(&mut self, previous: &mut Block, block: &Block) -> Spectrum {
        self.forward(windowed([std::mem::replace(previous, *block), *block]))
    }

    /// The inverse of [`Self::slide`]: completes the earlier block, and keeps the later one's part for next time.
    pub(crate) fn overlap_add(&mut self, overlap: &mut Block, spectrum: Spectrum) -> Block {
        let [first, second] = windowed(self.inverse(spectrum));
        let earlier = std::mem::replace(overlap, second);
        std::array::from_fn(|n| earlier[n] + first[n])
    }
}

pub(crate) fn windowed(mut blocks: [Block; 2]) -> [Block; 2] {
    let samples = blocks.as_flattened_mut().iter_mut();
    samples.zip(WINDOW.as_flattened()).for_each(|(sample, weight)| *sample *= weight);
    blocks
}

pub(crate) fn powers(spectrum: &Spectrum) -> Powers {
    spectrum.map(|bin| bin.norm_sqr())
}

/// The mean square of the samples whose spectrum, under a window or beside a block of zeros, has these powers.
pub(crate) fn mean_square(powers: &Powers) -> f32 {
    powers.iter().sum::<f32>() / (BLOCK_SAMPLES * BLOCK_SAMPLES) as f32
}
