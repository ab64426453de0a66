//! Evening out the silences between turns. The equalizer sees turns, not packets, and only ever adds delay.

mod catch_up;
mod huang;
mod learned;
mod turns;

use std::collections::BTreeMap;

use proto::control::{Digest, Silence};
use proto::{NodeId, Span, Time};

use crate::playout::{Hold, REAL_PAUSE, Release, TalkspurtStart};
use crate::settings::Equalize;
use catch_up::{Answer, Shares, Strength};
use turns::{LULL, Turns};

/// What the two ends add to the network's delay on a steady path: a frame, the codec, and a little buffer.
const HANDLING: Span = Span::ms(35);

pub(crate) struct Equalizer {
    method: Equalize,
    turns: Turns,
    shares: Shares,
    /// What [`Equalize::Learned`] has chosen.
    learned: Strength,
    /// The delay that each speaker's latest talkspurt would have had with no hold.
    measured: BTreeMap<NodeId, Span>,
    /// The hold on the turn under way, where it lasts from one talkspurt to the next.
    lasting: Hold,
    /// The planned network delays from each other speaker and back.
    pub distances: Vec<Distance>,
    /// The delay of this site's microphone and loudspeaker together. Those of others are taken to be alike.
    pub devices: Span,
}

#[derive(Clone, Copy)]
pub(crate) struct Distance {
    pub speaker: NodeId,
    pub from: Span,
    pub back: Span,
}

impl Equalizer {
    /// A speaker's jitter may make the way here much longer than was planned.
    fn round_trip(&self, distance: &Distance) -> Span {
        let measured = self.measured.get(&distance.speaker).copied().unwrap_or_default();
        let handling = HANDLING + self.devices;
        measured.max(distance.from + handling) + distance.back + handling
    }

    pub(crate) fn new(method: Equalize) -> Self {
        Self {
            method,
            turns: Turns::default(),
            shares: Shares::default(),
            learned: Strength::CATCH_UP,
            measured: BTreeMap::new(),
            lasting: Hold::default(),
            distances: Vec::new(),
            devices: Span::ZERO,
        }
    }

    /// Notes another speaker's frame of speech as it is played.
    pub(crate) fn hear(&mut self, speaker: NodeId, at: Time, delay: Span) {
        self.turns.hear(Some(speaker), at, delay);
    }

    /// Notes a frame of the site's own speech.
    pub(crate) fn speak(&mut self, at: Time) {
        self.turns.hear(None, at, Span::ZERO);
    }

    /// How long to hold a talkspurt that is about to be played.
    pub(crate) fn hold(&mut self, start: TalkspurtStart, digest: &Digest) -> Hold {
        self.measured.insert(start.speaker, start.delay);
        let before = self.turns.latest.filter(|turn| start.at - turn.ended < LULL);
        if before.is_some_and(|turn| turn.speaker == Some(start.speaker)) {
            return self.lasting;
        }
        // What starts before the turn has really paused interrupts it.
        let answered =
            before.filter(|turn| start.asked - turn.ended > REAL_PAUSE && self.turns.is_orderly(start.at));
        let hold = answered.zip(start.heard_after).map_or_else(Hold::default, |(before, heard_after)| {
            let delays = || {
                let planned = self.distances.iter().flat_map(|distance| [distance.from, distance.back]);
                planned.chain([heard_after - HANDLING - self.devices])
            };
            let unheld = before
                .speaker
                .and_then(|speaker| self.measured.get(&speaker))
                .copied()
                .unwrap_or(before.delay);
            let answer = Answer {
                passive: before.speaker.is_some(),
                share: heard_after + start.delay - before.delay,
                leftover: (before.delay - unheld).max(Span::ZERO),
                round_trip: self
                    .distances
                    .iter()
                    .map(|distance| self.round_trip(distance))
                    .max()
                    .unwrap_or_default(),
                spread: delays().max().unwrap_or_default() - delays().min().unwrap_or_default(),
            };
            self.shares.note(answer);
            self.hold_answer(start.speaker, start.at - before.ended, answer, digest)
        });
        self.lasting = if hold.release == Release::Never { hold } else { Hold::default() };
        hold
    }

    fn hold_answer(&mut self, speaker: NodeId, silence: Span, answer: Answer, digest: &Digest) -> Hold {
        let response = huang::response_delay(digest);
        let catch_up = |strength, release| Hold { length: self.shares.hold(strength, answer), release };
        let huang = |limit: Span| {
            let expected = huang::expected_range(response, answer.round_trip);
            Hold {
                length: huang::hold(silence, &self.turns.silences, &expected).min(limit),
                release: Release::Never,
            }
        };
        match self.method {
            Equalize::Off => Hold::default(),
            Equalize::Local | Equalize::Cooperative if !answer.passive => Hold::default(),
            // A quick answer is the speaker's doing: no more is put back than the network can have taken.
            Equalize::Local => huang(answer.round_trip),
            Equalize::Cooperative => {
                let history = digest.silences.get(&speaker).map_or(&[][..], Vec::as_slice);
                let distance = self.distances.iter().find(|distance| distance.speaker == speaker);
                let round_trip = distance.map_or(answer.round_trip, |distance| self.round_trip(distance));
                huang(
                    huang::cooperative_limit(history, response + answer.round_trip, response + round_trip)
                        .min(answer.round_trip),
                )
            }
            Equalize::CatchUp => catch_up(Strength::CATCH_UP, Release::InPauses),
            Equalize::Brisk => catch_up(Strength::BRISK, Release::Briskly),
            Equalize::Learned => {
                self.learned = learned::choose(self.learned, &self.shares, response, answer.round_trip);
                catch_up(self.learned, Release::InPauses)
            }
        }
    }

    /// The delay at which this site heard the turn that it would answer by speaking now; zero if there is none.
    pub(crate) fn answering(&self, now: Time) -> Span {
        self.turns.latest.filter(|turn| now - turn.ended < LULL).map_or(Span::ZERO, |turn| turn.delay)
    }

    /// For how long this speaker has had the floor with no word from anybody else.
    pub(crate) fn monologue(&self, speaker: NodeId) -> Span {
        let turn = self.turns.latest.filter(|turn| turn.speaker == Some(speaker));
        turn.map_or(Span::ZERO, |turn| turn.ended - turn.began)
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.distances.retain(|distance| distance.speaker != speaker);
        self.measured.remove(&speaker);
    }

    pub(crate) fn silences(&self) -> Vec<Silence> {
        self.turns.silences.iter().copied().collect()
    }
}
