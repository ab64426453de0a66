//! What a letter says: a kind in one byte, a number in four, and then its content.

/// The length of a speech key's secret.
pub(super) const SECRET_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Note {
    /// A key that its sender's speech is or will be sealed with: its id and its secret.
    Key(u32, [u8; SECRET_BYTES]),
    /// The key of this id has come.
    KeyAck(u32),
}

impl Note {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (kind, number, content): (u8, _, &[u8]) = match self {
            Self::Key(id, secret) => (0, id, secret),
            Self::KeyAck(id) => (1, id, &[]),
        };
        [&[kind], &number.to_be_bytes()[..], content].concat()
    }

    /// None for a kind that this build does not know.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (kind, rest) = bytes.split_first()?;
        let (number, content) =
            rest.split_first_chunk().map(|(number, rest)| (u32::from_be_bytes(*number), rest))?;
        match kind {
            0 => Some(Self::Key(number, content.try_into().ok()?)),
            1 => Some(Self::KeyAck(number)),
            _ => None,
        }
    }
}
