//! Beeps of one pitch for each talker, and an ear that tells which of them it hears.

use std::collections::VecDeque;
use std::f32::consts::TAU;
use std::sync::{Arc, Mutex};

use proto::audio::SAMPLE_RATE;

use super::wait_for;

/// The sound that an ear judges at a time: two beeps.
const WINDOW: usize = SAMPLE_RATE as usize;
/// It measures a pitch over this many samples, between which a jitter buffer may have shifted the phase.
const STRETCH: usize = 1920;
/// A pitch is heard from this level, if it also stands so far above the pitches beside it.
const AUDIBLE_DB: f32 = -50.0;
const PURITY_DB: f32 = 12.0;

/// A beep and a short pause, which noise suppressors leave alone as they would not a steady tone.
pub(crate) fn beep(hertz: f32) -> Vec<f32> {
    let sample = |n: usize| {
        let time = n as f32 / SAMPLE_RATE as f32;
        0.15 * (TAU * hertz * time).sin() * (time.min(0.36 - time) / 0.02).clamp(0.0, 1.0)
    };
    (0..WINDOW / 2).map(sample).collect()
}

/// The latest sound from a loudspeaker. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Ear(Arc<Mutex<VecDeque<f32>>>);

impl Ear {
    pub(crate) fn take_in(&self, samples: &[f32]) {
        let mut heard = self.0.lock().unwrap();
        heard.extend(samples);
        let excess = heard.len().saturating_sub(WINDOW);
        heard.drain(..excess);
    }

    /// Waits until, of these pitches, it hears exactly those that are wanted, all within one second.
    #[track_caller]
    pub(crate) fn hears_only(&self, wanted: &[f32], of: &[f32]) {
        wait_for(&format!("an ear to hear {wanted:?} Hz alone"), || {
            std::thread::sleep(std::time::Duration::from_millis(80));
            self.heard_of(of).filter(|heard| heard == wanted).map(drop)
        });
    }

    /// Which of these pitches were in the last second, once there has been one.
    pub(crate) fn heard_of(&self, pitches: &[f32]) -> Option<Vec<f32>> {
        let heard = Vec::from(self.0.lock().unwrap().clone());
        let is_heard = |&hertz: &f32| {
            let [below, level, above] =
                [hertz - 75.0, hertz, hertz + 75.0].map(|hertz| level_db(&heard, hertz));
            level > AUDIBLE_DB && level > below.max(above) + PURITY_DB
        };
        (heard.len() == WINDOW).then(|| pitches.iter().copied().filter(is_heard).collect())
    }
}

fn level_db(samples: &[f32], hertz: f32) -> f32 {
    let power = |stretch: &[f32]| {
        let (mut cosine, mut sine) = (0.0, 0.0);
        for (n, sample) in stretch.iter().enumerate() {
            let (sin, cos) = (TAU * hertz * n as f32 / SAMPLE_RATE as f32).sin_cos();
            (cosine, sine) = (cosine + sample * cos, sine + sample * sin);
        }
        2.0 * (cosine * cosine + sine * sine) / (STRETCH * STRETCH) as f32
    };
    10.0 * (samples.chunks(STRETCH).map(power).sum::<f32>() * STRETCH as f32 / WINDOW as f32 + 1e-12).log10()
}
