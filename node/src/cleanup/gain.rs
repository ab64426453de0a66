//! Automatic gain control (AGC): raises a quiet voice, and leaves any other alone.

use proto::Span;
use proto::audio::Block;

use super::level::{blocks, ramp, to_db, to_power};

/// The level that a quiet voice is brought to.
const TARGET_DB: f32 = -24.0;
/// A voice within this of the target is left alone. Its first phrase must be further off by as much again.
const TOLERANCE_DB: f32 = 6.0;
/// Enough for somebody across the room.
pub(super) const MOST_GAIN_DB: f32 = 30.0;
/// A voice is measured a phrase at a time: so much voiced sound.
const PHRASE: u32 = blocks(Span::ms(300));
/// Its level is the mean of so many phrases.
const PHRASES: u32 = 10;
/// A phrase this much louder than that means that the speaker has come closer, and the mean starts again.
const CLOSER_DB: f32 = 10.0;
/// How fast the gain moves, each block.
const SLEW_DB: f32 = 0.4;

/// The level that somebody speaks at.
#[derive(Default)]
pub(super) struct SpeechLevel {
    /// The summed power of the phrase under way, and its length.
    power: f32,
    length: u32,
    mean_db: f32,
    phrases: u32,
}

impl SpeechLevel {
    /// Takes the level of each block of their voice.
    pub(super) fn measure(&mut self, level_db: f32) {
        (self.power, self.length) = (self.power + to_power(level_db), self.length + 1);
        if self.length == PHRASE {
            let phrase_db = to_db(self.power / PHRASE as f32);
            self.phrases =
                if phrase_db > self.mean_db + CLOSER_DB { 1 } else { PHRASES.min(self.phrases + 1) };
            self.mean_db += (phrase_db - self.mean_db) / self.phrases as f32;
            (self.power, self.length) = (0.0, 0);
        }
    }

    pub(super) fn db(&self) -> Option<f32> {
        (self.phrases > 0).then_some(self.mean_db)
    }

    /// Like [`Self::db`], once enough has been heard to go by.
    pub(super) fn settled_db(&self) -> Option<f32> {
        self.db().filter(|_| self.phrases > PHRASES / 3)
    }
}

#[derive(Default)]
pub(super) struct Agc {
    gain_db: f32,
}

impl Agc {
    /// Scales a block, by no more than the noise in it allows.
    pub(super) fn apply(&mut self, block: &mut Block, speech: &SpeechLevel, most_db: f32) {
        let lack_db = speech.db().map_or(0.0, |level_db| TARGET_DB - level_db);
        let tolerance_db = TOLERANCE_DB * (1.0 + 1.0 / speech.phrases.max(1) as f32);
        let wanted_db = if self.gain_db > 0.0 || lack_db > tolerance_db { lack_db } else { 0.0 };
        let change_db = wanted_db.min(most_db).clamp(0.0, MOST_GAIN_DB) - self.gain_db;
        let from = to_power(self.gain_db / 2.0);
        self.gain_db += change_db.clamp(-SLEW_DB, SLEW_DB);
        ramp(block, from, to_power(self.gain_db / 2.0));
    }

    pub(super) fn gain_db(&self) -> f32 {
        self.gain_db
    }
}
