//! Names as people type them, which may be too long for protocol 1.

use std::fmt;
use std::str::FromStr;

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::Name;
use crate::limits::{NAME_BYTES, NAME_CHARACTERS};

/// A name of up to [`NAME_CHARACTERS`] in any script, with nothing hidden in it.
///
/// A roster's [`Name`] is its [`short`](Self::short) form, which is all that a first-release node sees.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct DisplayName(String);

/// Text that cannot be a [`DisplayName`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DisplayNameError {
    /// Nothing in it can be seen.
    #[error("a name cannot be empty")]
    Empty,
    /// Past [`NAME_CHARACTERS`].
    #[error("a name has at most {NAME_CHARACTERS} characters; choose a shorter one")]
    TooLong,
    /// A character that cannot be seen, and shapes no letter or emoji.
    #[error("a name cannot hold the invisible character {}; leave it out", .0.escape_unicode())]
    Invisible(char),
}

impl DisplayName {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The same if it fits protocol 1. Otherwise its start, and a hash that keeps it apart from others.
    pub fn short(&self) -> Name {
        self.0.parse().unwrap_or_else(|_| {
            let tail = format!("…{}", HEXLOWER.encode(&digest(&SHA256, self.0.as_bytes()).as_ref()[..3]));
            let head = &self.0[..self.0.floor_char_boundary(NAME_BYTES - tail.len())];
            format!("{head}{tail}").parse().expect("it is short, and its rules are the stricter")
        })
    }
}

impl FromStr for DisplayName {
    type Err = DisplayNameError;

    fn from_str(text: &str) -> Result<Self, DisplayNameError> {
        let text = text.trim();
        let mut follows_a_sign = false;
        for character in text.chars() {
            if is_invisible(character) && !(follows_a_sign && shapes_others(character)) {
                return Err(DisplayNameError::Invisible(character));
            }
            follows_a_sign = !character.is_ascii() || character.is_ascii_digit() || "#*".contains(character);
        }
        let name: String = Vec::from_iter(text.split_whitespace()).join(" ").nfc().collect();
        match name.chars().any(|character| !is_invisible(character) && !is_combining_mark(character)) {
            false => Err(DisplayNameError::Empty),
            true if name.chars().count() > NAME_CHARACTERS => Err(DisplayNameError::TooLong),
            true => Ok(Self(name)),
        }
    }
}

impl TryFrom<String> for DisplayName {
    type Error = DisplayNameError;

    fn try_from(text: String) -> Result<Self, DisplayNameError> {
        text.parse()
    }
}

impl fmt::Display for DisplayName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Name {
    /// What it looks like: the same for names that a reader would take for one (Unicode TS #39).
    pub fn skeleton(&self) -> String {
        let visible: String = self.as_str().nfkc().filter(|&character| !is_invisible(character)).collect();
        unicode_security::skeleton(&Vec::from_iter(visible.split_whitespace()).join(" ")).collect()
    }
}

/// Control characters, Unicode's default ignorable code points, and the blank of Braille.
fn is_invisible(character: char) -> bool {
    character.is_control()
        || matches!(u32::from(character),
            0xad | 0x34f | 0x61c | 0x115f | 0x1160 | 0x17b4 | 0x17b5 | 0x180b..=0x180f | 0x200b..=0x200f
            | 0x2028..=0x202e | 0x2060..=0x206f | 0x2800 | 0x3164 | 0xfe00..=0xfe0f | 0xfeff | 0xffa0
            | 0xfff0..=0xfffb | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a | 0xe0000..=0xe0fff)
}

/// The joiners, variation selectors and tags, which Persian, the Indian scripts and emoji need.
fn shapes_others(character: char) -> bool {
    matches!(u32::from(character), 0x180b..=0x180f | 0x200c | 0x200d | 0xfe00..=0xfe0f | 0xe0020..=0xe01ef)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> Result<DisplayName, DisplayNameError> {
        text.parse()
    }

    #[test]
    fn a_long_name_has_a_short_form_of_its_own_that_protocol_1_takes() {
        let [one, other] = ["ก", "ข"].map(|last| name(&format!("{}{last}", "สม".repeat(12))).unwrap());
        assert_eq!(one.as_str().chars().count(), 25);
        assert_ne!(one.short(), other.short());
        assert!(one.short().as_str().starts_with("สมสม") && one.short().as_str().len() <= NAME_BYTES);
        assert_eq!(name(" Sa\u{303}o\u{a0} Paulo ").unwrap().short().as_str(), "São Paulo");
        assert_eq!(name(&"😀".repeat(NAME_CHARACTERS + 1)), Err(DisplayNameError::TooLong));
    }

    #[test]
    fn nothing_invisible_passes_but_what_shapes_a_letter_or_an_emoji() {
        for text in [
            "\u{3164}",
            "\u{2800}",
            "\u{200d}",
            "\u{301}",
            "os\u{ad}lo",
            "oslo\u{200c}",
            "a\u{e0041}",
            "a\nb",
        ] {
            assert!(name(text).is_err(), "{text:?}");
        }
        for text in ["علی\u{200c}رضا", "👩\u{200d}🚀", "❤\u{fe0f}", "1\u{fe0f}\u{20e3}", "東京"]
        {
            assert_eq!(name(text).unwrap().short().as_str(), text);
        }
    }

    #[test]
    fn names_that_look_alike_have_one_skeleton() {
        let skeleton = |text: &str| text.parse::<Name>().unwrap().skeleton();
        for double in ["\u{43e}slo west", "osIo west", "ｏslo  west", "os\u{ad}lo\u{a0}west"] {
            assert_eq!(skeleton(double), skeleton("oslo west"), "{double}");
        }
        assert_ne!(skeleton("José"), skeleton("Jose"));
    }
}
