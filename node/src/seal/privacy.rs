//! What a user is told of a call's privacy: its safety code, and who keeps it from being end to end.

use std::fmt;

use proto::SealingKey;
use ring::digest::{SHA256, digest};

/// Thirty digits that are the same for all who are shown the same people with the same keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SafetyCode([u32; 6]);

impl SafetyCode {
    /// Of everybody who can hear, the node itself included.
    pub(super) fn of<'a>(people: impl Iterator<Item = (&'a str, Option<SealingKey>)>) -> Self {
        let entry = |(name, key): (&str, Option<SealingKey>)| {
            digest(&SHA256, &[&key.map_or([0; 32], |key| key.0), name.as_bytes()].concat()).as_ref().to_vec()
        };
        let mut entries: Vec<_> = people.map(entry).collect();
        entries.sort();
        let hash = digest(&SHA256, &[b"turnwise safety code 1".to_vec(), entries.concat()].concat());
        let group = |index: usize| {
            hash.as_ref()[5 * index..][..5]
                .iter()
                .fold(0, |sum, &byte| (sum << 8 | u32::from(byte)) % 100_000)
        };
        Self(std::array::from_fn(group))
    }
}

impl fmt::Display for SafetyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|group| format!("{group:05}")).join(" "))
    }
}

/// How private a call is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Privacy {
    /// People compare it by voice, to be sure that the coordinator has slipped nobody in.
    pub safety_code: SafetyCode,
    /// The names of those who cannot open sealed speech. With none, the call is end to end.
    pub outsiders: Vec<String>,
    /// Whether the coordinator is of the first release, which passes no keys on.
    pub old_coordinator: bool,
    /// Whether this node seals even so.
    pub required: bool,
}

impl Privacy {
    /// What the user must be told, unless the call is end to end.
    pub fn warning(&self) -> Option<String> {
        const NAMED: usize = 5;
        let mut who = self
            .outsiders
            .get(..self.outsiders.len().min(NAMED))
            .filter(|names| !names.is_empty())?
            .join(", ");
        if self.outsiders.len() > NAMED {
            who += &format!(" and {} more", self.outsiders.len() - NAMED);
        }
        let cause =
            if self.old_coordinator { "the coordinator is too old for" } else { "their software lacks" };
        Some(match (self.required, self.old_coordinator) {
            (true, _) => format!("{who} cannot hear you: you require end-to-end encryption, and {cause} it"),
            (false, true) => {
                "not end to end, because the coordinator is too old: servers could listen".into()
            }
            (false, false) => {
                format!("not end to end, because of {who}: {cause} it, so servers could listen")
            }
        })
    }
}
