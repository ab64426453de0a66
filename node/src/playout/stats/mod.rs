//! Playout statistics of one speaker: frames played, concealed and late, and the predicted MOS.

mod sentences;

use proto::Span;
use quality::sun::conversational_mos;

use crate::frame::Frame;
use crate::status::{Heard, Sentence};
pub(super) use sentences::Playing;
use sentences::Sentences;

/// How many frames the loss figures look back over.
const MEMORY: f64 = 1000.0;
/// A sentence's score is shown from so many frames of speech on. Before, one fault would swing it.
const MIN_SCORED_FRAMES: u32 = 50;

#[derive(Default)]
pub(super) struct PlayoutStats {
    heard: Heard,
    /// Counts that fade over [`MEMORY`] frames.
    recent: Recent,
    sentences: Sentences,
    /// The finished sentences.
    call: Scores,
}

#[derive(Default)]
struct Recent {
    frames: f64,
    missed: f64,
    late: f64,
}

/// Sums of sentences' scores, each weighted by its frames of speech.
#[derive(Clone, Copy, Default)]
struct Scores {
    frames: f64,
    listening: f64,
    conversational: f64,
    regression: f64,
    /// The listening and conversational MOS of the latest sentence that tells anything.
    latest: Option<(f64, f64)>,
}

impl PlayoutStats {
    /// Notes a frame that was played, after so many that were not.
    pub(super) fn played(&mut self, frame: &Frame, missed: u32, delay: Span, waited: Span) {
        let counts = &mut self.heard.frames;
        counts.played += 1;
        counts.repaired += u64::from(frame.copy);
        counts.concealed += u64::from(missed);

        let Recent { frames, missed: lost, late } = &mut self.recent;
        let fade = (1.0 - 1.0 / MEMORY).powi(missed as i32 + 1);
        *frames = *frames * fade + f64::from(missed + 1);
        *lost = *lost * fade + f64::from(missed);
        *late *= fade;

        if !frame.is_hangover() {
            (self.heard.delay, self.heard.buffer) = (delay, waited);
        }
    }

    /// Adds a frame to its sentence, and tells `finished` of any sentence that it shows to be over.
    pub(super) fn judge(&mut self, frame: &Frame, playing: Playing, mut finished: impl FnMut(Sentence)) {
        self.sentences.add(frame, playing, |sentence| {
            self.call.add(sentence);
            finished(sentence);
        });
    }

    pub(super) fn came_late(&mut self) {
        self.heard.frames.late += 1;
        self.recent.late += 1.0;
    }

    /// The recent share of frames that never came.
    pub(super) fn network_loss(&self) -> f64 {
        let Recent { frames, missed, late } = self.recent;
        ((missed - late) / frames.max(1.0)).clamp(0.0, 1.0)
    }

    pub(super) fn heard(&self) -> Option<Heard> {
        let (mut call, unfinished) = (self.call, self.sentences.unfinished());
        unfinished.into_iter().for_each(|sentence| call.add(sentence));
        let (listening_mos, mos) = call.latest?;
        Some(Heard {
            listening_mos,
            mos,
            call_listening_mos: call.listening / call.frames,
            call_mos: call.conversational / call.frames,
            call_regression_mos: call.regression / call.frames,
            unfinished,
            ..self.heard
        })
    }
}

impl Scores {
    fn add(&mut self, sentence: Sentence) {
        let Sentence { frames, delay, listening_mos, regression_mos, .. } = sentence;
        let (mos, weight) = (conversational_mos(listening_mos, delay.as_ms().max(0.0)), f64::from(frames));
        self.frames += weight;
        self.listening += weight * listening_mos;
        self.conversational += weight * mos;
        self.regression += weight * regression_mos;
        if frames >= MIN_SCORED_FRAMES || self.frames < f64::from(MIN_SCORED_FRAMES) || self.latest.is_none()
        {
            self.latest = Some((listening_mos, mos));
        }
    }
}

#[cfg(test)]
mod tests;
