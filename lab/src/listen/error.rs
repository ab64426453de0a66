//! Why a test cannot start, and why a listener's request is refused.

use std::io;
use std::path::{Path, PathBuf};

use audio::AudioFileError;

use super::vote::{MAX_COMMENT_CHARACTERS, MAX_NAME_CHARACTERS, MAX_VOTES};

/// Why a test, or its results, cannot be had.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The system refused a file or a folder.
    #[error("{0:?}: {1}; check the path and its permissions")]
    File(PathBuf, io::Error),
    /// A `run.json` cannot be understood.
    #[error(
        "{0:?} is damaged, or from another version of turnwise; hold its call again with `lab run --out`"
    )]
    Card(PathBuf),
    /// A recording cannot be read.
    #[error(transparent)]
    Audio(#[from] AudioFileError),
    /// There is nothing to listen to.
    #[error("{0:?} holds no recordings; make some with `turnwise lab run SCENARIO --out DIR`")]
    NoRecordings(PathBuf),
    /// The design leaves nothing to ask.
    #[error("there is nothing to ask; allow some --ratings, or some --pairs of two runs of one scenario")]
    NoTrials,
    /// Far more pairs than any panel could compare.
    #[error("the runs make more than {0} pairs; test fewer runs, or give --pairs 0")]
    TooManyPairs(usize),
    /// Another process has the votes.
    #[error("{0:?} is in use by another `lab listen`; stop that one first")]
    InUse(PathBuf),
    /// The votes are in a format that is yet to come.
    #[error("{0:?} holds votes from a later version of turnwise; use that version")]
    LaterVersion(PathBuf),
    /// Not one vote can be read in the file.
    #[error("{0:?} is not a file of votes in UTF-8; restore it, or move it away")]
    NotVotes(PathBuf),
}

impl Error {
    pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |cause| Self::File(path.to_owned(), cause)
    }
}

/// What a listener is told. None of it names a file, which could give a condition away.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    /// The request lacks the key of the link, or has another.
    #[error("this link is incomplete or out of date; ask whoever runs the test for the whole link")]
    WrongKey,
    /// Perhaps the recordings have changed since the page asked.
    #[error("there is no such trial; reload the page")]
    UnknownTrial,
    /// A rating for a pair, or the reverse.
    #[error("that answer does not fit the question; reload the page")]
    WrongAnswer,
    /// Too much was typed.
    #[error(
        "a name has at most {MAX_NAME_CHARACTERS} characters and a comment {MAX_COMMENT_CHARACTERS}; shorten it"
    )]
    TooLong,
    /// No more votes are taken.
    #[error("this test has its {MAX_VOTES} votes; tell whoever runs it")]
    Full,
    /// The disk refused.
    #[error("the vote could not be saved ({0}); tell whoever runs the test")]
    NotSaved(io::Error),
    /// A file is no longer what it was at the start.
    #[error("this recording has changed; ask whoever runs the test to restart it")]
    Changed,
    /// The results name the conditions.
    #[error("the results are shown to those who have finished the test")]
    Unfinished,
}
