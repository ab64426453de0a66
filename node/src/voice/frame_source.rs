//! Speech that comes already encoded: finds its talkspurts by the frames' levels, and numbers and times the frames.
//!
//! The source may be far away, as a browser is. A frame's capture time therefore follows from its index, and not
//! from its arrival, so that listeners see the jitter and loss of the whole way and buffer once for it.

use std::collections::VecDeque;

use proto::audio::FRAME;
use proto::limits::PAYLOAD_BYTES;
use proto::packet::{Opening, Sound};
use proto::{NodeId, Span, Time};

use super::dtx::{HANGOVER_FRAMES, OPENING_FRAMES, TalkspurtDetector};
use crate::frame::{Frame, STALE};
use crate::interface::EncodedFrame;

/// A source that skips more frames than a long burst of loss takes has paused.
const LONGEST_LOSS: i64 = 25;
/// How fast the source's clock is taken to fall behind, each frame: 500 ppm.
const DRIFT: Span = Span::micros(10);
/// How many talkspurts a late frame may still belong to.
const TALKSPURTS: usize = 2;

/// What the node knows of the speaker as a frame comes.
#[derive(Clone, Copy)]
pub(crate) struct Talker {
    pub id: NodeId,
    /// The least time from the end of a frame's capture until it comes.
    pub latency: Span,
    /// The delay at which they heard the turn before.
    pub heard_after: Span,
}

#[derive(Default)]
pub(crate) struct FrameSource {
    detector: TalkspurtDetector,
    /// The newest frame's index, and the earliest that it could have come.
    newest: Option<(i64, Time)>,
    /// The latest last.
    talkspurts: VecDeque<Talkspurt>,
    next_number: i64,
}

struct Talkspurt {
    /// The indices of its first frame and of its newest.
    first: i64,
    newest: i64,
    /// The number of its first frame, and when that was captured.
    number: i64,
    captured: Time,
    heard_after: Span,
    ended: bool,
}

impl FrameSource {
    /// The frame to send, unless it is silence or cannot be sent.
    pub(crate) fn take(&mut self, now: Time, frame: EncodedFrame, talker: Talker) -> Option<Frame> {
        if !(1..=PAYLOAD_BYTES).contains(&frame.payload.len()) {
            return None;
        }
        let (index, level_db) =
            (frame.index, if frame.level_db > -127.0 { frame.level_db.min(0.0) } else { -127.0 });
        let sound = match self.advance(now, index) {
            Some(due) => self.classify(due, index, level_db, talker)?,
            None => Sound::Speech,
        };
        let talkspurt =
            self.talkspurts.iter().find(|talkspurt| (talkspurt.first..=talkspurt.newest).contains(&index))?;
        let position = index - talkspurt.first;
        let opening =
            Opening { position: position as u8, heard_after_ms: talkspurt.heard_after.as_ms() as u16 };
        Some(Frame {
            speaker: talker.id,
            number: talkspurt.number + position,
            captured: talkspurt.captured + FRAME * position,
            sound,
            copy: frame.repaired,
            quietness: -self.detector.loudness_db() as u8,
            opening: (position < OPENING_FRAMES.into()).then_some(opening),
            payload: frame.payload,
        })
    }

    /// The earliest that this frame could have come, if it is the newest.
    fn advance(&mut self, now: Time, index: i64) -> Option<Time> {
        let expected = self.newest.map(|(newest, due)| due + (FRAME + DRIFT) * index.saturating_sub(newest));
        let due = match expected.filter(|&expected| (now - expected).abs() < STALE) {
            Some(_) if self.newest.is_some_and(|(newest, _)| index <= newest) => return None,
            Some(expected) => expected.min(now),
            // The source has started afresh.
            None => {
                self.talkspurts.clear();
                now
            }
        };
        self.newest = Some((index, due));
        Some(due)
    }

    /// Adds the newest frame to its talkspurt, if it is in one.
    fn classify(&mut self, due: Time, index: i64, level_db: f32, talker: Talker) -> Option<Sound> {
        // The detector expects two blocks to a frame.
        let loud = self.detector.rises_above_noise(level_db) | self.detector.rises_above_noise(level_db);
        let goes_on = |talkspurt: &Talkspurt| !talkspurt.ended && index - talkspurt.newest <= LONGEST_LOSS;
        if !self.talkspurts.back().is_some_and(goes_on) {
            loud.then_some(())?;
            self.talkspurts.drain(..self.talkspurts.len().saturating_sub(TALKSPURTS - 1));
            let (number, captured, heard_after) =
                (self.next_number, due - FRAME - talker.latency, talker.heard_after);
            self.talkspurts.push_back(Talkspurt {
                first: index,
                newest: index,
                number,
                captured,
                heard_after,
                ended: false,
            });
        }
        let (sound, talkspurt) =
            (self.detector.classify_level(level_db, || true), self.talkspurts.back_mut()?);
        (talkspurt.newest, talkspurt.ended) = (index, sound == Sound::Last);
        // A long talkspurt follows the source's clock.
        let captured = due - FRAME - talker.latency - FRAME * (index - talkspurt.first);
        talkspurt.captured += (captured - talkspurt.captured).clamp(-DRIFT * 10, DRIFT * 10);
        self.next_number = talkspurt.number + (index - talkspurt.first) + 1;
        Some(sound)
    }

    pub(crate) fn is_speaking(&self, now: Time) -> bool {
        self.talkspurts.back().is_some_and(|talkspurt| !talkspurt.ended)
            && self.newest.is_some_and(|(_, due)| now - due < FRAME * i64::from(2 * HANGOVER_FRAMES))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUIET: f32 = -90.0;
    const LOUD: f32 = -25.0;

    /// Feeds frames of these indices and levels, each so many ms late. Gives each one's number and capture in ms.
    fn sent(frames: impl IntoIterator<Item = (i64, f32, i64)>) -> Vec<(i64, i64)> {
        let talker = Talker { id: NodeId::new(1), latency: Span::ms(30), heard_after: Span::ZERO };
        let mut source = FrameSource::default();
        let take = |(index, level_db, late_ms): (i64, f32, i64)| {
            let now = Time::ORIGIN + FRAME * (index % 1000) + Span::ms(late_ms);
            let frame = source.take(now, EncodedFrame::new(index, level_db, vec![1].into()), talker)?;
            Some((frame.number, (frame.captured - Time::ORIGIN).as_ms().round() as i64))
        };
        frames.into_iter().filter_map(take).collect()
    }

    #[test]
    fn silence_uses_no_numbers_and_a_lost_or_late_frame_keeps_its_number_and_its_time() {
        let opening =
            [(4, QUIET, 0), (5, LOUD, 7), (6, LOUD, 0), (8, LOUD, 15), (7, LOUD, 40), (3, LOUD, 120)];
        assert_eq!(sent(opening), [(0, 50), (1, 70), (3, 110), (2, 90)]);
        let call = (0..100).map(|index| (index, if index % 50 == 10 { LOUD } else { QUIET }, 0));
        assert_eq!(Vec::from_iter(sent(call).into_iter().map(|(number, _)| number)), Vec::from_iter(0..22));
    }

    #[test]
    fn a_source_that_pauses_or_starts_afresh_begins_a_new_talkspurt() {
        let frames = [(0, QUIET, 0), (1, LOUD, 0), (200, LOUD, 0), (i64::MAX, LOUD, 0), (900, LOUD, 0)];
        assert_eq!(sent(frames), [(0, -30), (1, 3950), (2, 16_090), (3, 17_950)]);
    }
}
