//! A vote. It says all that results need of what was heard, so it outlives the recordings.

use serde::{Deserialize, Serialize};

use crate::study::{Choices, SiteFeatures};

/// Keeps the file of votes under about 100 MB.
pub(super) const MAX_VOTES: usize = 50_000;
pub(super) const MAX_NAME_CHARACTERS: usize = 64;
pub(super) const MAX_COMMENT_CHARACTERS: usize = 300;

/// What a trial asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Rating = 1,
    Pair,
}

impl Kind {
    pub(super) const ALL: [Self; 2] = [Self::Rating, Self::Pair];

    pub(super) fn clips(self) -> usize {
        self as usize
    }
}

/// 128 random bits in hex, which a listener's browser makes up and keeps.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ListenerId(String);

impl ListenerId {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for ListenerId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_id = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_id.then_some(Self(text)).ok_or("a listener's id is 32 hexadecimal digits")
    }
}

/// One of the five grades of ITU-T P.800, or the better of two recordings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Answer {
    Bad = 1,
    Poor,
    Fair,
    Good,
    Excellent,
    First,
    Same,
    Second,
}

impl Answer {
    pub(super) fn score(self) -> Option<u8> {
        (self.kind() == Kind::Rating).then_some(self as u8)
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::First | Self::Same | Self::Second => Kind::Pair,
            _ => Kind::Rating,
        }
    }
}

/// What one site heard in one run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Clip {
    pub choices: Choices,
    /// A hash of the run's choices and sound. A run that is held again, and sounds different, is a new take.
    pub take: String,
    pub site: String,
    /// Only if the listener was offered the whole call.
    pub features: Option<SiteFeatures>,
}

/// The same for the same clips, in any order.
pub(super) fn key<'a>(clips: impl Iterator<Item = &'a Clip>) -> String {
    let mut keys: Vec<_> = clips.map(|clip| format!("{}/{}/", clip.take, clip.site)).collect();
    keys.sort();
    keys.concat()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Vote {
    pub listener: ListenerId,
    pub name: String,
    pub answer: Answer,
    pub comment: String,
    /// One clip or two, in the order in which they were offered.
    pub heard: Vec<Clip>,
}

impl Vote {
    pub(super) fn key(&self) -> String {
        key(self.heard.iter())
    }
}
