//! What the sites' histories say together: every delay, the room's pace, and who tends to answer whom.

use std::collections::{BTreeMap, VecDeque};

use proto::history::{Histories, History, Partner};
use proto::limits::SILENCES;
use proto::{NodeId, Span};

/// What each change of speaker leaves of the weight of the answers before it.
const MEMORY: f64 = 0.98;
/// A [`Partner`]'s answers are in sixteenths.
const SIXTEENTHS: f64 = 16.0;
/// Before anybody has answered, each is taken to have done so this often.
const PRIOR: f64 = 2.0;
/// How much more it counts that two people talk much, than that one has answered the other.
const READINESS: f64 = 3.0;

/// The site's own part.
#[derive(Default)]
pub(super) struct OwnHistory {
    /// How many of each speaker's turns it has answered.
    answers: BTreeMap<NodeId, f64>,
    responses: VecDeque<Span>,
    /// The network's shares of its latest silences, holds included.
    shares: VecDeque<Span>,
}

impl OwnHistory {
    pub(super) fn answered(&mut self, whom: NodeId, response: Span) {
        self.age();
        *self.answers.entry(whom).or_default() += 1.0;
        keep_latest(&mut self.responses, response, SILENCES);
    }

    /// The shortest of the latest shares.
    pub(super) fn shortest(&self) -> Option<Span> {
        self.shares.iter().rev().take(SILENCES).min().copied()
    }

    pub(super) fn waited(&mut self, share: Span) {
        self.age();
        keep_latest(&mut self.shares, share, 2 * SILENCES);
    }

    fn age(&mut self) {
        self.answers.values_mut().for_each(|answers| *answers *= MEMORY);
        self.answers.retain(|_, answers| *answers * SIXTEENTHS >= 1.0);
    }

    /// With the delays at which these speakers are heard.
    pub(super) fn history(&self, delays: impl Iterator<Item = (NodeId, Span)>) -> History {
        // To the nearest 10 ms, so that it does not change with every wobble.
        let coarse = |span: Span| (span.as_ms() / 10.0).round() * 10.0;
        let answers = |speaker| self.answers.get(&speaker).map_or(0, |answers| (answers * SIXTEENTHS) as u8);
        let mut history = History::default();
        history.speakers = delays
            .map(|(speaker, delay)| (speaker, Partner(coarse(delay) as u16, answers(speaker))))
            .collect();
        history.response_ms = median(self.responses.iter().copied()).map(|response| coarse(response) as i16);
        history.longest_share_ms = self.shares.iter().max().map_or(0, |&share| coarse(share) as u16);
        history
    }
}

pub(super) fn keep_latest<T>(latest: &mut VecDeque<T>, new: T, most: usize) {
    latest.push_back(new);
    latest.drain(..latest.len().saturating_sub(most));
}

pub(super) fn median(spans: impl Iterator<Item = Span>) -> Option<Span> {
    let mut spans: Vec<Span> = spans.collect();
    spans.sort_unstable();
    spans.get(spans.len() / 2).copied()
}

/// The histories that have been broadcast, with the site's own as it is now.
pub(super) struct RoomModel {
    histories: Histories,
    /// The sum of the sites' activities.
    activity: f64,
}

fn answers(partner: &Partner) -> f64 {
    f64::from(partner.1) / SIXTEENTHS
}

impl RoomModel {
    pub(super) fn new(histories: Histories) -> Self {
        let room = Self { histories, activity: 0.0 };
        Self { activity: room.histories.keys().map(|&site| room.activity(site)).sum(), ..room }
    }

    fn delay(&self, from: NodeId, to: NodeId) -> Option<Span> {
        match from == to {
            true => Some(Span::ZERO),
            false => Some(Span::ms(self.histories.get(&to)?.speakers.get(&from)?.0.into())),
        }
    }

    /// The network's share of the silence that a listener meets when one speaker answers another, with nothing held.
    fn share(&self, answered: NodeId, answerer: NodeId, listener: NodeId) -> Option<Span> {
        Some(
            self.delay(answered, answerer)? + self.delay(answerer, listener)?
                - self.delay(answered, listener)?,
        )
    }

    /// How many turns a site has answered.
    fn activity(&self, site: NodeId) -> f64 {
        PRIOR
            + self
                .histories
                .get(&site)
                .into_iter()
                .flat_map(|history| history.speakers.values())
                .map(answers)
                .sum::<f64>()
    }

    /// How often one is to be expected to answer another, in no unit.
    fn affinity(&self, answered: NodeId, answerer: NodeId) -> f64 {
        let Some(history) = self.histories.get(&answerer).filter(|_| answered != answerer) else {
            return 0.0;
        };
        let by_chance = self.activity(answered) * self.activity(answerer) / self.activity;
        READINESS * by_chance + history.speakers.get(&answered).map_or(0.0, answers)
    }

    /// The chance that a site is the one to answer a speaker.
    pub(super) fn chance(&self, answered: NodeId, answerer: NodeId) -> Option<f64> {
        let all: f64 = self.histories.keys().map(|&any| self.affinity(answered, any)).sum();
        (self.histories.len() > 1).then(|| self.affinity(answered, answerer) / all)
    }

    /// The shares that a listener may meet, each with its weight.
    fn shares(&self, listener: NodeId) -> impl Iterator<Item = (Span, f64)> {
        let pairs = self
            .histories
            .keys()
            .flat_map(|&answered| self.histories.keys().map(move |&answerer| (answered, answerer)));
        pairs.filter(move |&(answered, answerer)| answerer != answered && answerer != listener).filter_map(
            move |(answered, answerer)| {
                Some((self.share(answered, answerer, listener)?, self.affinity(answered, answerer)))
            },
        )
    }

    /// Their mean.
    pub(super) fn expected_share(&self, listener: NodeId) -> Option<Span> {
        let (sum, total) = self
            .shares(listener)
            .fold((0.0, 0.0), |(sum, total), (share, weight)| (sum + share.as_ms() * weight, total + weight));
        (total > 0.0).then(|| Span::from_ms(sum / total))
    }

    /// How long people usually take to answer.
    pub(super) fn pace(&self) -> Option<Span> {
        median(self.histories.values().filter_map(|history| Some(Span::ms(history.response_ms?.into()))))
    }

    /// How late a site may hear a speaker end, before its answer would give some listener a longer silence than they
    /// have met, or can meet with nothing held.
    pub(super) fn headroom(&self, speaker: NodeId, site: NodeId) -> Option<Span> {
        let room = |(&listener, history): (&NodeId, &History)| {
            let met = Span::ms(history.longest_share_ms.into());
            let longest = self.shares(listener).map(|(share, _)| share).fold(met, Span::max);
            Some(longest - self.share(speaker, site, listener).filter(|_| listener != site)?)
        };
        Some(self.histories.iter().filter_map(room).min()?.max(Span::ZERO))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WEST: NodeId = NodeId::new(0);
    const EAST: NodeId = NodeId::new(1);
    const FAR: NodeId = NodeId::new(2);

    /// West and east are 50 ms apart, and 200 ms from the third. They have answered each other so many times each.
    fn room(rounds: usize) -> RoomModel {
        let history = |site: NodeId| {
            let mut own = OwnHistory::default();
            for other in [WEST, EAST].repeat(rounds) {
                if site == other || site == FAR {
                    own.waited(Span::ms(100))
                } else {
                    own.answered(other, Span::ms(300))
                }
            }
            let others = [WEST, EAST, FAR].into_iter().filter(|&other| other != site);
            (
                site,
                own.history(
                    others.map(|other| (other, Span::ms(if site.max(other) == FAR { 200 } else { 50 }))),
                ),
            )
        };
        RoomModel::new([WEST, EAST, FAR].map(history).into())
    }

    #[test]
    fn those_who_have_answered_are_expected_to_again() {
        let (fresh, settled) = (room(0), room(20));
        assert_eq!(
            (fresh.chance(WEST, FAR), fresh.pace(), settled.pace()),
            (Some(0.5), None, Some(Span::ms(300)))
        );
        assert!(settled.chance(WEST, FAR).unwrap() < 0.1);
        // West meets 100 and 400 ms when it is answered, and 350 and 50 between the others.
        assert_eq!(fresh.expected_share(WEST), Some(Span::ms(225)));
        assert!(settled.expected_share(WEST).unwrap() < Span::ms(150));
    }

    #[test]
    fn the_farthest_site_has_no_headroom_and_a_near_one_has_some() {
        assert_eq!([FAR, EAST].map(|site| room(0).headroom(WEST, site).unwrap().as_ms()), [0.0, 300.0]);
    }

    #[test]
    fn a_history_cannot_claim_more_than_a_site_can_have() {
        let mut claim = History::default();
        claim.speakers = (0..1000).map(|id| (NodeId::new(id), Partner(u16::MAX, u8::MAX))).collect();
        let room = RoomModel::new([(FAR, claim.bounded())].into());
        assert!(room.activity(FAR) < 28.0 && room.histories[&FAR].speakers.len() == 12);
        assert_eq!(room.delay(WEST, FAR), Some(Span::ms(2500)));
    }
}
