//! Planning on a bare table of delays, with no jitter, loss or relays.

use std::collections::BTreeMap;

use petgraph::dot::Dot;
use petgraph::graph::{DiGraph, NodeIndex};
use proto::Span;
use proto::control::SecondPaths;
use proto::limits::ROOM_SIZE;

use super::distances::Distances;
use super::network::{Link, Network, Role};
use super::tree::Tree;
use super::{Planner, partition};

/// The worst and the mean of some delays from speakers to listeners.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Delays {
    /// The longest, in ms.
    pub worst_ms: f64,
    /// The mean, in ms.
    pub mean_ms: f64,
}

impl FromIterator<Span> for Delays {
    fn from_iter<I: IntoIterator<Item = Span>>(delays: I) -> Self {
        let (mut worst, mut total, mut count) = (Span::ZERO, Span::ZERO, 0);
        for delay in delays {
            (worst, total, count) = (worst.max(delay), total + delay, count + 1);
        }
        Self { worst_ms: worst.as_ms(), mean_ms: (total / count.max(1)).as_ms() }
    }
}

/// A tree for each site of a matrix. Sites are row numbers.
#[derive(Debug)]
pub struct MatrixPlan {
    network: Network,
    trees: Vec<Tree>,
}

impl MatrixPlan {
    /// Plans for the one-way delays `delay_ms[from][to]`. A link needs a delay in both directions.
    ///
    /// `fan_out` is the most copies of one speaker's frame that a site may send. Only [`Planner::Trees`]
    /// heeds it, and only as far as everybody can still be reached.
    pub fn new(planner: Planner, delay_ms: &[Vec<Option<f64>>], fan_out: usize) -> Self {
        Self::with_progress(planner, delay_ms, fan_out, |_| {})
    }

    /// The same, telling `progress` how many speakers have their trees, where that takes long.
    pub fn with_progress(
        planner: Planner,
        delay_ms: &[Vec<Option<f64>>],
        fan_out: usize,
        mut progress: impl FnMut(usize),
    ) -> Self {
        let role = Role { relay: false, fan_out, second_paths: SecondPaths::Never };
        let network = Network::new(vec![role; delay_ms.len()], |from, to| {
            let delay_ms = delay_ms[from].get(to)?.filter(|delay| delay.is_finite())?;
            Some(Link { delay: Span::from_ms(delay_ms), ..Link::default() })
        });
        if planner != Planner::Trees || network.size() <= ROOM_SIZE {
            return Self { trees: planner.plan(&network), network };
        }
        let distances = Distances::new(network.size(), |from, to| {
            network.linked(from, to).then(|| network.cost(from, to) as f64)
        });
        let speakers = network.speakers().inspect(|&speaker| progress(speaker));
        Self {
            trees: speakers.map(|speaker| partition::tree(&network, &distances, speaker)).collect(),
            network,
        }
    }

    /// The site from which a listener gets a speaker, if it is reached.
    pub fn upstream(&self, speaker: usize, listener: usize) -> Option<usize> {
        *self.trees.get(speaker)?.parent.get(listener)?
    }

    /// The sites to which one site sends a speaker.
    pub fn downstream(&self, speaker: usize, site: usize) -> impl Iterator<Item = usize> {
        self.sites().filter(move |&listener| self.upstream(speaker, listener) == Some(site))
    }

    /// The most copies of one speaker's frame that any site sends.
    pub fn most_copies(&self) -> usize {
        let most = |tree: &Tree| {
            let mut copies = vec![0; tree.parent.len()];
            tree.parent.iter().flatten().for_each(|&parent| copies[parent] += 1);
            copies.into_iter().max()
        };
        self.trees.iter().filter_map(most).max().unwrap_or(0)
    }

    /// Each speaker and listener with no path between them.
    pub fn unreached(&self) -> impl Iterator<Item = (usize, usize)> {
        self.pairs().filter(|&(speaker, site)| speaker != site && self.upstream(speaker, site).is_none())
    }

    /// The delays from one speaker to the listeners that it reaches.
    pub fn delays_from(&self, speaker: usize) -> Delays {
        self.sites().filter_map(|site| self.trees.get(speaker)?.delay(&self.network, site)).collect()
    }

    /// The delays from every speaker to the listeners that it reaches.
    pub fn delays(&self) -> Delays {
        self.pairs().filter_map(|(speaker, site)| self.trees[speaker].delay(&self.network, site)).collect()
    }

    /// The delays of the shortest paths, which no plan can beat.
    pub fn bound(&self) -> Delays {
        let network = &self.network;
        let shortest = Distances::new(network.size(), |from, to| {
            network.linked(from, to).then(|| network.link(from, to).delay.as_micros() as f64)
        });
        let paths = self.pairs().filter(|(from, to)| from != to).map(|(from, to)| shortest.from(from)[to]);
        paths.filter(|micros| micros.is_finite()).map(|micros| Span::micros(micros as i64)).collect()
    }

    /// The links in use in Graphviz's DOT language, each labelled with its delay and the speakers on it.
    pub fn dot(&self, names: &[String]) -> String {
        let name = |site: usize| names.get(site).map_or("", String::as_str);
        let mut graph = DiGraph::<&str, String>::new();
        for site in self.sites() {
            graph.add_node(name(site));
        }
        let mut links: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (speaker, to) in self.pairs() {
            if let Some(from) = self.upstream(speaker, to) {
                links.entry((from, to)).or_default().push(name(speaker));
            }
        }
        for ((from, to), speakers) in links {
            let label = format!("{}: {}", self.network.link(from, to).delay, speakers.join(", "));
            graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), label);
        }
        Dot::new(&graph).to_string()
    }

    fn sites(&self) -> std::ops::Range<usize> {
        0..self.network.size()
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.sites().flat_map(|a| self.sites().map(move |b| (a, b)))
    }
}
