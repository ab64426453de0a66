//! What a letter says: a kind in one byte, a number in four, and then its content.

use proto::Span;
use proto::meeting::ChatText;

/// The length of a speech key's secret.
pub(super) const SECRET_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Note {
    /// A key that its sender's speech is or will be sealed with: its id and its secret.
    Key(u32, [u8; SECRET_BYTES]),
    /// The key of this id has come.
    KeyAck(u32),
    /// A message of chat. Its content is `after` and `age`, in four bytes each, and then the text.
    Chat(Line),
    /// All chat up to this number has come.
    ChatAck(u32),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Line {
    /// It counts its sender's messages from 1.
    pub number: u32,
    /// The number of the one that must have come before it, or 0.
    pub after: u32,
    /// How long ago it was written, in whole ms.
    pub age: Span,
    pub text: ChatText,
}

impl Note {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (kind, number, content) = match self {
            Self::Key(id, secret) => (0, id, secret.to_vec()),
            Self::KeyAck(id) => (1, id, Vec::new()),
            Self::Chat(Line { number, after, age, text }) => (
                2,
                number,
                [&after.to_be_bytes(), &(age.as_ms() as u32).to_be_bytes(), text.as_str().as_bytes()]
                    .concat(),
            ),
            Self::ChatAck(number) => (3, number, Vec::new()),
        };
        [&[kind], &number.to_be_bytes()[..], &content].concat()
    }

    /// None for a kind that this build does not know.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (kind, rest) = bytes.split_first()?;
        let (number, content) = split_number(rest)?;
        match kind {
            0 => Some(Self::Key(number, content.try_into().ok()?)),
            1 => Some(Self::KeyAck(number)),
            2 => {
                let (after, content) = split_number(content)?;
                let (age, text) = split_number(content)?;
                let text = str::from_utf8(text).ok()?.parse().ok()?;
                Some(Self::Chat(Line { number, after, age: Span::ms(age.into()), text }))
            }
            3 => Some(Self::ChatAck(number)),
            _ => None,
        }
    }
}

fn split_number(bytes: &[u8]) -> Option<(u32, &[u8])> {
    bytes.split_first_chunk().map(|(number, rest)| (u32::from_be_bytes(*number), rest))
}
