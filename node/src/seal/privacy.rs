//! What a user is told of a call's privacy: its safety code, and who has no usable key.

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
    /// The names of participants whom the coordinator lists with no usable key. They neither hear nor are heard.
    pub keyless: Vec<String>,
}

impl Privacy {
    /// What the user must be told, if anybody is without a key.
    pub fn warning(&self) -> Option<String> {
        const MOST_NAMED: usize = 5;
        let (named, others) = self.keyless.split_at(self.keyless.len().min(MOST_NAMED));
        let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        (!named.is_empty()).then(|| {
            format!("{}{more} cannot hear you or be heard, for want of a usable encryption key; ask them to join again", named.join(", "))
        })
    }
}
