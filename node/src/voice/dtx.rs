//! Discontinuous transmission (DTX): finds talkspurts by their level, so that silence sends nothing.
//! A microphone's sound has already passed the voice activity detector (VAD) in `cleanup`.
//!
//! Two levels are tracked: the room's noise, which decides when a talkspurt starts and ends, and the
//! speaker's voice, which decides what counts as a pause inside one. Level alone lets music through, and
//! opens on the first block of a plosive, where a detector that waits for voicing would clip it.

use proto::audio::level_db;
use proto::packet::Sound;

/// How far above the noise a block must be to count as sound.
const ABOVE_NOISE_DB: f32 = 10.0;
/// Nothing quieter is speech, however still the room.
const MIN_THRESHOLD_DB: f32 = -66.0;
/// Nothing louder is noise, however steady.
const MAX_THRESHOLD_DB: f32 = -38.0;
/// How fast the noise estimate climbs, each block: 3 dB a second. It falls at once.
const NOISE_RISE_DB: f32 = 0.03;
/// How fast the voice's peak level is forgotten, each frame.
const PEAK_FALL_DB: f32 = 0.05;
/// A frame this far under the voice's peak is a pause.
const PAUSE_DB: f32 = 22.0;
/// A talkspurt ends after this many frames of mere noise: 200 ms, longer than a stop inside a word.
pub(crate) const HANGOVER_FRAMES: u8 = 10;
/// How many frames say where their talkspurt began: more than a burst of loss takes.
pub(super) const OPENING_FRAMES: u8 = 25;

/// A voiced frame this much louder than the one before is an onset (Sun 2004, 4.3).
const ONSET_DB: f32 = 6.0;
/// How many frames of the voiced sound that follows count as its onset. Sun protects five to ten.
const ONSET_FRAMES: u8 = 5;
/// Voiced sound changes sign less often than this, each sample: 3000 times a second.
const VOICED_CROSSINGS: f32 = 1.0 / 16.0;

pub(super) struct TalkspurtDetector {
    noise_db: f32,
    peak_db: f32,
    loudness_db: f32,
    last_db: f32,
    quiet_frames: u8,
    /// How many frames of an onset are still to come.
    onset_frames: u8,
}

impl Default for TalkspurtDetector {
    fn default() -> Self {
        Self {
            noise_db: 0.0,
            peak_db: -30.0,
            loudness_db: -30.0,
            last_db: MIN_THRESHOLD_DB,
            quiet_frames: 0,
            onset_frames: 0,
        }
    }
}

impl TalkspurtDetector {
    /// Takes every block's level, and says whether it could start a talkspurt.
    pub(super) fn rises_above_noise(&mut self, level_db: f32) -> bool {
        self.noise_db = (self.noise_db + NOISE_RISE_DB).min(level_db).max(MIN_THRESHOLD_DB - ABOVE_NOISE_DB);
        level_db > self.threshold_db()
    }

    /// Takes every frame of a talkspurt.
    pub(super) fn classify(&mut self, frame: &[f32]) -> Sound {
        let (first, second) = frame.split_at(frame.len() / 2);
        self.classify_level(level_db(first).max(level_db(second)), || is_voiced(frame))
    }

    /// The same for a frame whose samples cannot be seen.
    pub(super) fn classify_level(&mut self, level: f32, is_voiced: impl FnOnce() -> bool) -> Sound {
        let rise = level - std::mem::replace(&mut self.last_db, level);
        self.peak_db = (self.peak_db - PEAK_FALL_DB).max(level);
        // Quick to rise and slow to fall, so that it ranks speakers by their syllables and not their gaps.
        self.loudness_db += (level - self.loudness_db) * if level > self.loudness_db { 0.5 } else { 0.03 };
        self.quiet_frames = if level > self.threshold_db() { 0 } else { self.quiet_frames + 1 };
        let onset_frames = std::mem::take(&mut self.onset_frames);

        if self.quiet_frames >= HANGOVER_FRAMES {
            self.quiet_frames = 0;
            Sound::Last
        } else if self.quiet_frames > 0 || level < self.peak_db - PAUSE_DB {
            Sound::Hangover
        } else if (rise > ONSET_DB || onset_frames > 0) && is_voiced() {
            self.onset_frames = if onset_frames > 0 { onset_frames } else { ONSET_FRAMES } - 1;
            Sound::Onset
        } else {
            Sound::Speech
        }
    }

    pub(super) fn loudness_db(&self) -> f32 {
        self.loudness_db
    }

    fn threshold_db(&self) -> f32 {
        (self.noise_db + ABOVE_NOISE_DB).min(MAX_THRESHOLD_DB)
    }
}

fn is_voiced(frame: &[f32]) -> bool {
    let crossings = frame.windows(2).filter(|pair| (pair[0] < 0.0) != (pair[1] < 0.0)).count();
    (crossings as f32) < VOICED_CROSSINGS * frame.len() as f32
}
