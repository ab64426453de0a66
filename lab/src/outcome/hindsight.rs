//! The score that hindsight would have given a call, and where the rest of it went.
//!
//! Hindsight plays each sentence at its best fixed delay and at the full bit rate, and has each lost frame as soon as
//! any later one came. The distance to it is walked one cause at a time, so the parts add up. All scores are
//! predicted ones.

use proto::Span;
use proto::audio::{CODEC_DELAY, FRAME};
use quality::predictor::{HARMS, Harms, Played, Tally, listening_mos};
use quality::sun::conversational_mos;
use serde::Serialize;

use super::{Fate, Outcome};

/// A frame at 32 kbit/s.
const FULL_BYTES: usize = 80;
/// Where the harm of a low bit rate stands among the [`HARMS`], and where those of changed timing begin.
const COARSE: usize = 0;
const TIMING: usize = 8;

/// Conversational MOS, as a mean over the sentences by their lengths. The five parts add up to `bound` less `score`.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Hindsight {
    /// The call's own.
    pub score: f64,
    /// With hindsight.
    pub bound: f64,
    /// What a longer delay than the best cost. It is negative for a shorter one, which costs lateness.
    pub delay: f64,
    /// What frames cost that came after their time.
    pub lateness: f64,
    /// What lost frames cost that a copy could have brought in time.
    pub loss: f64,
    /// What changes of timing cost: stalls, scaled speech and moved pauses.
    pub scaling: f64,
    /// What a lowered bit rate cost.
    pub codec: f64,
}

/// A frame of a sentence at one listener.
struct Frame {
    level_db: f32,
    pause: bool,
    fate: Fate,
    /// The least mouth-to-ear delay at which perfect repair would have had it.
    needs: Option<Span>,
}

impl Outcome {
    pub(super) fn hindsight(&self, listeners: &[usize]) -> Option<Hindsight> {
        let (mut sums, mut total) = ([0.0; 6], 0.0);
        for (&(speaker, listener), sentences) in &self.log.sentences {
            let ends = sentences.iter().skip(1).map(|&(start, _)| start).chain([self.end]);
            for ((start, sentence), end) in
                sentences.iter().zip(ends).filter(|_| listeners.contains(&listener))
            {
                let scores = walk(&self.frames_of_sentence(speaker, listener, *start..end), sentence);
                sums.iter_mut()
                    .zip(scores)
                    .for_each(|(sum, score)| *sum += score * f64::from(sentence.frames));
                total += f64::from(sentence.frames);
            }
        }
        let [score, steady, full, mended, in_time, bound] = sums.map(|sum| sum / total);
        (total > 0.0).then_some(Hindsight {
            score,
            bound,
            scaling: steady - score,
            codec: full - steady,
            loss: mended - full,
            lateness: in_time - mended,
            delay: bound - in_time,
        })
    }

    fn frames_of_sentence(
        &self,
        speaker: usize,
        listener: usize,
        during: std::ops::Range<Span>,
    ) -> Vec<Frame> {
        let log = &self.log.sites[speaker];
        let levels = &log.levels[log.spoken.partition_point(|frame| frame.at < during.start)..];
        let frames = Vec::from_iter(self.frames(speaker, listener, during).zip(levels));
        let mut earliest = None;
        let mut frames = Vec::from_iter(frames.into_iter().rev().map(|((spoken, fate), &level_db)| {
            earliest = earliest.into_iter().chain(fate.arrived).min();
            let arrived = fate.arrived.filter(|_| !fate.repaired).or(earliest);
            Frame {
                level_db,
                pause: spoken.hangover,
                fate,
                needs: arrived.map(|at| at - spoken.at + CODEC_DELAY),
            }
        }));
        frames.reverse();
        frames
    }
}

/// A sentence's score as it was, and after each step towards hindsight.
fn walk(frames: &[Frame], sentence: &node::Sentence) -> [f64; 6] {
    let score = |harms: &Harms, delay: Span| conversational_mos(listening_mos(harms), delay.as_ms());
    let mut steady = sentence.harms;
    steady[TIMING..HARMS.len()].fill(0.0);
    let coarse = steady[COARSE].min(harms(frames, |_| true)[COARSE]);
    let at_full_rate = |mut harms: Harms| {
        harms[COARSE] = coarse;
        harms
    };
    let in_time = |frame: &Frame, delay| frame.needs.is_some_and(|needs| needs <= delay);
    let mended = harms(frames, |frame| {
        frame.fate.played.is_some() || frame.fate.was_lost() && in_time(frame, sentence.delay)
    });

    // The best delay is one that some frame just needs. Near ones are tried as one.
    let mut delays = Vec::from_iter(frames.iter().filter_map(|frame| frame.needs));
    delays.sort_unstable_by(|a, b| b.cmp(a));
    delays.dedup_by(|shorter, longer| *longer - *shorter < FRAME / 4);
    let tried =
        delays.into_iter().map(|delay| (at_full_rate(harms(frames, |frame| in_time(frame, delay))), delay));
    let (best, delay) = tried
        .max_by(|a, b| score(&a.0, a.1).total_cmp(&score(&b.0, b.1)))
        .unwrap_or((at_full_rate(mended), sentence.delay));

    let [a, b, c, d, e] = [sentence.harms, steady, at_full_rate(steady), at_full_rate(mended), best]
        .map(|harms| score(&harms, sentence.delay));
    [a, b, c, d, e, score(&best, delay)]
}

/// The harms of a sentence of which only these frames are played, at a steady delay.
fn harms(frames: &[Frame], is_played: impl Fn(&Frame) -> bool) -> Harms {
    let (mut tally, mut missed, mut speech_missed) = (Tally::default(), 0, 0);
    for frame in frames {
        if is_played(frame) {
            let (pause, level_db) = (frame.pause, frame.level_db.into());
            tally.add(Played { pause, level_db, bytes: FULL_BYTES, missed, ..Played::default() });
            (missed, speech_missed) = (0, 0);
        } else {
            (missed, speech_missed) = (missed + 1, speech_missed + u32::from(!frame.pause));
        }
    }
    tally.clip(speech_missed);
    tally.harms()
}
