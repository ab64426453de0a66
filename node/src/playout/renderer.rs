//! Decoding, packet loss concealment (PLC) and time stretching: carries out the jitter buffer's operations.

use proto::Span;
use proto::audio::{BLOCK_SAMPLES, Block, FRAME_SAMPLES, SILENCE, duration_of, level_db, samples_in};

use super::adjust::Edit;
use super::wsola;
use crate::frame::Frame;
use audio::opus::Decoder;

/// How many samples a seam is faded over: 2.5 ms, the shortest that Opus conceals.
const SEAM: usize = 120;
/// The decoder's complexity; from 5 up, libopus conceals with its neural model.
const COMPLEXITY: u8 = 5;

pub(super) struct Renderer {
    decoder: Decoder,
    /// The number of the frame that the decoder expects.
    expected: Option<i64>,
    /// While concealing: the decoder as it was before, for if the frame turns out late and not lost.
    before_gap: Option<Decoder>,
    /// How the sound would have gone on, where what comes next does not follow from it.
    loose_end: Option<[f32; SEAM]>,
    /// Decoded and not yet played.
    pending: Vec<f32>,
}

impl Renderer {
    pub(super) fn new() -> Self {
        let mut decoder = Decoder::default();
        decoder.set_complexity(COMPLEXITY);
        Self { decoder, expected: None, before_gap: None, loose_end: None, pending: Vec::new() }
    }

    pub(super) fn pending(&self) -> Span {
        duration_of(self.pending.len())
    }

    /// The level of what is about to be played.
    pub(super) fn level_db(&self) -> f32 {
        level_db(&self.pending)
    }

    /// The next block, filled up with silence; none if there is no sound at all.
    pub(super) fn take_block(&mut self) -> Option<Block> {
        let mut block = SILENCE;
        let length = self.pending.len().min(BLOCK_SAMPLES);
        block[..length].copy_from_slice(&self.pending[..length]);
        self.pending.drain(..length);
        (length > 0).then_some(block)
    }

    pub(super) fn conceal(&mut self) {
        self.before_gap.get_or_insert_with(|| self.decoder.clone());
        let mut block = SILENCE;
        self.decoder.conceal(&mut block);
        self.append(&mut block);
    }

    /// Plays a frame, and gives how much longer the edit has made it.
    pub(super) fn play(&mut self, frame: &Frame, edit: Edit) -> Span {
        let mut samples = self.decode(frame).to_vec();
        match edit {
            Edit::None => {}
            Edit::Cut(span) => {
                self.loose_end = self.loose_end.or(samples.first_chunk().copied());
                samples.drain(..samples_in(span));
            }
            // A pause has no pitch to keep. Played backwards and then forwards again, it has no seam either.
            Edit::Pad(span) => {
                let tail = samples[FRAME_SAMPLES - samples_in(span) / 2..].to_vec();
                samples.extend(tail.iter().rev().chain(&tail));
            }
            Edit::Stretch(span) => _ = wsola::stretch(&mut samples, samples_in(span)),
            Edit::Shorten(span) => _ = wsola::shorten(&mut samples, samples_in(span)),
        }
        self.append(&mut samples);
        duration_of(samples.len()) - duration_of(FRAME_SAMPLES)
    }

    /// Keeps the decoder in step with a frame that is not played.
    pub(super) fn drop_frame(&mut self, frame: &Frame) {
        let samples = self.decode(frame);
        self.loose_end = self.loose_end.or(samples.first_chunk().copied());
    }

    /// The sound has stopped, so there is nothing left to join the next to.
    pub(super) fn rest(&mut self) {
        self.loose_end = self.loose_end.map(|_| [0.0; SEAM]);
    }

    fn decode(&mut self, frame: &Frame) -> [f32; FRAME_SAMPLES] {
        if let Some(before) = self.before_gap.take().filter(|_| self.expected == Some(frame.number)) {
            let mut end = [0.0; SEAM];
            std::mem::replace(&mut self.decoder, before).conceal(&mut end);
            self.loose_end = Some(end);
        }
        self.expected = Some(frame.number + 1);
        let mut samples = [0.0; FRAME_SAMPLES];
        if self.decoder.decode(&frame.payload, &mut samples) != Ok(FRAME_SAMPLES) {
            self.decoder.conceal(&mut samples);
        }
        samples
    }

    fn append(&mut self, samples: &mut [f32]) {
        if let Some(end) = self.loose_end.take_if(|_| !samples.is_empty()) {
            for (step, (sample, old)) in samples.iter_mut().zip(end).enumerate() {
                *sample = old + (*sample - old) * step as f32 / SEAM as f32;
            }
        }
        self.pending.extend_from_slice(samples);
    }
}
