//! Splits a speaker's frames into sentences, the unit of one MOS, and finds the speech that is missing from them.
//!
//! Frames are numbered straight through silences. So the next frame to be played tells how many went missing
//! before it, even if they were the end of a talkspurt or a whole one.

use proto::audio::FRAME;
use proto::packet::{Serial, Sound};
use proto::{Span, Time};
use quality::predictor::{self, Played, Tally};

use crate::frame::Frame;
use crate::playout::jitter_buffer::SLIP;
use crate::status::Sentence;

/// A sentence ends where nothing is sent for so long. With the hangover, that is a pause of 0.6 s.
const SENTENCE_GAP: Span = Span::ms(400);
/// With so many frames of speech it ends at the next pause, and with twice as many anywhere.
const LONG: u32 = 250;
/// The last frames of every talkspurt are hangover, and no loss.
const HANGOVER: i64 = crate::voice::HANGOVER_FRAMES as i64;
/// The most missing frames that are put down to the edge of a talkspurt whose true edge is not known.
const EDGE: i64 = 40;
/// The most missing frames that one gap counts for, half a minute: a longer one is an absence.
const LONGEST_GAP: i64 = 1500;

/// How a frame is played.
#[derive(Clone, Copy)]
pub(in crate::playout) struct Playing {
    /// When it is heard.
    pub at: Time,
    /// How much longer it has been made.
    pub scaled: Span,
    pub level_db: f32,
}

#[derive(Default)]
pub(super) struct Sentences {
    open: Open,
    last: Option<Last>,
}

#[derive(Default)]
struct Open {
    first: i64,
    tally: Tally,
    /// The sum of its played frames' delays, and their count.
    delays: (Span, i64),
}

/// The frame that was played last.
#[derive(Clone, Copy)]
struct Last {
    number: i64,
    captured: Time,
    sound: Sound,
    /// When it had been played out.
    until: Time,
}

/// What lies between two frames that were played.
#[derive(Default)]
struct Gap {
    /// The missing speech at the end of the earlier one's talkspurt.
    tail: u32,
    /// That in talkspurts of which nothing came.
    unheard: u32,
    /// That in the later one's talkspurt.
    head: u32,
    /// How long nothing was sent.
    silence: Span,
    /// How much longer it all took to play than to speak.
    inserted: Span,
}

impl Sentences {
    /// Takes the next frame that is played, and tells `finished` of the sentences before it.
    pub(super) fn add(&mut self, frame: &Frame, playing: Playing, mut finished: impl FnMut(Sentence)) {
        let Frame { number, captured, sound, .. } = *frame;
        let delay = playing.at - captured;
        let last =
            self.last.replace(Last { number, captured, sound, until: playing.at + FRAME + playing.scaled });
        let gap = last.map_or_else(Gap::default, |last| Gap::between(last, frame, playing.at));

        self.open.tally.clip(gap.tail);
        let longest = if frame.is_hangover() { LONG } else { 2 * LONG };
        if last.is_none() || gap.silence >= SENTENCE_GAP || self.open.tally.frames() >= longest {
            let first = number - i64::from(gap.head);
            let mut unheard =
                Open { first: first - i64::from(gap.unheard), delays: (delay, 1), ..Open::default() };
            unheard.tally.clip(gap.unheard);
            let ended = std::mem::replace(&mut self.open, Open { first, ..Open::default() });
            [ended, unheard].iter().filter_map(Open::judge).for_each(&mut finished);
        } else {
            self.open.tally.clip(gap.unheard);
        }

        self.open.delays = (self.open.delays.0 + delay, self.open.delays.1 + 1);
        self.open.tally.add(Played {
            pause: frame.is_hangover(),
            level_db: playing.level_db.into(),
            bytes: frame.payload.len(),
            repaired: frame.copy,
            scaled_ms: playing.scaled.as_ms(),
            missed: gap.head,
            silence_ms: gap.silence.as_ms(),
            inserted_ms: gap.inserted.as_ms(),
        });
    }

    pub(super) fn unfinished(&self) -> Option<Sentence> {
        self.open.judge()
    }
}

impl Open {
    /// None if it has no speech.
    fn judge(&self) -> Option<Sentence> {
        let (frames, harms) = (self.tally.frames(), self.tally.harms());
        (frames > 0).then(|| Sentence {
            first: Serial::of(self.first),
            frames,
            delay: self.delays.0 / self.delays.1,
            harms,
            listening_mos: predictor::listening_mos(&harms),
            regression_mos: quality::opus::listening_mos(self.tally.loss()),
        })
    }
}

impl Gap {
    fn between(last: Last, frame: &Frame, at: Time) -> Self {
        let missing = (frame.number - last.number - 1).clamp(0, LONGEST_GAP);
        let silence = frame.captured - last.captured - FRAME * (missing + 1);
        let ended = last.sound == Sound::Last;
        let (head, silence) = match frame.talkspurt() {
            Some(first) if first > last.number => {
                ((frame.number - first).min(missing), silence.max(Span::ZERO))
            }
            None if ended || silence > SLIP => (missing.min(EDGE), silence.max(Span::ZERO)),
            _ => (missing, Span::ZERO),
        };
        let earlier = (missing - head - HANGOVER).max(0);
        let tail = if ended { 0 } else { earlier.min(EDGE) };
        let inserted = at - last.until - FRAME * missing - silence;
        Self { tail: tail as u32, unheard: (earlier - tail) as u32, head: head as u32, silence, inserted }
    }
}
