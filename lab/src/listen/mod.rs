//! A blind listening test of the lab's recordings: ratings after Sun (2004), chapter 10, and paired
//! comparisons after Huang (2009), section 4.6.
//!
//! A listener's trials, their order and their sides follow from a hash of the listener's random id and the
//! sound. So the votes are all that is kept, and a listener can go on after any reload or restart.

mod error;
mod key;
mod recording;
mod results;
mod tables;
#[cfg(test)]
mod tests;
mod trial;
mod vote;
mod vote_log;

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use error::Error;
pub(crate) use error::Refusal;
pub(crate) use key::Key;
use recording::Recording;
pub use results::Results;
pub use trial::Design;
use trial::Trial;
pub(crate) use vote::ListenerId;
use vote::{Answer, Kind, MAX_COMMENT_CHARACTERS, MAX_NAME_CHARACTERS, MAX_VOTES, Vote};
use vote_log::VoteLog;
pub use vote_log::{VOTES, Votes};

/// A test under way, in a folder that `lab run --out` wrote.
pub struct Test {
    design: Design,
    recordings: Vec<Recording>,
    trials: Vec<Trial>,
    vote_log: VoteLog,
    /// What a listener's page must send with each request.
    pub(crate) key: Key,
}

/// All that a listener's page is told.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Progress {
    done: usize,
    total: usize,
    next: Option<Question>,
}

impl Progress {
    pub(crate) fn is_finished(&self) -> bool {
        self.next.is_none()
    }
}

#[derive(Debug, PartialEq, Serialize)]
struct Question {
    /// Means nothing to anybody else, and differs for each listener.
    trial: String,
    kind: Kind,
}

/// What a listener's page sends.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ballot {
    trial: String,
    answer: Answer,
    #[serde(default)]
    name: String,
    #[serde(default)]
    comment: String,
}

impl Test {
    /// Finds the recordings in a folder, and takes over its votes so far.
    pub fn open(folder: &Path, design: Design) -> Result<Self, Error> {
        let recordings = recording::find(folder, design.excerpt)?;
        let trials = trial::all(&recordings, design)?;
        let vote_log = VoteLog::open(folder)?;
        Ok(Self { design, recordings, trials, vote_log, key: Key::of_listeners(folder)? })
    }

    /// The votes so far.
    pub fn votes(&self) -> &Votes {
        self.vote_log.votes()
    }

    /// How many recordings there are to rate, and pairs to compare.
    pub fn size(&self) -> [usize; 2] {
        Kind::ALL.map(|kind| self.trials.iter().filter(|trial| trial.kind() == kind).count())
    }

    /// How many recordings are longer than their excerpts.
    pub fn cut_short(&self) -> usize {
        self.recordings.iter().filter(|recording| recording.is_cut_short).count()
    }

    pub(crate) fn progress(&self, listener: &ListenerId) -> Progress {
        let done = self.votes().of(listener).count();
        let left = self.left_for(listener);
        let next = left.first().map(|trial| Question { trial: trial.token(listener), kind: trial.kind() });
        Progress { done, total: done + left.len(), next }
    }

    /// The recording on one side of a trial.
    pub(crate) fn recording(
        &self,
        listener: &ListenerId,
        token: &str,
        side: usize,
    ) -> Result<&Recording, Refusal> {
        let sides = self.trial(listener, token)?.sides(listener);
        Ok(&self.recordings[*sides.get(side).ok_or(Refusal::UnknownTrial)?])
    }

    /// Once this succeeds, the vote is on disk. Of a listener's votes on one trial, the first counts.
    pub(crate) fn vote(&mut self, listener: &ListenerId, ballot: Ballot) -> Result<(), Refusal> {
        let trial = self.trial(listener, &ballot.trial)?;
        let (name, comment) = (ballot.name.trim().to_owned(), ballot.comment.trim().to_owned());
        if ballot.answer.kind() != trial.kind() {
            return Err(Refusal::WrongAnswer);
        } else if name.chars().count() > MAX_NAME_CHARACTERS
            || comment.chars().count() > MAX_COMMENT_CHARACTERS
        {
            return Err(Refusal::TooLong);
        } else if self.votes().of(listener).any(|vote| vote.key() == trial.key) {
            return Ok(());
        } else if self.votes().len() >= MAX_VOTES {
            return Err(Refusal::Full);
        }
        let heard =
            trial.sides(listener).into_iter().map(|side| self.recordings[side].clip.clone()).collect();
        let vote = Vote { listener: listener.clone(), name, answer: ballot.answer, comment, heard };
        self.vote_log.append(vote).map_err(Refusal::NotSaved)
    }

    fn trial(&self, listener: &ListenerId, token: &str) -> Result<&Trial, Refusal> {
        self.trials.iter().find(|trial| trial.token(listener) == token).ok_or(Refusal::UnknownTrial)
    }

    /// In order. Ratings come first, so that the task changes only once.
    fn left_for(&self, listener: &ListenerId) -> Vec<&Trial> {
        let left = |(kind, quota): (Kind, usize)| {
            let votes = self.votes().of(listener).filter(|vote| vote.answer.kind() == kind);
            let answered: BTreeSet<String> = votes.map(Vote::key).collect();
            let mut left: Vec<_> = self
                .trials
                .iter()
                .filter(|trial| trial.kind() == kind && !answered.contains(&trial.key))
                .collect();
            left.sort_by_cached_key(|trial| trial.token(listener));
            left.into_iter().take(quota.saturating_sub(answered.len()))
        };
        Kind::ALL.into_iter().zip([self.design.ratings, self.design.pairs]).flat_map(left).collect()
    }
}
