//! Acoustic echo cancellation (AEC) that stands aside until there is an echo.
//!
//! ```text
//! loudspeaker -> delay estimator -> reference -+
//!                microphone ---------------> filter -> suppressor -> out
//! ```
//!
//! Only the estimator runs all the time. With headphones it finds nothing, and the voice passes untouched.

mod delay;
mod filter;
mod reference;
mod suppressor;

use proto::Span;
use proto::audio::{BLOCK, Block, level_db};

use super::level::{SILENT_DB, blocks, to_db, to_power};
use crate::fft::Fft;
use delay::DelayEstimator;
use filter::{DIRECT, Filter};
use reference::{Cursor, History};
use suppressor::Suppressor;

/// A block over this level is the far end speaking.
const FAR_END_DB: f32 = -50.0;
/// An echo that has not shown in so much of the far end's speech is gone.
const GONE: u32 = blocks(Span::secs(10));
/// The filter starts afresh when the echo is seen this often outside these partitions.
const MOVED: u32 = 5;
const IN_REACH: std::ops::RangeInclusive<i64> = 1..=6;
/// How long after the far end's first word an echo would have been heard, and would have been found.
const HEARD_BY: u32 = blocks(Span::ms(400));
const FOUND_BY: u32 = blocks(Span::ms(1200));
/// A microphone this far under the loudspeaker does not hear it.
const UNCOUPLED_DB: f32 = 35.0;
/// How fast a peak level is forgotten, each block.
const PEAK_FALL_DB: f32 = 0.1;
/// The weight of each block in the figures of [`Echo`]: they are of the last seconds of the far end's speech.
const AVERAGING: f32 = 0.004;

/// The echo that a microphone hears.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Echo {
    /// From a block being handed to the loudspeaker until it comes from the microphone.
    pub delay: Span,
    /// How much of it the filter takes out (ERLE), once that is known.
    pub cancelled_db: Option<f32>,
}

/// What the VAD must know of the echo in a block.
#[derive(Clone, Copy)]
pub(super) struct Residual {
    /// The level that it probably has, and the most that it may have.
    pub likely_db: f32,
    pub most_db: f32,
    /// The block's level before the suppressor, which takes the room's background down with the echo.
    pub unsuppressed_db: f32,
}

impl Residual {
    pub(super) fn none_in(block: &Block) -> Self {
        Self { likely_db: SILENT_DB, most_db: SILENT_DB, unsuppressed_db: level_db(block) }
    }
}

#[derive(Default)]
pub(super) struct EchoCanceller {
    fft: Fft,
    history: History,
    estimator: DelayEstimator,
    /// How many blocks the microphone has given.
    captured: i64,
    path: Option<Box<EchoPath>>,
    played_peak: Peak,
    captured_peak: Peak,
    /// How many blocks ago the far end first spoke.
    first_word: Option<u32>,
}

/// All that is kept only while there is an echo.
struct EchoPath {
    cursor: Cursor,
    filter: Filter,
    suppressor: Suppressor,
    /// How many blocks the far end has spoken since the echo was last seen, and how often it was seen elsewhere.
    unseen: u32,
    elsewhere: u32,
    /// For how many more blocks the filter is not to be trusted: it is new, or the echo has moved.
    lost: u32,
    /// The mean ERLE of blocks that the echo was seen in, and how much of a full average that is.
    cancelled_db: f32,
    certainty: f32,
}

/// A level that rises at once and falls slowly.
struct Peak(f32);

impl Default for Peak {
    fn default() -> Self {
        Self(SILENT_DB)
    }
}

impl Peak {
    fn follow(&mut self, block: &Block) {
        self.0 = (self.0 - PEAK_FALL_DB).max(level_db(block));
    }
}

impl EchoCanceller {
    pub(super) fn played(&mut self, block: &Block) {
        self.history.push(block);
        self.estimator.played(&mut self.fft, block);
        self.played_peak.follow(block);
        if self.played_peak.0 > FAR_END_DB && self.first_word.is_none() {
            (self.first_word, self.captured_peak) = (Some(0), Peak::default());
        }
    }

    /// Takes the echo out of a block.
    pub(super) fn cancel(&mut self, block: &mut Block) -> Residual {
        self.captured_peak.follow(block);
        self.first_word = self.first_word.map(|age| age.saturating_add(1));
        let lag = self.estimator.captured(&mut self.fft, block, self.captured - (self.history.blocks - 1));
        let source = lag.map(|lag| self.captured - lag);
        self.captured += 1;
        self.follow(source);
        let history = &self.history;
        let cancelled =
            self.path.as_mut().map(|path| path.cancel(&mut self.fft, history, block, source.is_some()));
        let residual = cancelled.unwrap_or_else(|| Residual::none_in(block));
        if self.is_undecided() { Residual { most_db: 0.0, ..residual } } else { residual }
    }

    /// Starts, moves or stops the filter, given the played block whose echo is being heard, if any is.
    fn follow(&mut self, source: Option<i64>) {
        self.path.take_if(|path| path.unseen > GONE);
        let Some(source) = source else { return };
        // The filter cannot start on sound that is yet to be played.
        let start = (source + DIRECT as i64).min(self.history.blocks - 2).max(source);
        if let Some(path) = &mut self.path {
            let ahead = path.cursor.block() - source;
            let in_reach = IN_REACH.contains(&ahead) || path.cursor.block() == start;
            (path.unseen, path.elsewhere) = (0, if in_reach { 0 } else { path.elsewhere + 1 });
            if path.elsewhere < MOVED {
                return;
            }
        }
        let old = self.path.take();
        let (cancelled_db, certainty) =
            old.as_ref().map_or((0.0, 0.0), |old| (old.cancelled_db, old.certainty));
        self.path = Some(Box::new(EchoPath {
            cursor: Cursor::at(start),
            filter: Filter::new(to_power((self.captured_peak.0 - self.played_peak.0).clamp(-40.0, 10.0))),
            suppressor: old.map_or_else(Suppressor::default, |old| old.suppressor),
            unseen: 0,
            elsewhere: 0,
            lost: HEARD_BY,
            cancelled_db,
            certainty,
        }));
    }

    /// Whether the microphone may be hearing an echo that is not known yet: the first, or one that has moved.
    fn is_undecided(&self) -> bool {
        let coupled = self.captured_peak.0 > self.played_peak.0 - UNCOUPLED_DB;
        let too_soon = self.first_word.is_some_and(|age| age < if coupled { FOUND_BY } else { HEARD_BY });
        self.path.as_ref().map_or(too_soon, |path| path.lost > 0)
    }

    /// How long it holds the microphone's sound back.
    pub(super) fn latency(&self) -> Span {
        if self.path.is_some() { BLOCK } else { Span::ZERO }
    }

    pub(super) fn echo(&self) -> Option<Echo> {
        self.path.as_ref().map(|path| Echo {
            delay: BLOCK * (self.history.blocks - path.cursor.block() + DIRECT as i64),
            cancelled_db: (path.certainty > 0.7).then(|| path.cancelled_db / path.certainty),
        })
    }
}

impl EchoPath {
    /// Cancels the echo in a block, in which the estimator has `seen` it or not.
    fn cancel(&mut self, fft: &mut Fft, history: &History, block: &mut Block, seen: bool) -> Residual {
        let (reference, before_db) = (self.cursor.read(history), level_db(block));
        let estimate = self.filter.cancel(fft, &reference, block);
        let unsuppressed_db = level_db(block);
        self.lost = self.lost.saturating_sub(1);
        if let Some(estimate) = &estimate {
            self.lost = if estimate.lost { FOUND_BY - HEARD_BY } else { self.lost };
            self.cursor.correct(estimate.timing);
        }
        if level_db(&reference) > FAR_END_DB {
            self.unseen += 1;
            if seen && self.suppressor.hears_far_end_alone() {
                self.cancelled_db += AVERAGING * (before_db - unsuppressed_db - self.cancelled_db);
                self.certainty += AVERAGING * (1.0 - self.certainty);
            }
        }
        let likely = self.suppressor.suppress(fft, estimate.as_ref(), block);
        Residual {
            likely_db: to_db(likely),
            most_db: to_db(likely.max(self.suppressor.doubt())),
            unsuppressed_db,
        }
    }
}
