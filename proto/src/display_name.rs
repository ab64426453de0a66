//! Names as people type them, and as they look.

use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::{Name, NameError};

/// A [`Name`] that was parsed from what somebody typed: its spaces and accents are normalized, and nothing is hidden
/// in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DisplayName(Name);

impl FromStr for DisplayName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let text = text.trim();
        let mut follows_a_sign = false;
        for character in text.chars() {
            if is_invisible(character) && !(follows_a_sign && shapes_others(character)) {
                return Err(NameError::Invisible(character));
            }
            follows_a_sign = !character.is_ascii() || character.is_ascii_digit() || "#*".contains(character);
        }
        let name: String = Vec::from_iter(text.split_whitespace()).join(" ").nfc().collect();
        match name.chars().any(|character| !is_invisible(character) && !is_combining_mark(character)) {
            true => name.parse().map(Self),
            false => Err(NameError::Empty),
        }
    }
}

impl From<DisplayName> for Name {
    fn from(typed: DisplayName) -> Self {
        typed.0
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
    use crate::limits::NAME_CHARACTERS;

    fn name(text: &str) -> Result<Name, NameError> {
        text.parse::<DisplayName>().map(Name::from)
    }

    #[test]
    fn spaces_and_accents_are_normalized_and_the_length_is_counted_in_characters() {
        assert!(name(&"😀".repeat(NAME_CHARACTERS)).is_ok());
        assert_eq!(name(" Sa\u{303}o\u{a0} Paulo ").unwrap().as_str(), "São Paulo");
        assert_eq!(name(&"😀".repeat(NAME_CHARACTERS + 1)), Err(NameError::TooLong));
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
            assert_eq!(name(text).unwrap().as_str(), text);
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
