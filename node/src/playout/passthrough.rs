//! Playout without decoding, for a listener with a jitter buffer of its own.
//!
//! Frames go on as they come, each with an index that says when it is to be heard. The equalizer's hold delays a
//! talkspurt's frames and their indices alike, and is won back by leaving out frames in the middle of pauses.

use std::collections::{BTreeMap, VecDeque};

use proto::audio::FRAME;
use proto::{NodeId, Span, Time};

use super::adjust::{Hold, REAL_PAUSE};
use super::stream::TalkspurtStart;
use crate::frame::{Frame, STALE};

/// A frame whose capture is this far from where its number puts it belongs to a new talkspurt.
const NEW_TALKSPURT: Span = Span::ms(60);
/// What the listener's own jitter buffer is taken to hold.
const REMOTE_BUFFER: Span = Span::ms(60);
/// A speaker counts as speaking for so long after their latest frame.
const SPEAKING: Span = Span::ms(200);

#[derive(Default)]
pub(crate) struct Passthrough {
    speakers: BTreeMap<NodeId, Speaker>,
    /// Frames with when they are due and their indices, in that order.
    waiting: VecDeque<(Time, Frame, i64)>,
}

#[derive(Default)]
struct Speaker {
    /// From each of these numbers on, a frame's index is its number plus so much; or the frame is left out.
    offsets: BTreeMap<i64, Option<i64>>,
    /// The newest frame's number, capture and index, and when it came.
    newest: Option<(i64, Time, i64, Time)>,
    hold: Hold,
    /// How long the pause has lasted that the newest frame is in.
    pause: Span,
}

impl Passthrough {
    /// Takes a frame's first copy, and asks for the `hold` of any talkspurt that it opens.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        frame: Frame,
        output_latency: Span,
        hold: impl FnOnce(TalkspurtStart) -> Hold,
    ) {
        let speaker = self.speakers.entry(frame.speaker).or_default();
        if speaker.newest.is_none_or(|(newest, ..)| frame.number > newest) {
            speaker.advance(now, &frame, now + output_latency, hold);
        }
        if let Some((_, &Some(offset))) = speaker.offsets.range(..=frame.number).next_back() {
            let (due, index) = (now + speaker.hold.length, frame.number + offset);
            self.waiting
                .insert(self.waiting.partition_point(|&(other, ..)| other <= due), (due, frame, index));
        }
    }

    pub(crate) fn next_due(&self) -> Option<Time> {
        self.waiting.front().map(|&(due, ..)| due)
    }

    /// The next frame that is due, and its index.
    pub(crate) fn take_due(&mut self, now: Time) -> Option<(Frame, i64)> {
        self.waiting.pop_front_if(|(due, ..)| *due <= now).map(|(_, frame, index)| (frame, index))
    }

    /// Has every hold won back in the next pauses.
    pub(crate) fn release(&mut self) {
        self.speakers.values_mut().for_each(|speaker| speaker.hold.kept = Span::ZERO);
    }

    pub(crate) fn is_speaking(&self, now: Time, speaker: NodeId) -> bool {
        self.speakers
            .get(&speaker)
            .and_then(|speaker| speaker.newest)
            .is_some_and(|(.., came)| now - came < SPEAKING)
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.speakers.remove(&speaker);
        self.waiting.retain(|(_, frame, _)| frame.speaker != speaker);
    }
}

impl Speaker {
    /// Takes the newest frame, which with no hold would be `heard` at that time.
    fn advance(&mut self, now: Time, frame: &Frame, heard: Time, hold: impl FnOnce(TalkspurtStart) -> Hold) {
        let follows = self.newest.is_some_and(|(number, captured, ..)| {
            let slip = frame.captured - captured - FRAME * (frame.number - number);
            frame.talkspurt().map_or(slip.abs() < NEW_TALKSPURT, |first| first <= number)
        });
        self.pause = if follows && frame.is_hangover() { self.pause + FRAME } else { Span::ZERO };
        let mut offset = self.offsets.values().flatten().next_back().copied().unwrap_or_default();
        if !follows {
            let heard_after = frame.opening.map(|opening| Span::ms(opening.heard_after_ms.into()));
            let heard_after = heard_after.filter(|&delay| delay > Span::ZERO);
            let delay = heard - frame.captured;
            self.hold =
                hold(TalkspurtStart { speaker: frame.speaker, delay, buffer: REMOTE_BUFFER, heard_after });
            self.hold.length = FRAME * frames_in(self.hold.length);
            let first = frame.talkspurt().unwrap_or(frame.number);
            let by_time = frames_in(frame.captured + self.hold.length - Time::ORIGIN) - frame.number;
            offset = self.newest.map_or(by_time, |(_, _, index, _)| by_time.max(index + 1 - first));
            self.offsets.insert(first, Some(offset));
        } else if self.pause >= REAL_PAUSE / 2 && self.hold.length - self.hold.kept >= FRAME {
            (offset, self.hold.length) = (offset - 1, self.hold.length - FRAME);
            self.offsets.extend([(frame.number, None), (frame.number + 1, Some(offset))]);
        }
        self.newest = Some((frame.number, frame.captured, frame.number + offset, now));
        while self.offsets.keys().nth(1).is_some_and(|&next| FRAME * (frame.number - next) > STALE) {
            self.offsets.pop_first();
        }
    }
}

fn frames_in(span: Span) -> i64 {
    (span + FRAME / 2).as_micros().div_euclid(FRAME.as_micros())
}

#[cfg(test)]
mod tests {
    use proto::packet::Sound;

    use super::*;

    /// The number, index and wait in ms of each frame that is passed on. Frames 10 to 19 are a pause.
    fn passed(arrivals: impl IntoIterator<Item = i64>, hold_ms: i64) -> Vec<(i64, i64, i64)> {
        let (mut passthrough, mut passed) = (Passthrough::default(), Vec::new());
        for (step, number) in (1..).zip(arrivals) {
            let now = Time::ORIGIN + FRAME * step;
            let sound = if (10..20).contains(&number) { Sound::Hangover } else { Sound::Speech };
            let hold = |_| Hold { length: Span::ms(hold_ms), ..Hold::default() };
            passthrough.receive(now, Frame { sound, ..Frame::example(number) }, Span::ZERO, hold);
            while let Some(due) = passthrough.next_due() {
                let (frame, index) = passthrough.take_due(due).unwrap();
                passed.push((frame.number, index, (due - now).as_ms() as i64));
            }
        }
        passed
    }

    #[test]
    fn with_no_hold_frames_go_on_at_once_in_any_order_and_a_loss_leaves_its_gap() {
        assert_eq!(passed([1, 0, 3, 2, 5], 0), [(1, 1, 0), (0, 0, 0), (3, 3, 0), (2, 2, 0), (5, 5, 0)]);
    }

    #[test]
    fn a_hold_delays_the_start_and_is_won_back_in_a_pause_with_no_gap() {
        let passed = passed(0..30, 60);
        assert_eq!((passed[0], passed[26]), ((0, 3, 60), (29, 29, 0)));
        assert_eq!(Vec::from_iter(passed.iter().map(|&(_, index, _)| index)), Vec::from_iter(3..30));
        assert_eq!(passed.iter().filter(|(number, ..)| !(10..20).contains(number)).count(), 20);
    }
}
