//! Scenarios: the sites of a call, the links between them, and who speaks when.
//!
//! `source` is the TOML as it was written. `sites`, `voices`, `conversation`, `faults` and `rooms` each check one part
//! of it and load the files that it names, so nothing can be wrong with a scenario once its call has begun.

mod conversation;
mod faults;
mod fingerprint;
mod rooms;
mod sites;
mod source;
mod voices;

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use proto::Span;

pub use self::rooms::{Echo, Noise, Room};
use self::source::Source;
use super::error::{Cause, FileError};
use super::text::Text;
use super::{Meeting, Trace, Warning};
use crate::examples::EXAMPLES;

const MAX_MEGABYTES: usize = 1;
const DEFAULT_SEED: u64 = 1;
/// The longest call, with room to spare for a working day's.
const MAX_HOURS: usize = 12;
/// The gap between the turns of a paced script.
pub(crate) const PACED_GAP: Span = Span::secs(1);
const MAX_SECONDS: f64 = MAX_HOURS as f64 * 3600.0;

/// A call to hold. A site is known by its index in `sites`, and time 0 is the start of the first turn.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The stem of its file's name.
    pub name: String,
    /// A hash of what its file says, and of the files that it names.
    pub fingerprint: String,
    /// At least two names, each of which can be part of a file's name.
    pub sites: Vec<String>,
    /// One way, from the row's site to the column's.
    pub delay: Vec<Vec<Span>>,
    /// For all that is random in the call.
    pub seed: u64,
    /// The sites that only forward, and never speak.
    pub relays: Vec<usize>,
    /// The sites whose networks drop all UDP.
    pub without_udp: Vec<usize>,
    /// One for each site.
    pub voices: Vec<Voice>,
    /// One for each site.
    pub rooms: Vec<Room>,
    /// Who speaks when.
    pub script: Script,
    /// What the links do to packets besides their `delay`. The rules add up.
    pub links: Vec<LinkRule>,
    /// In the file's order.
    pub kills: Vec<Kill>,
    /// What is doubtful in its file, and in the files that it names.
    pub warnings: Vec<Warning>,
}

/// What one site says.
#[derive(Clone, PartialEq)]
pub struct Voice {
    /// 48 kHz mono, said in order, over and over. There is at least one, and none is empty.
    pub utterances: Arc<[Vec<f32>]>,
}

impl fmt::Debug for Voice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Voice of {} utterances", self.utterances.len())
    }
}

/// Who speaks when.
#[derive(Clone, Debug, PartialEq)]
pub enum Script {
    /// One utterance after another.
    Turns {
        /// The site of each turn, repeats included. There is at least one.
        order: Vec<usize>,
        /// A turn starts this long after its speaker heard the last one end.
        response: Span,
        /// Instead, a turn starts a second after the last one was spoken, heard or not.
        paced: bool,
    },
    /// A real meeting, whose first turn starts at time 0. Each speaker has the site of the same index.
    Meeting(Meeting),
}

/// What some links do to packets for a while. All the links that it matches share its state.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkRule {
    /// The sending site, or `None` for all.
    pub from: Option<usize>,
    /// The receiving site, or `None` for all.
    pub to: Option<usize>,
    /// When the rule holds. An end that was left open is years away, before time 0 or after it.
    pub during: Range<Span>,
    /// Replays a trace, with this moment of it at time 0.
    pub trace: Option<(Replay, Span)>,
    /// Adds random losses.
    pub loss: Option<Gilbert>,
    /// Limits the rate.
    pub bottleneck: Option<Bottleneck>,
    /// Upsets the order of packets.
    pub disorder: Option<Disorder>,
}

/// A trace, as a link replays it.
#[derive(Clone, Debug, PartialEq)]
pub enum Replay {
    /// Adds the trace's losses, and its delay above its own minimum.
    Delays(Arc<Trace>),
    /// Limits the rate.
    Capacity {
        /// The times at which the link can deliver 1500 bytes, in order. It repeats after the last, which is above 0.
        deliveries: Arc<[Span]>,
        /// A packet that would wait longer is dropped. Without it the queue has no end.
        queue: Option<Span>,
    },
}

impl LinkRule {
    /// Whether it applies to a packet that one site sends to another at this time.
    pub(crate) fn holds(&self, from: usize, to: usize, sent: Span) -> bool {
        self.from.is_none_or(|site| site == from)
            && self.to.is_none_or(|site| site == to)
            && self.during.contains(&sent)
    }
}

/// What a rule does to packets after all else, so that they can overtake each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Disorder {
    /// Added to every packet's delay, as by another route.
    pub delay: Span,
    /// The share of packets that are held back, from 0 to 1.
    pub reordered: f64,
    /// For how long. A duplicate comes at most as much later.
    pub reordered_by: Span,
    /// The share that come twice.
    pub duplicated: f64,
}

/// A two-state loss process, stepped every 20 ms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gilbert {
    /// The share of steps that lose their packets, from 0 to 1.
    pub share: f64,
    /// The mean number of such steps in a row, 1 or more.
    pub burst: f64,
}

/// A slow hop behind a drop-tail queue.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bottleneck {
    /// On the wire, headers included.
    pub rate_kbps: f64,
    /// A packet that would wait longer is dropped.
    pub queue: Span,
}

/// A process that dies with no chance to say goodbye.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kill {
    /// When.
    pub at: Span,
    /// Which.
    pub target: Target,
}

/// What a [`Kill`] ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// This site's node.
    Site(usize),
    /// The coordinator.
    Coordinator,
}

impl Scenario {
    /// Reads the file at this path, or else takes the built-in example of this name.
    pub fn find(path: &Path) -> Result<Self, FileError> {
        // A folder does not count: the recordings of an example may well be in one of its name.
        match EXAMPLES.iter().find(|(name, _)| path == Path::new(name) && !path.is_file()) {
            Some((name, text)) => Self::parse(name, text, Path::new("")),
            None if matches!(path.try_exists(), Ok(false)) => {
                Err(FileError::new(path, None, Cause::NoScenario(EXAMPLES.map(|(name, _)| name).join(", "))))
            }
            None => Self::read(path),
        }
    }

    /// Reads and checks a scenario, and every file that it names.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        Self::load(&name, Text::read(path, MAX_MEGABYTES)?, path.parent().unwrap_or(path))
    }

    /// Like [`Self::read`], for a scenario's text. Its paths are relative to `folder`.
    pub fn parse(name: &str, text: &str, folder: &Path) -> Result<Self, FileError> {
        Self::load(name, Text::new(Path::new(name), text.to_owned()), folder)
    }

    /// The files and folders that a scenario's file names, as it writes them. They need not exist.
    pub fn named_paths(path: &Path) -> Result<Vec<PathBuf>, FileError> {
        let text = Text::read(path, MAX_MEGABYTES)?;
        let (_, keys) = Source::parse(&text, path)?;
        Ok(keys.paths().map(|name| name.get_ref().into()).collect())
    }

    fn load(name: &str, text: Text, folder: &Path) -> Result<Self, FileError> {
        let (source, keys) = Source::parse(&text, folder)?;
        let sites = sites::names(&source, &keys.sites)?;
        let delay = sites::delays(&source, &keys)?;
        let relays = source.sites(&sites, &keys.relays)?;
        let without_udp = source.sites(&sites, &keys.without_udp)?;
        let links = faults::links(&source, &keys.link, &sites)?;
        let kills =
            keys.kill.iter().map(|kill| faults::kill(&source, kill, &sites)).collect::<Result<_, _>>()?;
        let voices = voices::voices(&source, keys.conversation.get_ref(), sites.len())?;
        let script = conversation::script(&source, &keys, &sites, &voices)?;
        let seed = keys.seed.unwrap_or(DEFAULT_SEED);
        let rooms = rooms::rooms(&source, &keys, &sites)?;
        faults::warn_of_idle_rules(
            &source,
            &keys.link,
            &links,
            conversation::latest_end(&script, &voices, &delay),
        );
        let fingerprint = fingerprint::of(text.as_str(), &source, &keys);
        let (name, warnings) = (name.to_owned(), text.into_warnings());
        Ok(Self {
            name,
            fingerprint,
            sites,
            delay,
            seed,
            relays,
            without_udp,
            voices,
            rooms,
            script,
            links,
            kills,
            warnings,
        })
    }
}
