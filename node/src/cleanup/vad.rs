//! Voice activity detection (VAD): whether the microphone's owner is speaking.
//!
//! RNNoise knows a voice from a keyboard or a fan, but not this voice from the next table's. So speech must also
//! stand out from the room's *background*, and from what is left of the echo. Clear speech opens the gate, and
//! fainter speech only keeps it open.

use std::collections::VecDeque;

use proto::Span;

use super::echo::Residual;
use super::level::{SILENT_DB, blocks, to_db, to_power};

/// Speech has a gap within this long, so the least level in it is the room's floor.
const FLOOR_WINDOW: usize = blocks(Span::secs(2)) as usize;
/// It has a real pause within this long, so the least level in that is steady noise.
const STEADY_WINDOW: usize = blocks(Span::secs(8)) as usize;
/// The background is the median level between talkspurts, kept within this range above the floor.
const BACKGROUND_DB: std::ops::RangeInclusive<f32> = 3.0..=15.0;
/// How far that median moves in a block.
const BACKGROUND_STEP_DB: f32 = 0.15;
/// How far over the background speech is clear, which chatter's peaks are not, and how far it is faint.
const CLEAR_DB: f32 = 10.0;
const FAINT_DB: f32 = 4.0;
/// Speech that lasts for a vowel is clear from less.
const VOWEL: usize = blocks(Span::ms(80)) as usize;
const CLEAR_VOWEL_DB: f32 = 6.5;
/// Within a second, one voice dips by this much between its sounds. A crowd does not.
const DIP_WINDOW: usize = blocks(Span::secs(1)) as usize;
const DIP_DB: f32 = 15.0;
/// Nothing quieter is speech, however still the room.
const QUIETEST_DB: f32 = -66.0;
/// Over a background this loud, a voice so far under the owner's is somebody else's.
const BUSY_ROOM_DB: f32 = -55.0;
const BYSTANDER_DB: f32 = 12.0;
/// How far over the echo's residual speech must be.
const OVER_ECHO_DB: f32 = 8.0;
/// RNNoise's figure from which sound is a voice.
const VOICED: f32 = 0.5;
/// That figure lags. Sound that RNNoise turns down by less than this, so many blocks in a row, is speech too.
const KEPT_DB: f32 = 4.0;
const KEPT_BLOCKS: u32 = 2;
/// Unless the figure is under this, as it is for keys that are struck just after a sentence.
const MAYBE_VOICED: f32 = 0.15;
/// Noise this far over the background is clatter, and RNNoise takes some of its clicks for plosives.
const CLATTER_DB: f32 = 6.0;
/// There, speech must begin with three blocks of sound, the last no more than this under the loudest.
const LASTING_DB: f32 = 6.0;
/// How long the gate stays open after speech.
const HOLD: u32 = blocks(Span::ms(250));
/// In clatter the gate closes sooner, since every click in that time would be heard.
const CLATTER_HOLD: u32 = blocks(Span::ms(130));
/// How long after clear speech faint speech counts.
const FAINT_WITHIN: u32 = blocks(Span::ms(700));

/// What is known of a block.
#[derive(Clone, Copy)]
pub(super) struct Evidence {
    pub level_db: f32,
    /// Its level after RNNoise, and RNNoise's chance of a voice.
    pub denoised_db: f32,
    pub voice: f32,
    pub echo: Residual,
    /// The level that the owner speaks at, once known.
    pub owner_db: Option<f32>,
    /// The most noise that there has been lately.
    pub noise_db: f32,
}

pub(super) struct Vad {
    levels: VecDeque<f32>,
    background_db: f32,
    clatter: bool,
    kept: u32,
    /// How many blocks in a row have stood out, and not been dying away.
    loud: u32,
    /// The latest blocks' powers after RNNoise.
    vowel: [f32; VOWEL],
    /// For how many blocks there has been speech.
    length: usize,
    /// How many blocks ago there was clear speech, and any.
    since_clear: u32,
    since_speech: u32,
}

impl Default for Vad {
    fn default() -> Self {
        Self {
            levels: VecDeque::new(),
            background_db: SILENT_DB,
            clatter: false,
            kept: 0,
            loud: 0,
            vowel: [0.0; VOWEL],
            length: 0,
            since_clear: u32::MAX,
            since_speech: u32::MAX,
        }
    }
}

impl Vad {
    /// Takes every block, and says whether it is clearly the owner's voice.
    pub(super) fn detect(&mut self, block: Evidence) -> bool {
        self.track_background(block);
        self.vowel.rotate_left(1);
        self.vowel[VOWEL - 1] = to_power(block.denoised_db);
        let vowel_db = to_db(self.vowel.iter().sum::<f32>() / VOWEL as f32);
        let vowel = block.voice > VOICED && vowel_db > self.threshold_db(CLEAR_VOWEL_DB, block.echo);
        let over = |margin_db| block.denoised_db > self.threshold_db(margin_db, block.echo);
        let bystander = self.background_db > BUSY_ROOM_DB
            && block.owner_db.is_some_and(|owner_db| block.denoised_db < owner_db - BYSTANDER_DB);
        let (clear, faint) = ((over(CLEAR_DB) || vowel && over(FAINT_DB)) && !bystander, over(FAINT_DB));
        self.kept = if faint && block.denoised_db > block.level_db - KEPT_DB { self.kept + 1 } else { 0 };
        let voiced = block.voice > VOICED;
        let speech = voiced || self.kept >= KEPT_BLOCKS && block.voice > MAYBE_VOICED;

        // RNNoise smears a click into the block before it, so that alone does not show a sound's length.
        let dying = self.levels.get(2).is_some_and(|before| before - LASTING_DB > block.level_db);
        self.loud = if faint && !dying && !self.is_silence(block.level_db) { self.loud + 1 } else { 0 };
        self.clatter = block.noise_db > self.background_db + CLATTER_DB;
        let click = self.clatter && self.since_speech > 0 && !self.lasts();
        let speech = speech && !click;
        self.since_clear = if speech && clear { 0 } else { self.since_clear.saturating_add(1) };
        let goes_on = speech && faint && self.since_clear < FAINT_WITHIN && self.is_speaking();
        self.since_speech =
            if self.since_clear == 0 || goes_on { 0 } else { self.since_speech.saturating_add(1) };
        self.length = if self.is_speaking() { self.length + 1 } else { 0 };
        voiced && self.since_speech == 0 && self.is_one_voice()
    }

    fn lasts(&self) -> bool {
        self.loud >= 2 && self.levels.iter().take(3).all(|&level| level < self.levels[0] + LASTING_DB)
    }

    /// A crowd that begins all at once is taken for speech until the floor has risen, but not for the owner's.
    fn is_one_voice(&self) -> bool {
        let blocks = self.length.saturating_sub(VOWEL).min(DIP_WINDOW);
        let peak_db = self.least_db(blocks) + DIP_DB;
        self.levels.iter().take(blocks).any(|&level| level > peak_db)
    }

    fn track_background(&mut self, block: Evidence) {
        self.levels.truncate(STEADY_WINDOW - 1);
        self.levels.push_front(block.echo.unsuppressed_db);
        let floor_db = self.least_db(FLOOR_WINDOW);
        if self.is_background(block) && self.kept == 0 {
            self.background_db += BACKGROUND_STEP_DB.copysign(block.level_db - self.background_db);
        }
        let (least, most) = BACKGROUND_DB.into_inner();
        self.background_db = self.background_db.clamp(floor_db + least, floor_db + most);
    }

    /// Whether a block holds neither speech nor echo.
    pub(super) fn is_background(&self, block: Evidence) -> bool {
        let echo_db = block.echo.most_db;
        !self.is_speaking() && (block.level_db > echo_db + OVER_ECHO_DB || echo_db <= SILENT_DB)
    }

    /// Starting to speak takes proof that it is no echo. Going on does not.
    fn threshold_db(&self, margin_db: f32, echo: Residual) -> f32 {
        let echo_db = if self.since_clear < FAINT_WITHIN { echo.likely_db } else { echo.most_db };
        (self.background_db + margin_db).max(echo_db + OVER_ECHO_DB).max(QUIETEST_DB)
    }

    /// Whether a block stands out, be it speech or not.
    pub(super) fn stands_out(&self, level_db: f32, echo: Residual) -> bool {
        level_db > self.threshold_db(CLEAR_DB, echo)
    }

    /// Whether a block is too quiet to be even faint speech.
    pub(super) fn is_silence(&self, level_db: f32) -> bool {
        level_db <= (self.background_db + FAINT_DB).max(QUIETEST_DB)
    }

    /// Whether the microphone's sound should pass.
    pub(super) fn holds_gate_open(&self) -> bool {
        self.since_speech < if self.clatter { CLATTER_HOLD } else { HOLD }
    }

    pub(super) fn is_speaking(&self) -> bool {
        self.since_speech < HOLD
    }

    /// The level of the room's steady noise, which shows even while somebody talks and talks.
    pub(super) fn steady_noise_db(&self) -> f32 {
        if self.levels.len() < STEADY_WINDOW { SILENT_DB } else { self.least_db(STEADY_WINDOW) }
    }

    fn least_db(&self, blocks: usize) -> f32 {
        self.levels.iter().take(blocks).fold(0.0, |least, &level| level.min(least))
    }
}
