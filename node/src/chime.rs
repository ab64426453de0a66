//! The soft sound of a join or a leave: two notes, rising or falling.

use std::f32::consts::TAU;

use proto::audio::{Block, SAMPLE_RATE};

/// E and A, in hertz.
const NOTES: [f32; 2] = [659.3, 880.0];
/// In seconds: the time between the notes, their rise and decay, and the least time between two chimes.
const STEP: f32 = 0.11;
const RISE: f32 = 0.008;
const DECAY: f32 = 0.07;
const PERIOD: f32 = 1.5;
/// A note's peak, some 20 dB under that of speech.
const PEAK: f32 = 0.04;

/// Whether the chime under way rises, and how many samples old it is.
#[derive(Default)]
pub(crate) struct Chime(Option<(bool, u32)>);

impl Chime {
    /// A crowd that comes or goes makes one sound now and then.
    pub(crate) fn ring(&mut self, rises: bool) {
        self.0.get_or_insert((rises, 0));
    }

    pub(crate) fn add_to(&mut self, block: &mut Block) {
        let Some((rises, age)) = &mut self.0 else { return };
        let note = |hertz: f32, time: f32| {
            PEAK * (time / RISE).clamp(0.0, 1.0) * (-time / DECAY).exp() * (TAU * hertz * time).sin()
        };
        for sample in block {
            let time = *age as f32 / SAMPLE_RATE as f32;
            let chime =
                note(NOTES[usize::from(!*rises)], time) + note(NOTES[usize::from(*rises)], time - STEP);
            (*sample, *age) = ((*sample + chime).clamp(-1.0, 1.0), *age + 1);
        }
        self.0.take_if(|&mut (_, age)| age as f32 > PERIOD * SAMPLE_RATE as f32);
    }
}
