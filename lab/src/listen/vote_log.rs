//! The file of votes: a line of JSON for each, only ever added to.

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use audio::owner_only;
use serde::{Deserialize, Serialize};

use super::error::Error;
use super::vote::{ListenerId, Vote};
use crate::files::bounded;

/// The file's name in a test's folder.
pub const VOTES: &str = "votes.jsonl";
const VERSION: u32 = 1;
const MAX_MEGABYTES: usize = 256;

#[derive(Serialize, Deserialize)]
struct Line<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

/// All that listeners have said.
#[derive(Debug, Default)]
pub struct Votes {
    pub(super) all: Vec<Vote>,
    /// The numbers of the lines that were passed over, such as one that a crash cut short.
    pub unreadable: Vec<usize>,
}

impl Votes {
    /// Reads the votes in a test's folder, even while the test goes on.
    pub fn read(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(VOTES);
        match File::open(&path).and_then(|file| bounded(file, MAX_MEGABYTES)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound && folder.is_dir() => Ok(Self::default()),
            bytes => Self::parse(&path, &bytes.map_err(Error::at(&path))?),
        }
    }

    fn parse(path: &Path, bytes: &[u8]) -> Result<Self, Error> {
        let (mut votes, mut seen) = (Self::default(), BTreeSet::new());
        // An editor may have added a byte-order mark, and files that were joined may have several.
        let lines = bytes
            .split(|&byte| byte == b'\n')
            .map(|line| line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line));
        for (line, number) in lines.zip(1..).filter(|(line, _)| !line.trim_ascii().is_empty()) {
            if serde_json::from_slice(line).is_ok_and(|line: Line<()>| line.version > VERSION) {
                return Err(Error::LaterVersion(path.to_owned()));
            }
            let vote = serde_json::from_slice(line).ok().map(|line: Line<Vote>| line.content);
            match vote.filter(|vote| vote.heard.len() == vote.answer.kind().clips()) {
                Some(vote) if seen.insert((vote.listener.clone(), vote.key())) => votes.all.push(vote),
                Some(_) => {}
                None => votes.unreadable.push(number),
            }
        }
        let is_foreign = votes.is_empty() && votes.unreadable.len() > 1;
        if is_foreign { Err(Error::NotVotes(path.to_owned())) } else { Ok(votes) }
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn of(&self, listener: &ListenerId) -> impl Iterator<Item = &Vote> {
        self.all.iter().filter(move |vote| vote.listener == *listener)
    }
}

/// The one writer of the file.
pub(super) struct VoteLog {
    file: File,
    /// Keeps other writers out. On Windows a lock on the votes themselves would keep readers out too.
    _lock: File,
    votes: Votes,
    /// Whether the file may end in the middle of a line, which the next vote must not join.
    torn: bool,
}

impl VoteLog {
    pub(super) fn open(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(VOTES);
        let lock = owner_only::create(&path.with_extension("lock")).map_err(Error::at(folder))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(path.clone()),
            TryLockError::Error(cause) => Error::at(folder)(cause),
        })?;
        let file = owner_only::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&path)
            .map_err(Error::at(&path))?;
        owner_only::restrict(&file).map_err(Error::at(&path))?;
        let bytes = bounded(&file, MAX_MEGABYTES).map_err(Error::at(&path))?;
        // A new file is on disk only once its folder is.
        #[cfg(unix)]
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(Error::at(folder))?;
        let torn = bytes.last().is_some_and(|&byte| byte != b'\n');
        Ok(Self { file, _lock: lock, votes: Votes::parse(&path, &bytes)?, torn })
    }

    pub(super) fn votes(&self) -> &Votes {
        &self.votes
    }

    pub(super) fn append(&mut self, vote: Vote) -> io::Result<()> {
        let line = serde_json::to_string(&Line { version: VERSION, content: &vote })?;
        let start = if std::mem::replace(&mut self.torn, true) { "\n" } else { "" };
        self.file.write_all(format!("{start}{line}\n").as_bytes())?;
        self.file.sync_data()?;
        self.torn = false;
        self.votes.all.push(vote);
        Ok(())
    }
}
