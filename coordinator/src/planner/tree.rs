//! One speaker's tree, and how good it is.

use std::iter::successors;

use proto::Span;

use super::network::{Cost, Network, UNREACHABLE};

/// A smaller gain than this is lost in the 10 ms blocks of playout.
const REAL_GAIN: Cost = Span::ms(10).as_micros();
/// Measurements wander in proportion to their size, so a real gain is also one part in this many.
const REAL_SHARE: Cost = 30;

/// Who gets one speaker's frames from whom.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Tree {
    pub speaker: usize,
    /// None at the speaker, and at sites that the tree does not reach.
    pub parent: Vec<Option<usize>>,
}

impl Tree {
    /// The tree that reaches nobody.
    pub(super) fn bare(network: &Network, speaker: usize) -> Self {
        Self { speaker, parent: vec![None; network.size()] }
    }

    /// Adds every site that can be reached by its cheapest path, moving none that is in the tree already.
    /// From a bare tree this is Dijkstra's algorithm.
    pub(super) fn completed(mut self, network: &Network) -> Self {
        let given: Vec<Cost> = Layout::new(network, &self).places.iter().map(|place| place.cost).collect();
        let mut cost = given.clone();
        let mut open: Vec<usize> = (0..network.size()).collect();
        let is_whole = given.iter().all(|&cost| cost < UNREACHABLE);
        while let Some(nearest) = (0..open.len()).filter(|_| !is_whole).min_by_key(|&index| cost[open[index]])
        {
            let site = open.swap_remove(nearest);
            for &peer in network.peers(site) {
                let through = cost[site] + network.cost(site, peer);
                if given[peer] == UNREACHABLE && through < cost[peer] {
                    (cost[peer], self.parent[peer]) = (through, Some(site));
                }
            }
        }
        self
    }

    /// Without the relays that lead to no listener.
    pub(super) fn pruned(mut self, network: &Network) -> Self {
        let layout = Layout::new(network, &self);
        for (parent, place) in self.parent.iter_mut().zip(&layout.places) {
            parent.take_if(|_| place.listeners == 0);
        }
        self
    }

    /// The links from a site up to the speaker, each as sender and receiver.
    pub(super) fn hops(&self, site: usize) -> impl Iterator<Item = (usize, usize)> {
        let hop = |to: usize| Some((self.parent[to]?, to));
        successors(hop(site), move |&(from, _)| hop(from))
    }

    /// The network delay from the speaker to a site that it reaches.
    pub(super) fn delay(&self, network: &Network, site: usize) -> Option<Span> {
        self.parent[site].map(|_| self.hops(site).map(|(from, to)| network.link(from, to).delay).sum())
    }
}

/// How good trees are. Less is better, and each field counts only where those before it tie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Score {
    pub unreached: usize,
    /// The copies that sites send beyond their budgets, squared so that sharing them out counts as better.
    pub overload: i64,
    pub worst: Cost,
    pub total: Cost,
}

impl Score {
    pub(super) fn of(network: &Network, trees: &[Tree]) -> Self {
        trees.iter().map(|tree| Layout::new(network, tree).score).fold(Self::default(), |all, one| Self {
            unreached: all.unreached + one.unreached,
            overload: all.overload + one.overload,
            worst: all.worst.max(one.worst),
            total: all.total + one.total,
        })
    }

    /// Whether this is better by enough to change a plan for.
    pub(super) fn clearly_beats(self, other: Self) -> bool {
        let clearly = |new: Cost, old: Cost| old - new > REAL_GAIN + old / REAL_SHARE;
        if (self.unreached, self.overload) != (other.unreached, other.overload) {
            return self < other;
        }
        clearly(self.worst, other.worst)
            || (clearly(self.total, other.total) && !clearly(other.worst, self.worst))
    }
}

/// A site's part in [`Score::overload`].
#[inline]
pub(super) fn overload(spare: i64) -> i64 {
    if spare < 0 { spare * spare } else { 0 }
}

/// Where a site stands in a tree.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    /// Of the path from the speaker.
    pub cost: Cost,
    /// How many more copies it may send; negative when it sends too many.
    pub spare: i64,
    /// How many listeners depend on it, itself included.
    pub listeners: i64,
    /// The highest cost among those listeners.
    pub worst: Cost,
    /// Its subtree is `order[start..start + size]`.
    start: usize,
    size: usize,
}

/// A tree worked out, so that a move can be judged without making it.
pub(super) struct Layout {
    /// The sites reached, depth first.
    pub order: Vec<usize>,
    pub places: Vec<Place>,
    pub score: Score,
}

impl Layout {
    pub(super) fn new(network: &Network, tree: &Tree) -> Self {
        let order = depth_first(tree);
        let outside =
            Place { cost: UNREACHABLE, spare: 0, listeners: 0, worst: 0, start: usize::MAX, size: 1 };
        let mut places = vec![outside; network.size()];
        let mut score = Score::default();
        for (place, role) in places.iter_mut().zip(&network.roles) {
            place.spare = role.fan_out.min(network.size()) as i64;
            score.unreached += usize::from(!role.relay);
        }
        // However thin its uplink, a speaker sends one copy.
        places[tree.speaker].spare = places[tree.speaker].spare.max(1);
        for (start, &site) in order.iter().enumerate() {
            let cost = tree.parent[site].map_or(0, |parent| places[parent].cost + network.cost(parent, site));
            let place = &mut places[site];
            (place.cost, place.start) = (cost, start);
            if !network.roles[site].relay {
                (place.listeners, place.worst) = (1, cost);
                score.unreached -= 1;
                score.total += cost;
            }
        }
        for &site in order.iter().rev() {
            let child = places[site];
            score.overload += overload(child.spare);
            if let Some(parent) = tree.parent[site] {
                let parent = &mut places[parent];
                parent.spare -= 1;
                parent.size += child.size;
                parent.listeners += child.listeners;
                parent.worst = parent.worst.max(child.worst);
            }
        }
        score.worst = places[tree.speaker].worst;
        Self { order, places, score }
    }

    #[inline]
    pub(super) fn reaches(&self, site: usize) -> bool {
        self.places[site].cost < UNREACHABLE
    }

    /// Whether `site` is `top` or hangs from it.
    #[inline]
    pub(super) fn within(&self, site: usize, top: usize) -> bool {
        let top = &self.places[top];
        self.places[site].start.wrapping_sub(top.start) < top.size
    }

    /// The sites that a reached site sends to.
    pub(super) fn children(&self, site: usize) -> impl Iterator<Item = usize> {
        let Place { start, size, .. } = self.places[site];
        let at = move |index: usize| (index < start + size).then(|| self.order[index]);
        successors(at(start + 1), move |&child| at(self.places[child].start + self.places[child].size))
    }
}

fn depth_first(tree: &Tree) -> Vec<usize> {
    let size = tree.parent.len();
    let (mut first_child, mut next_sibling) = (vec![None; size], vec![None; size]);
    for (site, parent) in tree.parent.iter().enumerate().rev() {
        if let Some(parent) = *parent {
            next_sibling[site] = first_child[parent].replace(site);
        }
    }
    let mut order = Vec::with_capacity(size);
    let mut stack = vec![tree.speaker];
    while let Some(site) = stack.pop() {
        order.push(site);
        if let Some(sibling) = next_sibling[site] {
            stack.push(sibling);
        }
        if let Some(child) = first_child[site] {
            stack.push(child);
        }
    }
    order
}
