//! The file readers' warnings.

use std::fmt;
use std::path::Path;

use super::error::{Quote, located};

/// A doubt about a file that was read all the same. It prints on one line, like a [`FileError`](super::FileError).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(String);

impl Warning {
    pub(super) fn new(path: &Path, line: Option<usize>, doubt: Doubt) -> Self {
        Self(located(path, line, &doubt))
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Doubt {
    // Matrices.
    #[error(
        "{0} is 0 ms from {1}; write its delay, or leave the cell of a table empty if it was not measured"
    )]
    ZeroDelay(Quote, Quote),
    #[error("one half of the table is all 0, and is taken as not measured; leave its cells empty to say so")]
    ZeroTriangle,
    #[error("every delay is under 1 ms; if these are seconds, write milliseconds")]
    TinyDelays,
    #[error("these sites have a row or a column, but not both: {0}; if a name is misspelt, correct it")]
    OneSided(String),
    #[error(
        "the corner {0} is taken to say that rows receive; write \"From \\ To\" or \"To \\ From\" to be sure"
    )]
    RowsReceive(Quote),
    #[error("a pair is listed again, and its median is used; list each pair once to choose otherwise")]
    RepeatedPair,

    // Traces.
    #[error("the period is not known, so {0} ms is assumed; to set it, add a line such as `# period_ms=20`")]
    AssumedPeriod(f64),
    #[error("the summary counts {stated} {what}, but the log has {found}; check that the log is whole")]
    Miscount { what: &'static str, stated: usize, found: usize },
    #[error(
        "this line is neither a reply nor a known loss, and is passed over ({0} in all); keep ping's summary"
    )]
    UnknownLine(usize),
    #[error("this packet's number has come before, so it is passed over; keep one run in a file")]
    RepeatedNumber,
    #[error(
        "these commas are taken as decimal ones; if they part columns, add a header such as `seq,delay_ms`"
    )]
    DecimalCommas,
    #[error("the run before this one lists no packets, and is passed over; keep one run in a file")]
    EarlierRun,
    #[error("this spreadsheet's error is passed over like a comment; write a delay, or -1 for a lost packet")]
    ErrorCell,
    #[error("no header names the delays, so column {0} is taken for them; add one, such as `seq,delay_ms`")]
    GuessedColumn(usize),
    #[error(
        "these numbers never fall, and are taken as delays; if it is a Mahimahi trace, end its name in .up"
    )]
    MayBeCapacity,
    #[error(
        "these numbers never fall, and are taken as a Mahimahi trace; if they are delays, add `# period_ms=20`"
    )]
    MayBeDelays,

    // Votes.
    #[error(
        "nobody voted on this comparison, so it counts as undecided ({0} in all); add its votes, or remove it"
    )]
    NoVotes(usize),

    // Scenarios.
    #[error("this rule does nothing: {0}")]
    IdleRule(&'static str),
    #[error(
        "these are not audio files by their names, and are passed over: {0}; convert them, or move them away"
    )]
    NotAudio(String),
    #[error("a file is passed over: {0}")]
    PassedOver(String),
    #[error("{0} is damaged, and parts of it are passed over ({1} in all); export it again")]
    DamagedAudio(Quote, usize),
}
