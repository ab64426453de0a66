//! Who forwards whose speech to whom. `docs/planning.md` gives the reasons and the figures.
//!
//! Reports move one way through this module:
//!
//! ```text
//! estimate (smooth, price) -> network -> baselines | search (a tree a speaker) -> second -> fallback -> routes
//! ```
//!
//! `overlay` runs that for a live room and `replan` says when to publish. `neighbours` and `neighbour_search`
//! choose which links exist at all, the latter with `coordinates` and a `spanner`. `matrix` runs the first half on a
//! table of delays, with `partition` in place of `search` where that is larger than a room.

mod baselines;
mod coordinates;
mod distances;
mod estimate;
mod fallback;
mod matrix;
mod member;
mod neighbour_search;
mod neighbours;
mod network;
mod overlay;
mod partition;
mod replan;
mod routes;
mod search;
mod second;
mod spanner;
#[cfg(test)]
mod tests;
mod tree;

use std::fmt;
use std::str::FromStr;

pub use matrix::{Delays, MatrixPlan};
pub(crate) use member::Site;
pub(crate) use overlay::Overlay;

use network::Network;
use tree::{Score, Tree};

/// The most copies of one speaker's frame that a node sends, unless it names an upload limit.
pub const FAN_OUT: usize = 8;

/// A way to choose each speaker's tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Planner {
    /// Every speaker sends to every listener.
    Mesh,
    /// Everybody sends through the best single host.
    Star,
    /// Huang's parents, added one at a time.
    Greedy,
    /// A tree for each speaker, near its shortest paths and within every node's budget.
    #[default]
    Trees,
}

impl Planner {
    /// Every planner.
    pub const ALL: [Self; 4] = [Self::Mesh, Self::Star, Self::Greedy, Self::Trees];

    fn name(self) -> &'static str {
        match self {
            Self::Mesh => "mesh",
            Self::Star => "star",
            Self::Greedy => "greedy",
            Self::Trees => "trees",
        }
    }

    /// A tree for each speaker, in order.
    fn plan(self, network: &Network) -> Vec<Tree> {
        match self {
            Self::Mesh => baselines::mesh(network),
            Self::Star => baselines::star(network),
            Self::Greedy => baselines::greedy(network),
            Self::Trees => search::trees(network),
        }
    }

    /// Like [`Self::plan`], but the trees in force stay unless they are broken or clearly beaten.
    fn replan(self, network: &Network, in_force: &[Tree]) -> Vec<Tree> {
        let mut trees = self.plan(network);
        // A baseline's trees share their parents, so they change together or not at all.
        let together = if self == Self::Trees { 1 } else { trees.len().max(1) };
        for (new, old) in trees.chunks_mut(together).zip(in_force.chunks(together)) {
            let score = |trees: &[Tree]| {
                let score = Score::of(network, trees);
                if self == Self::Trees { score } else { Score { overload: 0, ..score } }
            };
            if !score(new).clearly_beats(score(old)) {
                new.clone_from_slice(old);
            }
        }
        trees
    }
}

impl fmt::Display for Planner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that no planner has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no planner {0:?}; choose one of {known}", known = Planner::ALL.map(Planner::name).join(", "))]
pub struct UnknownPlanner(String);

impl FromStr for Planner {
    type Err = UnknownPlanner;

    fn from_str(name: &str) -> Result<Self, UnknownPlanner> {
        Self::ALL
            .into_iter()
            .find(|planner| planner.name() == name)
            .ok_or_else(|| UnknownPlanner(name.into()))
    }
}
