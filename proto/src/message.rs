//! The control stream's messages in any version: those of protocol 1, and the extensions of protocol 2.
//!
//! In protocol 1 a message is a [`control`](crate::control) type in bincode. In protocol 2 it opens with a byte:
//! 0 before the same, and 1 before an extension in CBOR (RFC 8949). CBOR names its variants and fields, so a reader
//! skips those that it does not know.
//!
//! To add a message, add a variant here. To add a field, give it `#[serde(default)]`. Rename neither.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::control::{ToCoordinator, ToNode};
use crate::history::{Histories, History};
use crate::meeting::{Dismissal, HostAction, Meeting};
use crate::relay::{FromRelay, ToRelay};
use crate::{DecodeError, DisplayName, NodeId, PublicKey, SealingKey, Version, codec};

const V1_MESSAGE: u8 = 0;
const EXTENSION: u8 = 1;

/// From a node to its coordinator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum NodeMessage {
    /// A message of protocol 1.
    #[serde(skip)]
    V1(ToCoordinator),
    /// More about the node. It comes just before its hello.
    Introduction(Introduction),
    /// What the others should see of it has changed.
    Presence(Presence),
    /// Letters for other participants.
    Mail(Vec<Letter>),
    /// Its history has changed.
    History(History),
    /// Its hand goes up, or down.
    Hand(bool),
    /// It is ignored unless the node is a host.
    Host(HostAction),
    /// A regional relay's, on a stream that belongs to no room.
    Relay(FromRelay),
    /// An extension that this build cannot read. It is ignored.
    Unknown,
}

/// From a coordinator to a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum CoordinatorMessage {
    /// A message of protocol 1.
    #[serde(skip)]
    V1(ToNode),
    /// More about some members. It comes just before the message that puts them in the roster, and at any change.
    Details(Vec<MemberDetails>),
    /// Letters from another participant.
    Mail(Vec<Letter>),
    /// The node's address has changed. It should connect again, since only a handshake proves one.
    Reconnect,
    /// The histories that have changed. It comes at most once a second.
    Histories(Histories),
    /// How the meeting stands. It comes just after the welcome, and at any change.
    Meeting(Meeting),
    /// The node is in the lobby. It must say nothing but goodbye until it is welcomed.
    Waiting,
    /// The true reason for the refusal that follows.
    Dismissed(Dismissal),
    /// For a regional relay.
    Relay(ToRelay),
    /// An extension that this build cannot read. It is ignored.
    Unknown,
}

impl CoordinatorMessage {
    /// Whether it lets a node into a room, or enrols a relay.
    pub fn is_welcome(&self) -> bool {
        matches!(self, Self::V1(ToNode::Welcome(_)) | Self::Relay(ToRelay::Enrolled))
    }
}

/// What protocol 2 adds to a [`Hello`](crate::control::Hello).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Introduction {
    /// Its whole name, if that in its profile is a short form.
    pub full_name: Option<DisplayName>,
    /// Its key for end-to-end encryption, if it can seal and open speech.
    pub sealing_key: Option<SealingKey>,
}

/// A sealed message between two participants, which the coordinator passes on unread, or drops.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Letter {
    /// Whom it is for, on its way to the coordinator; whom it is from, on its way from there.
    pub peer: NodeId,
    /// The ciphertext.
    pub body: Bytes,
}

impl Letter {
    /// One for or from this peer.
    pub fn new(peer: NodeId, body: Bytes) -> Self {
        Self { peer, body }
    }
}

/// What a member shows the others of its state. Nothing checks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Presence {
    /// Whether its microphone is off.
    pub muted: bool,
    /// Whether its loudspeaker is off.
    pub deafened: bool,
    /// Whether it stands for a guest whose own connection is bad.
    pub bad_last_hop: bool,
    /// Whether it is a relay that wants to leave, once speech has been moved off it.
    pub draining: bool,
}

/// What a control connection runs over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Transport {
    /// A WebSocket, where UDP is blocked. Nothing is lost, but a loss delays all that follows it.
    Tcp,
    /// UDP.
    #[default]
    #[serde(other)]
    Udp,
}

impl std::fmt::Display for Transport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Tcp { "TCP" } else { "UDP" })
    }
}

/// What protocol 2 adds to a [`Member`](crate::control::Member).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberDetails {
    /// Whose they are.
    pub key: PublicKey,
    /// The version of its control stream, and so the newest that it can be sent through the tunnel.
    pub version: Version,
    /// What its control connection, and so its end of the tunnel, runs over.
    #[serde(default)]
    pub transport: Transport,
    /// What it said of itself.
    #[serde(default)]
    pub introduction: Introduction,
    /// Its state.
    #[serde(default)]
    pub presence: Presence,
}

impl MemberDetails {
    /// Those of a member who has said nothing more.
    pub fn new(key: PublicKey, version: Version) -> Self {
        Self {
            key,
            version,
            transport: Transport::Udp,
            introduction: Introduction::default(),
            presence: Presence::default(),
        }
    }
}

/// The messages of one direction.
pub trait Message: Sized {
    /// Its bytes on a stream of this version; none if that version has no such message.
    fn encode(&self, version: Version) -> Option<Vec<u8>>;

    /// The message that is exactly these bytes, on a stream of this version.
    fn decode(bytes: &[u8], version: Version) -> Result<Self, DecodeError>;
}

macro_rules! messages {
    ($($message:ident extends $v1:ident),*) => {$(
        impl Message for $message {
            fn encode(&self, version: Version) -> Option<Vec<u8>> {
                match (self, version) {
                    (Self::V1(message), Version::V1) => Some(codec::encode(message)),
                    (Self::V1(message), _) => Some(codec::encode(&(V1_MESSAGE, message))),
                    (_, Version::V1) => None,
                    (extension, _) => Some([vec![EXTENSION], codec::encode_cbor(extension)].concat()),
                }
            }

            fn decode(bytes: &[u8], version: Version) -> Result<Self, DecodeError> {
                match (bytes, version) {
                    (message, Version::V1) | ([V1_MESSAGE, message @ ..], _) => codec::decode(message).map(Self::V1),
                    _ => Ok(extension(bytes).unwrap_or(Self::Unknown)),
                }
            }
        }

        impl From<$v1> for $message {
            fn from(message: $v1) -> Self {
                Self::V1(message)
            }
        }
    )*};
}
messages!(NodeMessage extends ToCoordinator, CoordinatorMessage extends ToNode);

fn extension<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    codec::decode_cbor(bytes.strip_prefix(&[EXTENSION])?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::NodeId;

    fn read(extension: serde_json::Value) -> CoordinatorMessage {
        let bytes = [vec![EXTENSION], codec::encode_cbor(&extension)].concat();
        CoordinatorMessage::decode(&bytes, Version::V2).unwrap()
    }

    fn details() -> CoordinatorMessage {
        CoordinatorMessage::Details(vec![MemberDetails::new(PublicKey([7; 32]), Version::V2)])
    }

    #[test]
    fn a_stream_of_protocol_1_has_the_released_bytes_and_no_extensions() {
        let left = ToNode::Left(NodeId::new(3));
        let message = CoordinatorMessage::from(left.clone());
        assert_eq!(message.encode(Version::V1), Some(codec::encode(&left)));
        assert_eq!(details().encode(Version::V1), None);
        for (message, version) in
            [(&message, Version::V1), (&message, Version::V2), (&details(), Version::V2)]
        {
            assert_eq!(
                &CoordinatorMessage::decode(&message.encode(version).unwrap(), version).unwrap(),
                message
            );
        }
    }

    #[test]
    fn a_later_versions_fields_messages_and_encodings_are_skipped() {
        let key = [7_u8; 32];
        assert_eq!(
            read(json!({ "Details": [{ "key": key, "avatar": { "hat": [1, 2] }, "version": 2 }] })),
            details()
        );
        assert_eq!(read(json!({ "Applause": { "seconds": 3 } })), CoordinatorMessage::Unknown);
        assert_eq!(NodeMessage::decode(&[9, 9, 9], Version::V2).unwrap(), NodeMessage::Unknown);
        assert!(NodeMessage::decode(&[V1_MESSAGE, 9], Version::V2).is_err());
    }
}
