//! A listening test's trials, and their order and sides for one listener.

use std::collections::BTreeMap;

use proto::Span;

use super::error::Error;
use super::recording::{Recording, hash};
use super::vote::{self, Kind, ListenerId};

/// Each request hashes every trial, and this many take some tens of milliseconds.
const MAX_PAIRS: usize = 20_000;

/// What each listener is asked to do.
#[derive(Clone, Copy, Debug)]
pub struct Design {
    /// How many recordings to rate, at most.
    pub ratings: usize,
    /// How many pairs to compare afterwards, at most.
    pub pairs: usize,
    /// How much of a recording is played, from its first sound.
    pub excerpt: Span,
}

pub(super) struct Trial {
    /// The key of the votes on it.
    pub key: String,
    /// The numbers of its recordings, in the order of their takes.
    recordings: Vec<usize>,
}

impl Trial {
    pub(super) fn kind(&self) -> Kind {
        if self.recordings.len() == 1 { Kind::Rating } else { Kind::Pair }
    }

    /// Its name for this listener, which also gives its place in their order.
    pub(super) fn token(&self, listener: &ListenerId) -> String {
        hash([listener.as_str(), &self.key])
    }

    /// Its recordings, as this listener is offered them.
    pub(super) fn sides(&self, listener: &ListenerId) -> Vec<usize> {
        let mut sides = self.recordings.clone();
        if hash([listener.as_str(), &self.key, "sides"]).as_str() < "8" {
            sides.reverse();
        }
        sides
    }
}

/// A rating of each recording, and a comparison of each two of one scenario and site.
pub(super) fn all(recordings: &[Recording], design: Design) -> Result<Vec<Trial>, Error> {
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    recordings
        .iter()
        .enumerate()
        .for_each(|(number, one)| groups.entry(one.group()).or_default().push(number));
    let pairs = groups
        .values()
        .filter(|_| design.pairs > 0)
        .flat_map(|group| (0..group.len()).flat_map(move |b| (0..b).map(move |a| vec![group[a], group[b]])));
    if pairs.clone().nth(MAX_PAIRS).is_some() {
        return Err(Error::TooManyPairs(MAX_PAIRS));
    }
    let ratings = (0..recordings.len()).filter(|_| design.ratings > 0).map(|number| vec![number]);
    let trial = |numbers: Vec<usize>| Trial {
        key: vote::key(numbers.iter().map(|&number| &recordings[number].clip)),
        recordings: numbers,
    };
    let trials: Vec<Trial> = ratings.chain(pairs).map(trial).collect();
    if trials.is_empty() { Err(Error::NoTrials) } else { Ok(trials) }
}
