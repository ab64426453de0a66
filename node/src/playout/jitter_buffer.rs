//! The jitter buffer: holds one speaker's frames, and decides the next operation. It touches no sample.
//!
//! When the next frame is missing the buffer conceals without moving on, since the frame may be late and not
//! lost. What comes then decides. If it is that frame, the path has stalled or slowed, and within the policy's longest
//! wait it is played later, so that no word is lost. So is any frame before a talkspurt or in a pause. Inside speech
//! a copy is not waited for, since the frames that follow it are in time.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use proto::audio::{BLOCK, FRAME};
use proto::packet::Sound;
use proto::{Span, Time};

use super::adjust::{DelayAdjuster, Edit};
use super::policy::Target;
use crate::frame::{Frame, STALE};

/// Concealment has faded to nothing after this long.
const LONGEST_CONCEALMENT: Span = Span::ms(200);
/// After this long without a frame the talkspurt is given up, and what comes next starts afresh.
const LONGEST_GAP: Span = Span::secs(1);
/// How far a frame that follows its predecessor may seem off: paths disagree a little about capture times.
pub(super) const SLIP: Span = Span::ms(60);

/// The next thing to do to a speaker's signal.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Operation {
    /// Nothing: the speaker is silent.
    Silence,
    /// Make a block up.
    Conceal,
    /// Decode the frame and play it.
    Play(Frame, Edit),
    /// Decode the frame for the decoder's sake; it is too late to play.
    Drop(Frame),
}

#[derive(Default)]
pub(super) struct JitterBuffer {
    frames: BTreeMap<i64, Frame>,
    /// Frames below this number have had their moment.
    next: Option<i64>,
    playing: Option<Playing>,
    pub adjuster: DelayAdjuster,
}

#[derive(Clone, Copy)]
struct Playing {
    delay: Span,
    /// How long it has gone without a frame.
    gap: Span,
    /// Whether the last frame was in time only for its second half.
    was_cut: bool,
}

impl JitterBuffer {
    /// Whether the frame's moment is still to come.
    pub(super) fn insert(&mut self, frame: Frame) -> bool {
        let wanted = self.next.is_none_or(|next| frame.number >= next);
        if wanted {
            self.frames.insert(frame.number, frame);
        }
        if FRAME * self.frames.len() as i64 > STALE {
            self.frames.pop_first();
        }
        wanted
    }

    pub(super) fn first(&self) -> Option<&Frame> {
        self.frames.values().next()
    }

    /// Whether a talkspurt is under way, and the first frame belongs to it.
    pub(super) fn continues(&self) -> bool {
        let opens = |frame: &Frame| frame.talkspurt().is_some_and(|first| Some(first) >= self.next);
        self.playing.is_some() && !self.first().is_some_and(opens)
    }

    /// What to do for the sound that will be heard `at` that time.
    pub(super) fn decide(&mut self, at: Time, target: Target) -> Operation {
        self.playing = self.playing.filter(|playing| self.continues() && playing.gap < LONGEST_GAP);
        self.fall_back(at, target);
        let window = self.window(target);
        let Some(first) =
            self.frames.first_entry().filter(|first| at - first.get().captured >= *window.start())
        else {
            return self.wait();
        };
        let frame = first.remove();
        self.next = Some(frame.number + 1);
        let delay = at - frame.captured;
        let late = delay - *window.end();
        if late > BLOCK || late > Span::ZERO && self.playing.is_none() {
            self.playing = self.playing.map(|playing| Playing { gap: playing.gap.max(BLOCK), ..playing });
            return Operation::Drop(frame);
        }
        let edit = self.adjuster.edit(&frame, delay, target, self.frames.values());
        self.playing = (frame.sound != Sound::Last).then_some(Playing {
            delay,
            gap: Span::ZERO,
            was_cut: late > Span::ZERO,
        });
        // The second half of a frame may still be in time.
        Operation::Play(frame, if late > Span::ZERO { Edit::Cut(BLOCK) } else { edit })
    }

    /// Notes how much longer the frame just played turned out than it was spoken.
    pub(super) fn changed_by(&mut self, change: Span) {
        if let Some(playing) = &mut self.playing {
            playing.delay += change;
        }
    }

    /// The delays at which the first frame may be played.
    fn window(&self, target: Target) -> RangeInclusive<Span> {
        let patient = target.delay + target.max_wait;
        let Some(Playing { delay, gap, .. }) = self.playing else {
            let held = target.delay + self.adjuster.hold.length;
            return held..=patient.max(held + BLOCK);
        };
        let (earliest, latest) = (delay - BLOCK / 2, delay + BLOCK / 2);
        if gap == Span::ZERO && self.first().map(|frame| frame.number) == self.next {
            delay - STALE..=delay + SLIP
        } else if self.adjuster.is_in_pause() {
            earliest..=latest.max(patient)
        } else {
            earliest..=latest
        }
    }

    /// If the next frame has come too late for even its second half, or is the second late one, goes on from there.
    fn fall_back(&mut self, at: Time, target: Target) {
        let next = self.frames.values().next().filter(|frame| Some(frame.number) == self.next && !frame.copy);
        let (Some(playing), Some(next)) = (&mut self.playing, next) else { return };
        let needed = at - next.captured;
        let tolerated = if playing.was_cut { BLOCK / 2 } else { BLOCK + BLOCK / 2 };
        let is_late = playing.gap > Span::ZERO && needed - playing.delay > tolerated;
        if is_late && needed <= target.delay + target.max_wait {
            playing.delay = needed;
        }
    }

    fn wait(&mut self) -> Operation {
        let Some(playing) = &mut self.playing else { return Operation::Silence };
        playing.gap += BLOCK;
        if playing.gap <= LONGEST_CONCEALMENT { Operation::Conceal } else { Operation::Silence }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays 20 frames that come with these delays, aiming at 60 ms. Gives each played frame's delay.
    fn played(max_wait: i64, delay_of: impl Fn(i64) -> Option<i64>) -> BTreeMap<i64, i64> {
        let (mut buffer, mut played, mut busy_until) = (JitterBuffer::default(), BTreeMap::new(), 0);
        for now in (0..1000).step_by(10) {
            for number in
                (0..20).filter(|&number| delay_of(number).is_some_and(|delay| 20 * number + delay == now))
            {
                buffer.insert(Frame::example(number));
            }
            while busy_until <= now {
                let target = Target { max_wait: Span::ms(max_wait), ..Target::at(Span::ms(60)) };
                match buffer.decide(Time::ORIGIN + Span::ms(now), target) {
                    Operation::Drop(_) => {}
                    Operation::Silence | Operation::Conceal => busy_until = now + 10,
                    Operation::Play(frame, edit) => {
                        let cut = if edit == Edit::Cut(BLOCK) { 10 } else { 0 };
                        buffer.changed_by(Span::ms(-cut));
                        played.insert(frame.number, now - cut - 20 * frame.number);
                        busy_until = now + 20 - cut;
                    }
                }
            }
        }
        played
    }

    fn at(delay: i64, numbers: impl Iterator<Item = i64>) -> BTreeMap<i64, i64> {
        numbers.map(|number| (number, delay)).collect()
    }

    #[test]
    fn lost_frames_leave_a_hole_and_no_delay() {
        let played = played(500, |number| (!(5..8).contains(&number)).then_some(40));
        assert_eq!(played, at(60, (0..5).chain(8..20)));
    }

    #[test]
    fn a_stall_costs_a_patient_buffer_time_and_an_impatient_one_the_late_frames() {
        // Frames 5 to 10 come together. Frame 9 is half in time.
        let stalled = |number| Some(if (5..=10).contains(&number) { 250 - 20 * number } else { 40 });
        assert_eq!(played(500, stalled), at(60, 0..5).into_iter().chain(at(150, 5..20)).collect());
        assert_eq!(played(0, stalled), at(60, (0..5).chain(9..20)));
    }

    #[test]
    fn a_frame_that_others_have_overtaken_is_not_waited_for() {
        let played = played(500, |number| Some(if number == 5 { 150 } else { 40 }));
        assert_eq!(played, at(60, (0..5).chain(6..20)));
    }

    #[test]
    fn a_patient_buffer_falls_back_once_when_the_path_slows_and_an_impatient_one_never() {
        let slowed = |number| Some(if number < 5 { 40 } else { 120 });
        assert_eq!(played(500, slowed), at(60, 0..5).into_iter().chain(at(120, 5..20)).collect());
        assert_eq!(played(0, slowed), at(60, 0..5));
    }

    #[test]
    fn a_path_that_slows_by_little_is_followed_too() {
        for slower in [70, 80] {
            let played = played(500, |number| Some(if number < 5 { 40 } else { slower }));
            assert!((12..20).all(|number| played[&number] >= slower), "{played:?}");
        }
    }

    #[test]
    fn a_late_talkspurt_starts_late_and_whole() {
        assert_eq!(played(500, |_| Some(200)), at(200, 0..20));
    }
}
