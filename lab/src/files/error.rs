//! The file readers' errors.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use audio::AudioFileError;

/// A refused file. It prints on one line as `file:line: cause; way out`.
#[derive(Debug, thiserror::Error)]
pub struct FileError {
    path: PathBuf,
    line: Option<usize>,
    cause: Box<Cause>,
}

impl FileError {
    pub(super) fn new(path: &Path, line: Option<usize>, cause: Cause) -> Self {
        Self { path: path.to_owned(), line, cause: Box::new(cause) }
    }

    pub(super) fn is_unreadable(&self) -> bool {
        matches!(*self.cause, Cause::Unreadable(_))
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&located(&self.path, self.line, &self.cause))
    }
}

/// `file:line: message`. Paths and parsers' messages repeat the file's own text, so all of it is escaped.
pub(super) fn located(path: &Path, line: Option<usize>, message: &dyn fmt::Display) -> String {
    let line = line.map(|line| format!(":{line}")).unwrap_or_default();
    escaped(&format!("{}{line}: {message}", path.display()))
}

/// Text with escapes for the characters that steer a terminal, break a line or turn the direction of text.
pub fn escaped(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                shown.extend(character.escape_unicode());
            }
            _ if character.is_control() => shown.extend(character.escape_debug()),
            _ => shown.push(character),
        }
    }
    shown
}

/// A piece of a file in a message: in quotes, and cut if it is long.
#[derive(Debug)]
pub(super) struct Quote(String);

impl From<&str> for Quote {
    fn from(text: &str) -> Self {
        Self(shortened(text, 70))
    }
}

impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0)
    }
}

pub(super) fn shortened(text: &str, characters: usize) -> String {
    text.char_indices()
        .nth(characters)
        .map_or_else(|| text.to_owned(), |(cut, _)| format!("{}…", &text[..cut]))
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    // Any file.
    #[error("{0}; check the path and its permissions")]
    Unreadable(io::Error),
    #[error("the gzip data is damaged ({0}); copy or compress the file again")]
    Gzip(io::Error),
    #[error("this is not a text file; save it as plain text or CSV, in UTF-8")]
    NotText,
    #[error("there is more than {0} MB of text; check that this is the right file, or shorten it")]
    TooLarge(usize),
    #[error("there are more than {limit} {what}; use fewer")]
    TooMany { limit: usize, what: &'static str },
    #[error("{found} is not {wanted}")]
    NotA { found: Quote, wanted: &'static str },
    #[error("{0} may mark thousands or decimals; write no thousands mark, and one kind of decimal mark")]
    AmbiguousNumber(Quote),
    #[error("{0} appears twice; rename or remove one")]
    Duplicate(Quote),
    #[error("there is no site {name}; the sites are {known}")]
    UnknownSite { name: Quote, known: String },
    #[error("{what} has length {found}, but there are {sites} sites; give it an entry for each site")]
    Ragged { what: String, found: usize, sites: usize },

    // Matrices.
    #[error("no header names the rows; put the sites' names in the first row and in the first column")]
    NoHeader,
    #[error("column {0} has no name; name its site, or remove it")]
    UnnamedColumn(usize),
    #[error("this row has a delay, but no site; name it, or remove the row")]
    UnnamedRow,

    // Traces.
    #[error("the trace is empty: no packet in it arrived; give a delay a line, ping's output or irtt's JSON")]
    EmptyTrace,
    #[error("this table has several columns, and none stands out as the delays; call only that one delay_ms")]
    SeveralColumns,
    #[error("a second run of ping starts here; keep one run in a file")]
    SecondPing,
    #[error("{0} is a second host; keep one host in a file")]
    SecondHost(Quote),
    #[error("this log has only a summary, and no packet's time; run ping, fping or irtt without -q")]
    OnlySummary,
    #[error("this is not irtt's JSON ({0}); record it with `irtt client -o FILE`")]
    NotIrtt(String),
    #[error("irtt recorded no one-way delays; run its client with `--tstamp=both --clock=both`")]
    NoOneWayDelays,

    // Meetings.
    #[error("this is not an RTTM turn; write `SPEAKER recording 1 START LENGTH <NA> <NA> NAME <NA> <NA>`")]
    NotRttm,
    #[error("recording {0} follows another; keep one meeting in a file")]
    SecondRecording(Quote),
    #[error("nobody speaks in this meeting; add SPEAKER lines")]
    EmptyMeeting,

    // Votes.
    #[error("there is no column {0}; name it in the header, as docs/algorithms.md describes")]
    MissingColumn(&'static str),
    #[error("there are fewer than two trace sets; add votes from another, so that each can be tested unseen")]
    TooFewSets,

    // Scenarios.
    #[error("{0}; docs/files.md describes the format")]
    Toml(String),
    #[error("a backslash in double quotes starts an escape; write a path with / or in single quotes")]
    Backslash,
    #[error("there is no such file; check the path, or name one of the examples: {0}")]
    NoScenario(String),
    /// A file that the scenario names cannot be opened, or is one too many.
    #[error("{0}")]
    Named(FileError),
    #[error("{0}")]
    Audio(AudioFileError),
    #[error("{0} holds no sound; give it files of speech, such as WAV, MP3 or M4A")]
    NoSpeech(Quote),
    #[error("{0} cannot name a file; use 1 to 64 bytes, no outer spaces, and none of .. / \\ : * ? \" < > |")]
    SiteName(Quote),
    #[error("a call needs two sites; add another")]
    LoneSite,
    #[error("{key} is {value}; write a number from {least} to {most}")]
    OutOfRange { key: &'static str, value: f64, least: f64, most: f64 },
    #[error("this noise has no sound; give it a file, or a kind: fan, keyboard, chatter or traffic")]
    NoNoise,
    #[error("this recording is silent, so it cannot be brought to level_db; name another")]
    SilentNoise,
    #[error("{0} and {1} are both given; keep one of them")]
    Both(&'static str, &'static str),
    #[error("{0} is missing; add it, or {1}")]
    Neither(&'static str, &'static str),
    #[error("{0} does nothing without {1}; add that, or remove this")]
    Without(&'static str, &'static str),
    #[error("the matrix has no delay between {0} and {1}; measure it, or choose other sites")]
    Unmeasured(Quote, Quote),
    #[error("the rule ends before it starts; make until_s later than from_s")]
    NeverHolds,
    #[error("nobody speaks; name at least one site in order")]
    EmptyOrder,
    #[error("{0} is a relay, and cannot speak; take it out of relays, or give its turns to another site")]
    RelaySpeaks(Quote),
    #[error("the meeting has {speakers} speakers for {sites} sites, so {left_out} has none; add sites")]
    TooManySpeakers { speakers: usize, sites: usize, left_out: Quote },
    #[error("\"coordinator\" is also the name of a site; rename the site")]
    AmbiguousTarget,
}

impl Cause {
    pub(super) fn unknown_site(name: &str, sites: &[String]) -> Self {
        Self::UnknownSite { name: name.into(), known: shortened(&sites.join(", "), 200) }
    }
}
