//! Which pairs of nodes keep a link.
//!
//! In a small room, all do. In a large one a joiner gets a few at random, which reach everybody in a few hops whatever
//! the geography, and show where it is. The [search](super::neighbour_search) then chooses [`LINKS`] for it.

use std::collections::{BTreeMap, BTreeSet};

use proto::NodeId;
use proto::limits::LINKS;

/// A joiner in a large room gets this many links.
const RANDOM_LINKS: usize = LINKS - 1;
/// The most that a node takes, while the search has yet to choose among them.
const MOST_LINKS: usize = 2 * LINKS;

/// A symmetric graph over a room's nodes.
#[derive(Debug)]
pub(super) struct Neighbours {
    of: BTreeMap<NodeId, BTreeSet<NodeId>>,
    random: fastrand::Rng,
}

impl Neighbours {
    pub(super) fn new() -> Self {
        Self { of: BTreeMap::new(), random: fastrand::Rng::with_seed(0) }
    }

    pub(super) fn of(&self, id: NodeId) -> &BTreeSet<NodeId> {
        static NOBODY: BTreeSet<NodeId> = BTreeSet::new();
        self.of.get(&id).unwrap_or(&NOBODY)
    }

    /// Each link, with the lower id first.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.of.iter().flat_map(|(&a, others)| others.range(a..).map(move |&b| (a, b)))
    }

    pub(super) fn is_small(&self) -> bool {
        self.of.len() <= LINKS + 1
    }

    /// Adds a node, and those of the links that it `has` whose other ends are here.
    pub(super) fn join(&mut self, id: NodeId, has: impl IntoIterator<Item = NodeId>) {
        self.of.entry(id).or_default();
        has.into_iter().for_each(|other| self.link_if_free(id, other));
    }

    /// Gives random links to a node that has too few, and says whether it got any.
    pub(super) fn top_up(&mut self, id: NodeId) -> bool {
        let (had, wanted) = (self.of(id).len(), if self.is_small() { MOST_LINKS } else { RANDOM_LINKS });
        if had >= LINKS / 2 && !self.is_small() {
            return false;
        }
        let mut others: Vec<_> = self.of.keys().copied().collect();
        self.random.shuffle(&mut others);
        for other in others {
            if self.of(id).len() < wanted {
                self.link_if_free(id, other);
            }
        }
        self.of(id).len() > had
    }

    /// Takes a node out, and gives those who may now have too few links.
    pub(super) fn leave(&mut self, id: NodeId) -> BTreeSet<NodeId> {
        let bereft = self.of.remove(&id).unwrap_or_default();
        self.of.values_mut().for_each(|others| _ = others.remove(&id));
        // The leaver may have been all that held these together.
        for (&a, &b) in bereft.iter().zip(bereft.iter().skip(1)) {
            if !self.connected(a, b) {
                self.link(a, b);
            }
        }
        if self.is_small() { self.of.keys().copied().collect() } else { bereft }
    }

    /// Has these links and no others, and says whether that is a change.
    pub(super) fn replace(&mut self, links: &BTreeSet<(NodeId, NodeId)>) -> bool {
        let is_change = !self.pairs().eq(links.iter().copied());
        self.of.values_mut().for_each(BTreeSet::clear);
        links.iter().for_each(|&(a, b)| self.link(a, b));
        is_change
    }

    fn link_if_free(&mut self, a: NodeId, b: NodeId) {
        let is_free = |end| self.of.get(&end).is_some_and(|links| links.len() < MOST_LINKS);
        if a != b && is_free(a) && is_free(b) {
            self.link(a, b);
        }
    }

    fn link(&mut self, a: NodeId, b: NodeId) {
        for (end, other) in [(a, b), (b, a)] {
            self.of.entry(end).or_default().insert(other);
        }
    }

    fn connected(&self, a: NodeId, b: NodeId) -> bool {
        let (mut seen, mut open) = (BTreeSet::from([a]), vec![a]);
        while let Some(from) = open.pop().filter(|_| !seen.contains(&b)) {
            open.extend(self.of(from).iter().filter(|&&to| seen.insert(to)));
        }
        seen.contains(&b)
    }
}
