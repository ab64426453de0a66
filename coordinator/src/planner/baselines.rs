//! The published overlays: full mesh and single host (Huang 2009, section 2.2.1), and Huang's greedy
//! search for parents (section 4.4.1, Code 4).
//!
//! As published, they know no upload budget. Where one needs a link that does not exist, the listener
//! is reached by the cheapest path that does.

use std::collections::BTreeMap;

use proto::Span;

use super::FAN_OUT;
use super::network::{Cost, Network, UNREACHABLE};
use super::tree::{Score, Tree};

/// Huang's THRES: parents are added until the worst delay is within this of the full mesh's.
const THRESHOLD: Cost = Span::ms(10).as_micros();
/// A parent sends to every other, so more would be a mesh in all but name.
const MOST_PARENTS: usize = FAN_OUT + 1;

pub(super) fn mesh(network: &Network) -> Vec<Tree> {
    let direct = |speaker| {
        let mut tree = Tree::bare(network, speaker);
        for listener in network.speakers().filter(|&listener| network.linked(speaker, listener)) {
            tree.parent[listener] = Some(speaker);
        }
        tree.completed(network).pruned(network)
    };
    network.speakers().map(direct).collect()
}

pub(super) fn star(network: &Network) -> Vec<Tree> {
    Parents::none(network).with_best_addition().0.trees()
}

pub(super) fn greedy(network: &Network) -> Vec<Tree> {
    let goal = Score::of(network, &mesh(network)).worst + THRESHOLD;
    let (mut parents, mut score) = Parents::none(network).with_best_addition();
    let mut best = (parents.clone(), score);
    // One more parent may gain nothing where two would, so the search goes on and keeps its best.
    for _ in 1..MOST_PARENTS {
        if score.unreached == 0 && score.worst <= goal {
            break;
        }
        (parents, score) = parents.with_best_addition();
        if score < best.1 {
            best = (parents.clone(), score);
        }
    }
    best.0.trees()
}

/// Parents form a mesh, and every other site hangs from the nearest of them.
#[derive(Clone)]
struct Parents<'a> {
    network: &'a Network,
    /// Each site's parent. A parent is its own.
    home: Vec<Option<usize>>,
}

impl<'a> Parents<'a> {
    fn none(network: &'a Network) -> Self {
        Self { network, home: vec![None; network.size()] }
    }

    fn with(&self, parent: usize) -> Self {
        let round_trip = |site, parent| self.network.cost(site, parent) + self.network.cost(parent, site);
        let mut more = self.clone();
        for (site, home) in more.home.iter_mut().enumerate() {
            if round_trip(site, parent) < home.map_or(UNREACHABLE, |home| round_trip(site, home)) {
                *home = Some(parent);
            }
        }
        more
    }

    fn with_best_addition(&self) -> (Self, Score) {
        (0..self.network.size())
            .filter(|&site| self.home[site] != Some(site))
            .map(|site| self.with(site))
            .map(|parents| (parents.score(), parents))
            .min_by_key(|(score, _)| *score)
            .map_or_else(|| (self.clone(), self.score()), |(score, parents)| (parents, score))
    }

    /// The worst cost is Huang's ME2ED. Only paths through the parents count as reaching anybody.
    fn score(&self) -> Score {
        let network = self.network;
        let mut groups: BTreeMap<usize, Group> = BTreeMap::new();
        for (site, home) in network.speakers().filter_map(|site| Some((site, self.home[site]?))) {
            groups.entry(home).or_default().add(network.cost(site, home), network.cost(home, site));
        }
        let speakers = network.speakers().count();
        let mut score = Score { unreached: speakers * speakers.saturating_sub(1), ..Score::default() };
        for ((&near, from), (&far, to)) in
            groups.iter().flat_map(|from| groups.iter().map(move |to| (from, to)))
        {
            // Within a group, nobody sends to themselves.
            let (own, between) = (i64::from(near == far), network.cost(near, far));
            let pairs = from.size * (to.size - own);
            if pairs > 0 && between < UNREACHABLE {
                score.unreached -= pairs as usize;
                score.total +=
                    from.total_up * (to.size - own) + between * pairs + to.total_down * (from.size - own);
                let worst =
                    if near == far { from.worst_within } else { from.worst_up + between + to.worst_down };
                score.worst = score.worst.max(worst);
            }
        }
        score
    }

    fn trees(&self) -> Vec<Tree> {
        self.network.speakers().map(|speaker| self.tree(speaker)).collect()
    }

    fn tree(&self, speaker: usize) -> Tree {
        let mut tree = Tree::bare(self.network, speaker);
        if let Some(near) = self.home[speaker] {
            for site in (0..self.network.size()).filter(|&site| site != speaker) {
                tree.parent[site] = match self.home[site] {
                    _ if site == near => Some(speaker),
                    Some(home) if home == site => self.network.linked(near, site).then_some(near),
                    home => home,
                };
            }
        }
        tree.completed(self.network).pruned(self.network)
    }
}

/// The sites that hang from one parent, summed up by their costs up to it and down from it.
#[derive(Default)]
struct Group {
    size: i64,
    total_up: Cost,
    total_down: Cost,
    worst_up: Cost,
    worst_down: Cost,
    worst_within: Cost,
}

impl Group {
    fn add(&mut self, up: Cost, down: Cost) {
        if self.size > 0 {
            self.worst_within = self.worst_within.max(up + self.worst_down).max(self.worst_up + down);
        }
        (self.size, self.total_up, self.total_down) =
            (self.size + 1, self.total_up + up, self.total_down + down);
        (self.worst_up, self.worst_down) = (self.worst_up.max(up), self.worst_down.max(down));
    }
}
