//! The search for better links in a large room, by where its members are and which of them speak.
//!
//! It goes in rounds. Each keeps the working links that shorten the room's paths most, and puts as many more on trial,
//! by what network coordinates promise of them. The next round knows their true delays. After a join, only the joiner's
//! links are tried. Now and then, and when somebody begins to speak, anybody's are, if that promises the room enough.
//! No pair is tried twice for the same speakers, so the search comes to an end.

use std::collections::{BTreeMap, BTreeSet};

use proto::limits::LINKS;
use proto::{NodeId, Span, Time};

use super::coordinates::Coordinates;
use super::neighbours::Neighbours;
use super::network::{HOP, Network};
use super::spanner::{Candidate, Spanner};

/// How long new links get to come up and be reported: a handshake and three trips of the longest path.
const ROUND: Span = Span::ms(1500);
/// How many rounds of trials follow a join.
const ROUNDS: u32 = 4;
/// The time between later searches, and the least that a new speaker shortens it to.
const PERIOD: Span = Span::secs(60);
const SPEAKER_PERIOD: Span = Span::secs(15);
/// How long somebody counts as a speaker.
const SPEAKER_MEMORY: Span = Span::secs(600);
/// A trial must promise to take this many ms off the paths of an average member, in all.
const WORTHWHILE_MS: f64 = 4.0;
/// The trials of a search that no join has caused must promise to take this share off the room's paths.
const WORTHWHILE_SHARE: f64 = 0.005;
/// Such a search comes in mid-call, so it tries only one link for every so many members.
const MEMBERS_PER_TRIAL: usize = 4;
/// Somebody who has not been reported speaking for this long has stopped.
const STOPPED_AFTER: Span = Span::secs(2);

type Pair = (NodeId, NodeId);

#[derive(Debug, Default)]
pub(super) struct NeighbourSearch {
    /// The latest cost in ms of each pair that has had a working link. The lower id comes first.
    measured: BTreeMap<Pair, f64>,
    tried: BTreeSet<Pair>,
    on_trial: BTreeSet<Pair>,
    spoke: BTreeMap<NodeId, Time>,
    /// For each node whose links are being chosen, how many more rounds of trials it gets.
    rounds_left: BTreeMap<NodeId, u32>,
    has_new_speaker: bool,
    searched: Time,
    pub due: Time,
}

impl NeighbourSearch {
    pub(super) fn is_on_trial(&self, a: NodeId, b: NodeId) -> bool {
        self.on_trial.contains(&(a.min(b), a.max(b)))
    }

    /// Somebody has been given links at random.
    pub(super) fn hurry(&mut self, now: Time, id: NodeId) {
        self.rounds_left.insert(id, ROUNDS);
        self.due = now + ROUND;
    }

    /// Whether the next round has no cause but that time has passed.
    pub(super) fn is_routine(&self) -> bool {
        self.is_at_rest() && !self.has_new_speaker
    }

    fn is_at_rest(&self) -> bool {
        self.rounds_left.is_empty() && self.on_trial.is_empty()
    }

    pub(super) fn put_off_routine(&mut self, now: Time) {
        if self.is_routine() {
            (self.searched, self.due) = (now, now + PERIOD);
        }
    }

    /// Whether a node is one that links are chosen for, and is not in mid-word.
    pub(super) fn is_pausing_speaker(&self, now: Time, id: NodeId) -> bool {
        self.is_speaker(now, id) && now - self.spoke[&id] >= STOPPED_AFTER
    }

    fn is_speaker(&self, now: Time, id: NodeId) -> bool {
        self.spoke.get(&id).is_some_and(|&at| now - at <= SPEAKER_MEMORY)
    }

    pub(super) fn note_speech(&mut self, now: Time, id: NodeId) {
        let is_new = !self.is_speaker(now, id);
        self.spoke.insert(id, now);
        if is_new {
            self.has_new_speaker = true;
            self.due = self.due.min(now.max(self.searched + SPEAKER_PERIOD));
        }
    }

    pub(super) fn forget(&mut self, id: NodeId) {
        let stays = |&(a, b): &Pair| a != id && b != id;
        self.measured.retain(|pair, _| stays(pair));
        self.tried.retain(stays);
        self.on_trial.retain(stays);
        self.spoke.remove(&id);
        self.rounds_left.remove(&id);
    }

    /// Holds a round, and says whether it changed any link.
    pub(super) fn round(
        &mut self,
        now: Time,
        network: &Network,
        ids: &[NodeId],
        neighbours: &mut Neighbours,
    ) -> bool {
        let pair = |(a, b): (usize, usize)| (ids[a], ids[b]);
        let pairs = || (0..ids.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let cost_ms = |a, b| Span::micros((network.cost(a, b) + network.cost(b, a)) / 2).as_ms();
        let mut working: Vec<Candidate> =
            pairs().filter(|&(a, b)| network.linked(a, b)).map(|(a, b)| (a, b, cost_ms(a, b))).collect();
        self.measured.extend(working.iter().map(|&(a, b, cost)| (pair((a, b)), cost)));

        let weights = self.weights(now, network, ids);
        let mut spanner = Spanner::new(&weights);
        let mut links = spanner.connect(&mut working, LINKS);
        links.extend(spanner.grow(&working, LINKS, 0.0));
        let mut links: BTreeSet<_> = links.into_iter().map(|(a, b, _)| pair((a, b))).collect();
        // A node with few links that work may be in an outage, or slow to connect. It keeps the others too.
        let is_needy = |site: usize| network.peers(site).len() < LINKS / 2;
        let pending =
            pairs().filter(|&(a, b)| (is_needy(a) || is_needy(b)) && !network.linked(a, b)).map(pair);
        links.extend(pending.filter(|&(a, b)| neighbours.of(a).contains(&b) && !self.is_on_trial(a, b)));
        let is_general = self.is_at_rest();
        if is_general && std::mem::take(&mut self.has_new_speaker) {
            self.tried.clear();
        }
        self.tried.extend(neighbours.pairs());

        let before = spanner.total();
        let is_open = |site: usize| is_general || self.rounds_left.contains_key(&ids[site]);
        let untried =
            pairs().filter(|&(a, b)| (is_open(a) || is_open(b)) && !self.tried.contains(&pair((a, b))));
        spanner.degrees.fill(0);
        let most_trials = if is_general { ids.len() / MEMBERS_PER_TRIAL } else { usize::MAX };
        let candidates = self.estimate(ids, untried);
        let mut trials: Vec<_> =
            spanner.grow(&candidates, LINKS, WORTHWHILE_MS / ids.len() as f64).take(most_trials).collect();
        trials.retain(|_| !is_general || spanner.total() < before * (1.0 - WORTHWHILE_SHARE));
        self.on_trial = trials.into_iter().map(|(a, b, _)| pair((a, b))).collect();
        self.rounds_left.values_mut().for_each(|rounds| *rounds -= 1);
        self.rounds_left.retain(|_, rounds| *rounds > 0 && !self.on_trial.is_empty());
        let rest = if self.has_new_speaker { SPEAKER_PERIOD } else { PERIOD };
        (self.searched, self.due) = (now, now + if self.on_trial.is_empty() { rest } else { ROUND });
        links.extend(&self.on_trial);
        neighbours.replace(&links)
    }

    /// Each site's share of the speech, and whether it listens. Those who have spoken share half between them.
    fn weights(&self, now: Time, network: &Network, ids: &[NodeId]) -> Vec<(f64, f64)> {
        let speaks = |site: usize| self.is_speaker(now, ids[site]);
        let (people, speakers) =
            (network.speakers().count(), network.speakers().filter(|&site| speaks(site)).count());
        let mut weights = vec![(0.0, 0.0); ids.len()];
        for site in network.speakers() {
            let as_speaker = if speaks(site) { 1.0 / speakers as f64 } else { 0.0 };
            weights[site] = ((1.0 / people as f64 + as_speaker) / if speakers > 0 { 2.0 } else { 1.0 }, 1.0);
        }
        weights
    }

    /// What these pairs' links would cost: as measured before, or else by the coordinates.
    fn estimate(&self, ids: &[NodeId], pairs: impl Iterator<Item = (usize, usize)>) -> Vec<Candidate> {
        let site = |id: &NodeId| ids.binary_search(id).ok();
        let spring = |((a, b), cost): (&Pair, &f64)| Some((site(a)?, site(b)?, cost - HOP.as_ms()));
        let coordinates =
            Coordinates::fit(ids.len(), &Vec::from_iter(self.measured.iter().filter_map(spring)));
        let cost = |a, b| self.measured.get(&(ids[a], ids[b])).copied();
        pairs.map(|(a, b)| (a, b, cost(a, b).unwrap_or(coordinates.delay_ms(a, b) + HOP.as_ms()))).collect()
    }
}
