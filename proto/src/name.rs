//! The names of people and rooms.

use std::fmt;
use std::str::FromStr;

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::limits::{NAME_CHARACTERS, SHORT_NAME_BYTES};

/// A short line of text that cannot steer a terminal or a log. Pages and file names must still escape it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

/// Text that cannot be a [`Name`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// Nothing, or only spaces.
    #[error("a name cannot be empty")]
    Empty,
    /// Past [`NAME_CHARACTERS`].
    #[error("a name has at most {NAME_CHARACTERS} characters; choose a shorter one")]
    TooLong,
    /// A control character, or one that is invisible or turns the text around.
    #[error("a name cannot hold the invisible character {}; leave it out", .0.escape_unicode())]
    Invisible(char),
}

impl Name {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The same if it fits [`SHORT_NAME_BYTES`]. Otherwise its start, and a hash that keeps it apart from others.
    ///
    /// Files are named by it, a node's key file too, and invites name rooms by it. So it must never change.
    pub fn short(&self) -> Self {
        if self.0.len() <= SHORT_NAME_BYTES {
            return self.clone();
        }
        let tail = format!("…{}", HEXLOWER.encode(&digest(&SHA256, self.0.as_bytes()).as_ref()[..3]));
        Self(format!("{}{tail}", &self.0[..self.0.floor_char_boundary(SHORT_NAME_BYTES - tail.len())]))
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let invisible = |c: &char| {
            c.is_control()
                || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
        };
        let text = text.trim();
        match text.chars().find(invisible) {
            _ if text.is_empty() => Err(NameError::Empty),
            _ if text.chars().count() > NAME_CHARACTERS => Err(NameError::TooLong),
            Some(character) => Err(NameError::Invisible(character)),
            None => Ok(Self(text.to_owned())),
        }
    }
}

impl TryFrom<String> for Name {
    type Error = NameError;

    fn try_from(text: String) -> Result<Self, NameError> {
        text.parse()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{decode, encode};

    #[test]
    fn a_name_is_any_visible_text() {
        assert_eq!(" São Paulo ".parse::<Name>().unwrap().as_str(), "São Paulo");
        assert_eq!("  ".parse::<Name>(), Err(NameError::Empty));
        assert_eq!("x".repeat(NAME_CHARACTERS + 1).parse::<Name>(), Err(NameError::TooLong));
        assert_eq!("a\u{202e}b".parse::<Name>(), Err(NameError::Invisible('\u{202e}')));
    }

    #[test]
    fn a_long_name_has_a_short_form_of_its_own() {
        let [one, other] =
            ["ก", "ข"].map(|last| format!("{}{last}", "สม".repeat(12)).parse::<Name>().unwrap());
        assert_eq!(one.as_str().chars().count(), 25);
        assert_ne!(one.short(), other.short());
        assert!(one.short().as_str().starts_with("สมสม") && one.short().as_str().len() <= SHORT_NAME_BYTES);
    }

    #[test]
    fn a_name_from_the_wire_is_checked_too() {
        assert!(decode::<Name>(&encode(&"oslo")).is_ok());
        assert!(decode::<Name>(&encode(&"oslo\x1b[2J")).is_err());
    }
}
