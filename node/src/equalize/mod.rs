//! Evening out the silences between turns. The equalizer sees turns, not packets, and only ever adds delay.

mod catch_up;
mod huang;
mod learned;
mod room_model;
mod turns;

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use proto::control::{Digest, Silence};
use proto::history::{Histories, History, SITES};
use proto::limits::SILENCES;
use proto::{NodeId, Span, Time};

use crate::frame::Frame;
use crate::playout::{Hold, Release, TalkspurtStart};
use crate::settings::Equalize;
use catch_up::{Answer, Outlook, Strength};
use room_model::{OwnHistory, RoomModel, keep_latest};
use turns::{Cue, LULL, Turns};

/// What the two ends add to the network's delay on a steady path: a frame, the codec, and a little buffer.
const HANDLING: Span = Span::ms(35);

pub(crate) struct Equalizer {
    method: Equalize,
    turns: Turns,
    /// The site's own id, once it has one.
    pub me: Option<NodeId>,
    own: OwnHistory,
    /// The others' histories.
    histories: Histories,
    /// The shares of the latest answers, as they would have been with nothing held.
    shares: VecDeque<Span>,
    /// What [`Equalize::Learned`] has chosen.
    learned: Strength,
    /// The delay that each speaker's latest talkspurt would have had with no hold.
    measured: BTreeMap<NodeId, Span>,
    /// Whose turn is held, and how much of that lasts from one of their talkspurts to the next.
    lasting: Option<(NodeId, Span)>,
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
    pub(crate) fn new(method: Equalize) -> Self {
        Self {
            method,
            turns: Turns::default(),
            me: None,
            own: OwnHistory::default(),
            histories: Histories::new(),
            shares: VecDeque::new(),
            learned: Strength::CATCH_UP,
            measured: BTreeMap::new(),
            lasting: None,
            distances: Vec::new(),
            devices: Span::ZERO,
        }
    }

    /// Notes another speaker's frame as it comes.
    pub(crate) fn receive(&mut self, frame: &Frame) {
        self.turns.arrive(frame);
    }

    /// Notes their frame of speech as it is played.
    pub(crate) fn hear(&mut self, speaker: NodeId, at: Time, delay: Span) {
        self.turns.hear(Some(speaker), at, delay);
    }

    /// Notes a frame of the site's own.
    pub(crate) fn speak(&mut self, frame: &Frame) {
        if self.turns.arrive(frame)
            && let Cue::Answers { whom, response, .. } =
                self.turns.cue(frame.speaker, self.answering(frame.captured))
        {
            self.own.answered(whom, response);
        }
        if !frame.is_hangover() {
            self.lasting = None;
            self.turns.hear(None, frame.captured, Span::ZERO);
        }
    }

    /// Takes histories that the coordinator has broadcast. Those of the sites that spoke last are kept.
    pub(crate) fn learn(&mut self, histories: Histories) {
        self.histories
            .extend(histories.into_iter().take(SITES).map(|(site, history)| (site, history.bounded())));
        let mut sites: Vec<NodeId> = self.histories.keys().copied().collect();
        sites.sort_by_key(|&site| Reverse(self.turns.last_spoke(site)));
        sites.iter().skip(SITES).for_each(|site| _ = self.histories.remove(site));
    }

    /// The site's own history. In a large room, only those who speak have one worth sending.
    pub(crate) fn history(&self) -> Option<History> {
        let has_spoken = self.me.is_some_and(|me| self.turns.last_spoke(me).is_some());
        (self.distances.len() >= 2 && (has_spoken || self.distances.len() < SITES))
            .then(|| self.own_history())
    }

    fn own_history(&self) -> History {
        let mut distances: Vec<&Distance> = self.distances.iter().collect();
        distances.sort_by_key(|distance| Reverse(self.turns.last_spoke(distance.speaker)));
        self.own.history(
            distances.into_iter().take(SITES).map(|distance| (distance.speaker, self.delay_from(distance))),
        )
    }

    /// A speaker's jitter may make the way here much longer than was planned.
    fn delay_from(&self, distance: &Distance) -> Span {
        self.measured
            .get(&distance.speaker)
            .copied()
            .unwrap_or_default()
            .max(distance.from + HANDLING + self.devices)
    }

    fn longest_round_trip(&self) -> Span {
        let round_trip = |distance| self.delay_from(distance) + distance.back + HANDLING + self.devices;
        self.distances.iter().map(round_trip).max().unwrap_or_default()
    }

    /// How long to hold a talkspurt that is about to be played.
    pub(crate) fn hold(&mut self, mut start: TalkspurtStart, digest: &Digest) -> Hold {
        let is_huangs = matches!(self.method, Equalize::Local | Equalize::Cooperative);
        let least = if is_huangs { (huang::LEAST_BUFFER - start.buffer).max(Span::ZERO) } else { Span::ZERO };
        start.delay += least;
        self.measured.insert(start.speaker, start.delay);

        let heard_after = start.heard_after.unwrap_or_default();
        let hold = match self.turns.cue(start.speaker, heard_after) {
            Cue::Continues => {
                let lasting = self.lasting.filter(|&(speaker, _)| speaker == start.speaker);
                return Hold::lasting(lasting.map_or(Span::ZERO, |(_, kept)| kept) + least);
            }
            Cue::Answers { whom, response, delay }
                if start.heard_after.is_some() && response > Span::ZERO =>
            {
                let leftover = self.leftover(whom, delay);
                let answer = Answer {
                    passive: Some(whom) != self.me,
                    share: heard_after + start.delay - delay,
                    leftover,
                };
                keep_latest(&mut self.shares, answer.share + leftover, SILENCES);
                let hold = self.hold_answer(start, response, answer, digest);
                self.own.waited(answer.share + hold.length);
                hold
            }
            // One who breaks in is heard at once, and the turn that they break into keeps its hold.
            Cue::Answers { .. } => return Hold::lasting(least),
            Cue::Opens => Hold::default(),
        };
        self.lasting = Some((start.speaker, hold.kept));
        Hold { length: hold.length + least, kept: hold.kept + least, ..hold }
    }

    /// How much later than they need be a speaker is heard at this delay.
    fn leftover(&self, speaker: NodeId, delay: Span) -> Span {
        (delay - self.measured.get(&speaker).copied().unwrap_or(delay)).max(Span::ZERO)
    }

    fn hold_answer(
        &mut self,
        start: TalkspurtStart,
        response: Span,
        answer: Answer,
        digest: &Digest,
    ) -> Hold {
        // Between two sites, every silence has the same share.
        let is_needed = self.method != Equalize::Off && self.distances.len() > 1;
        let Some(me) = self.me.filter(|_| is_needed) else { return Hold::default() };
        let room =
            RoomModel::new(self.histories.clone().into_iter().chain([(me, self.own_history())]).collect());
        let outlook = self.outlook(&room, me, start, response);
        let (usual_response, round_trip) = (huang::response_delay(digest), self.longest_round_trip());
        let huang = |limit: Span| {
            let expected = huang::expected_range(usual_response, round_trip);
            // A quick answer is the speaker's doing: no more is put back than the network can have taken.
            Hold::lasting(
                huang::hold(response + answer.share, &self.turns.silences, &expected)
                    .min(limit)
                    .min(round_trip),
            )
        };
        match self.method {
            Equalize::Local | Equalize::Cooperative if !answer.passive => Hold::default(),
            Equalize::Local => huang(round_trip),
            Equalize::Cooperative => huang(outlook.headroom.unwrap_or(round_trip)),
            Equalize::Brisk => catch_up::hold(Strength::BRISK, Release::Briskly, answer, outlook),
            Equalize::Learned => {
                self.learned = learned::choose(
                    self.learned,
                    &self.shares,
                    usual_response,
                    [outlook.expected, round_trip],
                );
                catch_up::hold(self.learned, Release::InPauses, answer, outlook)
            }
            _ => catch_up::hold(Strength::CATCH_UP, Release::InPauses, answer, outlook),
        }
    }

    /// Without the others' histories, it goes by the shares that this site has met, and keeps nothing held. Whatever
    /// they claim, no more is expected than its own longest round trip.
    fn outlook(&self, room: &RoomModel, me: NodeId, start: TalkspurtStart, response: Span) -> Outlook {
        let planned = self.distances.iter().flat_map(|distance| [distance.from, distance.back]);
        let delays = planned.chain(start.heard_after.map(|delay| delay - HANDLING - self.devices));
        let met = || {
            let guesses = [self.longest_round_trip() / 2; 2];
            self.shares.iter().copied().chain(guesses).sum::<Span>()
                / (self.shares.len() + guesses.len()) as i64
        };
        Outlook {
            expected: room.expected_share(me).unwrap_or_else(met).min(self.longest_round_trip()),
            shortest: self.own.shortest(),
            spread: delays.clone().max().unwrap_or_default() - delays.min().unwrap_or_default(),
            pace: room.pace().unwrap_or(response),
            chance: room.chance(start.speaker, me).unwrap_or(1.0 / self.distances.len().max(1) as f64),
            headroom: room.headroom(start.speaker, me),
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
        self.histories.remove(&speaker);
        self.turns.forget(speaker);
    }

    pub(crate) fn silences(&self) -> Vec<Silence> {
        self.turns.silences.iter().copied().collect()
    }
}
