//! The search for better links in a large room: trades those that save little for ones that promise more.
//!
//! The delay of a link that does not exist is guessed from coordinates: points are moved until their
//! distances match the measured delays, as springs would move them. No pair is tried twice, and a trade
//! must promise twice what it gives up, so the trading comes to an end.

use std::collections::BTreeSet;

use proto::limits::LINKS;
use proto::{NodeId, Span};

use super::neighbours::{Neighbours, Use};
use super::network::{Cost, HOP, Network};
use super::tree::{Layout, Tree};

/// Three for the globe, and one for routes that do not follow it.
const DIMENSIONS: usize = 4;
/// How many times each spring pulls. The error stops falling well before this.
const SWEEPS: u32 = 200;
/// A new link must save the listeners of its two ends this much each, on average.
const WORTHWHILE: Cost = Span::ms(2).as_micros();
/// What a site out of reach counts as.
const FAR: Cost = Span::secs(2).as_micros();

#[derive(Debug, Default)]
pub(super) struct NeighbourSearch {
    /// The pairs that it has linked or parted, each both ways round.
    tried: BTreeSet<(NodeId, NodeId)>,
}

impl NeighbourSearch {
    pub(super) fn has_tried(&self, a: NodeId, b: NodeId) -> bool {
        self.tried.contains(&(a, b))
    }

    pub(super) fn forget(&mut self, id: NodeId) {
        self.tried.retain(|&(a, b)| a != id && b != id);
    }

    /// Makes at most one trade at each node, and says whether it made any.
    pub(super) fn trade(
        &mut self,
        network: &Network,
        ids: &[NodeId],
        neighbours: &mut Neighbours,
        uses: Use,
    ) -> bool {
        let map = Map::new(network);
        let mut promises: Vec<_> = (0..ids.len())
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .filter(|&(a, b)| !neighbours.of(ids[a]).contains(&ids[b]) && !self.has_tried(ids[a], ids[b]))
            .map(|(a, b)| (map.promise(a, b) + map.promise(b, a) - WORTHWHILE * ids.len() as Cost, a, b))
            .filter(|&(promise, ..)| promise > 0)
            .collect();
        promises.sort_unstable();
        let cheapest: Vec<_> = (0..ids.len())
            .map(|site| {
                let others = neighbours.of(ids[site]).iter().filter_map(|id| ids.binary_search(id).ok());
                others.map(|other| (map.worth(site, other) + map.worth(other, site), site, other)).min()
            })
            .collect();

        let mut busy = vec![false; ids.len()];
        for (promise, a, b) in promises.into_iter().rev() {
            let full = [a, b].into_iter().filter(|&end| neighbours.of(ids[end]).len() >= LINKS);
            let parted: Vec<_> = full.filter_map(|end| cheapest[end]).collect();
            let price: Cost = parted.iter().map(|&(worth, ..)| worth).sum();
            if busy[a] || busy[b] || promise <= 2 * price || parted.iter().any(|&(.., other)| busy[other]) {
                continue;
            }
            for (_, end, other) in parted {
                if neighbours.can_spare(ids[end], ids[other], uses) {
                    neighbours.unlink(ids[end], ids[other]);
                    self.remember(ids[end], ids[other]);
                    (busy[end], busy[other]) = (true, true);
                }
            }
            if [a, b].iter().all(|&end| neighbours.of(ids[end]).len() < LINKS) {
                neighbours.link(ids[a], ids[b]);
                self.remember(ids[a], ids[b]);
                (busy[a], busy[b]) = (true, true);
            }
        }
        busy.contains(&true)
    }

    fn remember(&mut self, a: NodeId, b: NodeId) {
        self.tried.extend([(a, b), (b, a)]);
    }
}

/// How far apart sites are by today's links, and where they seem to stand.
struct Map<'a> {
    network: &'a Network,
    shortest: Vec<Vec<Cost>>,
    points: Vec<Point>,
}

impl<'a> Map<'a> {
    fn new(network: &'a Network) -> Self {
        let from = |site| {
            let layout = Layout::new(network, &Tree::bare(network, site).completed(network));
            layout.places.iter().map(|place| place.cost.min(FAR)).collect()
        };
        Self { network, shortest: (0..network.size()).map(from).collect(), points: embed(network) }
    }

    /// What a link to `to` would take off the paths from `from`, in all.
    fn promise(&self, from: usize, to: usize) -> Cost {
        let link = (Span::from_ms(distance(&self.points[from], &self.points[to])) + HOP).as_micros();
        self.shortest[from]
            .iter()
            .zip(&self.shortest[to])
            .map(|(now, onward)| (now - link - onward).max(0))
            .sum()
    }

    /// What losing the link to `to` would add to the paths from `from`, in all.
    fn worth(&self, from: usize, to: usize) -> Cost {
        let by = |peer: usize, site: usize| self.network.cost(from, peer) + self.shortest[peer][site];
        let detour = |site| {
            let others = self.network.peers(from).iter().filter(|&&peer| peer != to);
            others.map(|&peer| by(peer, site)).fold(FAR, Cost::min) - self.shortest[from][site]
        };
        (0..self.network.size()).filter(|&site| by(to, site) == self.shortest[from][site]).map(detour).sum()
    }
}

/// In milliseconds.
type Point = [f64; DIMENSIONS];

fn distance(a: &Point, b: &Point) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

fn embed(network: &Network) -> Vec<Point> {
    let mut random = fastrand::Rng::with_seed(0);
    let mut points: Vec<Point> = (0..network.size()).map(|_| std::array::from_fn(|_| random.f64())).collect();
    for sweep in 0..SWEEPS {
        let pull = 0.5 * f64::from(SWEEPS - sweep) / f64::from(SWEEPS);
        for site in 0..network.size() {
            for &peer in network.peers(site) {
                let anchor = points[peer];
                let apart = distance(&points[site], &anchor).max(1e-3);
                let stretch = (network.link(site, peer).delay.as_ms() - apart) / apart;
                points[site]
                    .iter_mut()
                    .zip(anchor)
                    .for_each(|(x, anchor)| *x += pull * stretch * (*x - anchor));
            }
        }
    }
    points
}
