//! Who has talked for how long, and who was first when this site and another began at once.
//!
//! Every frame says when it was spoken, and links keep their ends' clocks in step. So the two sites compare the same
//! two moments, and name the same speaker.

use std::collections::BTreeMap;

use proto::audio::FRAME;
use proto::{NodeId, Span, Time};

use crate::frame::Frame;

/// After so long a silence, speech is a new start.
const NEW_START: Span = Span::secs(1);
/// Less speech than this is a cough or a "mm", and collides with nothing.
const A_WORD: Span = Span::ms(200);
/// How long people take to hold back once they hear another voice.
const REACTION: Span = Span::ms(200);
/// How long a collision is shown.
const SHOWN: Span = Span::secs(4);

/// This site and another began to speak, each before they could know of the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collision {
    /// The other.
    pub with: NodeId,
    /// Whether this site began first.
    pub was_first: bool,
    /// By how much the first was ahead.
    pub lead: Span,
    /// Whether the second began while the first's voice was still on its way to them.
    pub by_network: bool,
}

/// How often this site has collided with others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CollisionCounts {
    /// In all.
    pub all: u32,
    /// Of those, the ones [by the network](Collision::by_network).
    pub by_network: u32,
}

#[derive(Default)]
pub(crate) struct Talk {
    speakers: BTreeMap<NodeId, Speaker>,
    pub collisions: CollisionCounts,
    latest: Option<(Time, Collision)>,
}

#[derive(Clone, Copy)]
struct Speaker {
    /// When their latest start was, when their speech last ended, and how much there has been of it since that start.
    began: Time,
    ended: Time,
    since: Span,
    total: Span,
    /// The mouth-to-ear delay of that start.
    delay: Span,
}

impl Talk {
    /// Takes a frame of anybody's that is heard `at` that time, once. `me` is this site.
    pub(crate) fn observe(&mut self, at: Time, me: NodeId, frame: &Frame) -> Option<Collision> {
        if frame.is_hangover() {
            return None;
        }
        // The first frames may be lost, but the later ones say how many came before them.
        let began = frame.captured - FRAME * frame.opening.map_or(0, |opening| opening.position.into());
        let start =
            Speaker { began, ended: began, since: Span::ZERO, total: Span::ZERO, delay: at - frame.captured };
        let speaker = self.speakers.entry(frame.speaker).or_insert(start);
        if frame.captured - speaker.ended > NEW_START {
            *speaker = Speaker { total: speaker.total, ..start };
        }
        speaker.ended = speaker.ended.max(frame.captured + FRAME);
        (speaker.since, speaker.total) = (speaker.since + FRAME, speaker.total + FRAME);
        if speaker.since != A_WORD {
            return None;
        }
        let own = self.speakers.get(&me).filter(|own| own.since >= A_WORD)?;
        let rivals = self
            .speakers
            .iter()
            .filter(|&(&id, other)| id != me && other.since >= A_WORD && [me, id].contains(&frame.speaker));
        let collides = |(_, other): &(_, &Speaker)| (other.began - own.began).abs() < other.delay + REACTION;
        let (&with, other) = rivals.filter(collides).min_by_key(|(_, other)| other.began)?;
        let lead = (other.began - own.began).abs();
        let collision = Collision {
            with,
            was_first: (own.began, me) < (other.began, with),
            lead,
            by_network: lead < other.delay,
        };
        self.collisions.all += 1;
        self.collisions.by_network += u32::from(collision.by_network);
        // Among three, one who was second to anybody should not be told to go on.
        if !(collision.was_first
            && self.collision(at).is_some_and(|shown| !shown.was_first)
            && frame.speaker != me)
        {
            self.latest = Some((at, collision));
        }
        Some(collision)
    }

    /// The collision of the last few seconds, if there was one.
    pub(crate) fn collision(&self, now: Time) -> Option<Collision> {
        self.latest.filter(|&(at, _)| now - at < SHOWN).map(|(_, collision)| collision)
    }

    pub(crate) fn talked(&self, speaker: NodeId) -> Span {
        self.speakers.get(&speaker).map_or(Span::ZERO, |speaker| speaker.total)
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.speakers.remove(&speaker);
    }
}
