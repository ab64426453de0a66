//! Messages as bytes. This is the only file that names the encoding crates.

use bincode::config::{Config, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::limits::MESSAGE_BYTES;

/// Bytes that are not a message of the expected kind.
#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    /// They end early, claim too much, or hold a value that cannot be.
    #[error("malformed message: {0}")]
    Malformed(String),
    /// A whole message is followed by more.
    #[error("malformed message: {0} bytes are left over")]
    Trailing(usize),
}

/// Without a limit, a few bytes that claim a long list would exhaust the memory.
fn config() -> impl Config {
    standard().with_limit::<MESSAGE_BYTES>()
}

/// The bytes of a message.
pub fn encode<T: Serialize>(message: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(message, config()).expect("every wire type can be encoded")
}

pub(crate) fn append<T: Serialize>(message: &T, bytes: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(message, bytes, config()).expect("every wire type can be encoded");
}

/// The message that is exactly these bytes.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    match decode_prefix(bytes)? {
        (message, []) => Ok(message),
        (_, rest) => Err(DecodeError::Trailing(rest.len())),
    }
}

/// The message that these bytes start with, and the rest.
pub(crate) fn decode_prefix<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), DecodeError> {
    match bincode::serde::decode_from_slice(bytes, config()) {
        Ok((message, used)) => Ok((message, &bytes[used..])),
        Err(cause) => Err(malformed(cause)),
    }
}

pub(crate) fn encode_cbor<T: Serialize>(message: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(message, &mut bytes).expect("every wire type can be encoded");
    bytes
}

pub(crate) fn decode_cbor<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    /// Deeper than any message, and shallow enough for any stack.
    const MAX_DEPTH: usize = 16;
    ciborium::de::from_reader_with_recursion_limit(bytes, MAX_DEPTH).map_err(malformed)
}

fn malformed(cause: impl ToString) -> DecodeError {
    DecodeError::Malformed(cause.to_string().escape_debug().to_string())
}

/// For `#[serde(with)]`: a value as one string of bytes inside CBOR, without the names of its fields.
pub(crate) mod compact {
    use bytes::Bytes;
    use serde::de::{DeserializeOwned, Error};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(crate) fn serialize<T: Serialize, S: Serializer>(
        value: &T,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&super::encode(value))
    }

    pub(crate) fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        super::decode(&Bytes::deserialize(deserializer)?).map_err(Error::custom)
    }
}
