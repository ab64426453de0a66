//! What to tell somebody about their microphone.

use std::fmt;

use proto::Span;
use proto::audio::{Block, level_db};

use super::Findings;
use super::level::blocks;

/// No microphone that works is as quiet as this: it is under the last bit of 16.
const DEAD_DB: f32 = -100.0;
/// How long a microphone may give nothing. It doubles each time, for headsets that go dead between words.
const DEAD_FOR: u32 = blocks(Span::secs(5));
/// A sample is clipped if it is this near full scale, and so many of them in a block are no accident.
const CLIPPED: f32 = 0.99;
const CLIPPED_SAMPLES: usize = 3;
/// So many blocks of clipping, or of speech while muted, are worth a word.
const CLIPPING: Tally = Tally::up_to(10);
const MUTED_SPEECH: Tally = Tally::up_to(blocks(Span::ms(600)));
/// Speech under this level has lost too much to the microphone's own noise for gain to mend it.
const TOO_QUIET_DB: f32 = -48.0;
/// An echo later than this is found too late to hide its first moments, and people notice the delay itself.
const LATE_ECHO: Span = Span::secs(1);
/// Of an echo that is cancelled by less than this, the rest must be suppressed, and the near end's voice with it.
const CANCELLED_DB: f32 = 6.0;
/// How long advice stands after its cause.
const SHOWN: u32 = blocks(Span::secs(3));

/// Something that is wrong at a microphone, and that only its owner can mend. It displays as what to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Advice {
    /// They are talking, and are muted.
    Muted,
    /// It gives no sound at all.
    Silent,
    /// It is overdriven.
    Clipping,
    /// It hears the loudspeaker too late, or too changed, for that to be cancelled well.
    Echo,
    /// It barely hears them.
    TooQuiet,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Muted => "you are talking while muted",
            Self::Silent => "your microphone is silent; check its switch, or choose another",
            Self::Clipping => "your microphone is clipping; turn its level down",
            Self::Echo => "your loudspeaker's echo is hard to cancel; use headphones",
            Self::TooQuiet => "your microphone is too quiet; move closer, or turn it up",
        })
    }
}

/// Counts the blocks in which something happens, and starts again after [`SHOWN`] without one.
struct Tally {
    enough: u32,
    count: u32,
    since: u32,
}

impl Tally {
    const fn up_to(enough: u32) -> Self {
        Self { enough, count: 0, since: 0 }
    }

    /// Whether it has happened often enough.
    fn note(&mut self, happens: bool) -> bool {
        self.since = if happens { 0 } else { self.since.saturating_add(1) };
        self.count = if self.since > SHOWN { 0 } else { self.count.saturating_add(happens.into()) };
        self.count >= self.enough
    }
}

pub(crate) struct Adviser {
    dead: u32,
    dead_limit: u32,
    clipping: Tally,
    muted_speech: Tally,
    advice: Option<Advice>,
}

impl Default for Adviser {
    fn default() -> Self {
        Self { dead: 0, dead_limit: DEAD_FOR, clipping: CLIPPING, muted_speech: MUTED_SPEECH, advice: None }
    }
}

impl Adviser {
    /// Takes every block as the microphone gave it.
    pub(crate) fn observe(&mut self, block: &Block, findings: Findings, muted: bool) {
        if level_db(block) < DEAD_DB {
            self.dead = self.dead.saturating_add(1);
        } else if std::mem::take(&mut self.dead) >= self.dead_limit {
            self.dead_limit = self.dead_limit.saturating_mul(2);
        }
        let clipped = block.iter().filter(|sample| sample.abs() > CLIPPED).count() >= CLIPPED_SAMPLES;
        let clipping = self.clipping.note(clipped);
        let unheard = self.muted_speech.note(muted && findings.voiced);
        let hard_echo = findings.echo.is_some_and(|echo| {
            echo.delay > LATE_ECHO
                || echo.cancelled_db.is_some_and(|cancelled_db| cancelled_db < CANCELLED_DB)
        });
        self.advice = match () {
            () if muted => unheard.then_some(Advice::Muted),
            () if self.dead >= self.dead_limit => Some(Advice::Silent),
            () if clipping => Some(Advice::Clipping),
            () if hard_echo => Some(Advice::Echo),
            () => findings.speech_db.filter(|&level_db| level_db < TOO_QUIET_DB).map(|_| Advice::TooQuiet),
        };
    }

    /// The most pressing advice, if there is any.
    pub(crate) fn advice(&self) -> Option<Advice> {
        self.advice
    }
}
