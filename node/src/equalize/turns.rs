//! The conversation as this site meets it: who answers whom, and the silences between turns (Huang 2009, 4.2).

use std::collections::{BTreeMap, VecDeque};

use proto::audio::FRAME;
use proto::control::Silence;
use proto::limits::SILENCES;
use proto::{NodeId, Span, Time};

use crate::frame::Frame;

/// After a longer gap the next speaker answers nobody: the conversation had stopped.
pub(super) const LULL: Span = Span::secs(3);

#[derive(Default)]
pub(super) struct Turns {
    /// What was heard last.
    pub latest: Option<Turn>,
    pub silences: VecDeque<Silence>,
    /// Each speaker's latest talkspurt, the site's own too. It goes by frames as they come, which may be before they
    /// are heard.
    talkspurts: BTreeMap<NodeId, Talkspurt>,
}

/// Speech with no word from anybody else in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    /// None for the site's own.
    pub speaker: Option<NodeId>,
    pub began: Time,
    /// When its latest speech ended, and the mouth-to-ear delay of that.
    pub ended: Time,
    pub delay: Span,
}

/// Its times are those at which it was spoken.
#[derive(Clone, Copy)]
struct Talkspurt {
    /// The number of its first frame.
    first: Option<i64>,
    began: Time,
    ended: Time,
    /// When the one before it ended.
    resumes: Option<Time>,
    /// The delay that it is heard at.
    delay: Span,
}

/// What a talkspurt follows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cue {
    /// Its speaker has the floor.
    Continues,
    /// Another has had it, whose end is heard here at this `delay`. The `response` is how long after hearing that end
    /// the speaker began; it is negative for an overlap.
    Answers { whom: NodeId, response: Span, delay: Span },
    /// Nobody has spoken for a while.
    Opens,
}

impl Turns {
    /// Notes anybody's frame as it comes, or is spoken. Says whether it opens a talkspurt.
    pub(super) fn arrive(&mut self, frame: &Frame) -> bool {
        let first = frame.talkspurt();
        let began = frame.captured - FRAME * first.map_or(0, |first| frame.number - first);
        let known = self.talkspurts.get(&frame.speaker).copied();
        let opens = known.is_none_or(|known| first > known.first);
        let mut talkspurt = known.filter(|_| !opens).unwrap_or(Talkspurt {
            first,
            began,
            ended: began,
            resumes: known.map(|known| known.ended),
            delay: known.map_or(Span::ZERO, |known| known.delay),
        });
        if !frame.is_hangover() {
            talkspurt.ended = talkspurt.ended.max(frame.captured + FRAME);
        }
        self.talkspurts.insert(frame.speaker, talkspurt);
        opens
    }

    /// What a speaker's latest talkspurt follows, given the delay at which they heard that.
    ///
    /// The floor is with whoever ended last. So a "mm-hm" inside a turn takes nothing from it.
    pub(super) fn cue(&self, speaker: NodeId, heard_after: Span) -> Cue {
        let Some(own) = self.talkspurts.get(&speaker) else { return Cue::Opens };
        let others = self.talkspurts.iter().filter(|&(&id, _)| id != speaker);
        let floor = others.map(|(&id, other)| (other.ended, id, other.delay)).max();
        let floor = floor.filter(|&(ended, ..)| own.began - ended - heard_after < LULL);
        match (floor, own.resumes.filter(|&resumes| own.began - resumes < LULL)) {
            (Some((ended, whom, delay)), resumes)
                if resumes.is_none_or(|resumes| resumes + heard_after < ended) =>
            {
                Cue::Answers { whom, response: own.began - ended - heard_after, delay }
            }
            (_, Some(_)) => Cue::Continues,
            _ => Cue::Opens,
        }
    }

    /// Notes a frame of speech that is heard from `at`, and the mutual silence that it ends.
    pub(super) fn hear(&mut self, speaker: Option<NodeId>, at: Time, delay: Span) {
        speaker.map(|speaker| self.talkspurts.entry(speaker).and_modify(|talkspurt| talkspurt.delay = delay));
        let before = self.latest;
        let began = before.filter(|turn| turn.speaker == speaker).map_or(at, |turn| turn.began);
        self.latest = Some(Turn { speaker, began, ended: at + FRAME, delay });

        let length = before.filter(|turn| turn.speaker != speaker).map(|turn| at - turn.ended);
        if let Some(length) = length.filter(|&length| length > FRAME && length < LULL) {
            self.silences.push_back(Silence { length, own: speaker.is_none() });
            self.silences.drain(..self.silences.len().saturating_sub(SILENCES));
        }
    }

    /// When somebody last spoke.
    pub(super) fn last_spoke(&self, speaker: NodeId) -> Option<Time> {
        self.talkspurts.get(&speaker).map(|talkspurt| talkspurt.ended)
    }

    pub(super) fn forget(&mut self, speaker: NodeId) {
        self.talkspurts.remove(&speaker);
    }
}
