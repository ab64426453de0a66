//! What a node and its coordinator say to each other, on one reliable stream.
//!
//! A node opens with a [`Hello`] and then reports once a second.
//!
//! A message is CBOR (RFC 8949), which names its variants and fields, so a reader skips those that it does not know.
//! To add a message, add a variant here. To add a field, give it `#[serde(default)]`. Any other change needs a new
//! protocol version in `net/stream.rs`. So does any change to a [`Report`], [`Routes`] or a [`Digest`]: those are
//! frequent, and travel without their names.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec::{self, compact};
use crate::control::{Digest, Hello, Member, Refusal, Report, Welcome};
use crate::history::{Histories, History};
use crate::meeting::{HostAction, Meeting};
pub use crate::member::{Presence, Transport};
use crate::plan::Routes;
use crate::relay::{FromRelay, ToRelay};
use crate::{DecodeError, NodeId};

/// From a node to its coordinator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum NodeMessage {
    /// The first message of a connection.
    Hello(Hello),
    /// Every [`REPORT_PERIOD`](crate::control::REPORT_PERIOD), and at once when a link comes or goes.
    Report(#[serde(with = "compact")] Report),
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
    /// The node is leaving.
    Bye,
    /// The node is leaving because it has lost its user, who may be back. If it was the last, the meeting waits as it
    /// does for members who were cut off.
    StepOut,
    /// A regional relay's, on a stream that belongs to no room.
    Relay(FromRelay),
    /// A message that this build does not know. It is ignored.
    #[serde(other)]
    Unknown,
}

/// From a coordinator to a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum CoordinatorMessage {
    /// The answer to a good [`Hello`].
    Welcome(Welcome),
    /// The node is in the lobby. It must say nothing but goodbye until it is welcomed.
    Waiting,
    /// The answer to a bad hello, or the end of a node's stay. The connection then closes.
    Refused(Refusal),
    /// Somebody came, or came back from another address.
    Joined(Member),
    /// A member's presence has changed.
    Presence(NodeId, Presence),
    /// Somebody said goodbye or was removed: drop their link now.
    Left(NodeId),
    /// The coordinator has stopped hearing somebody. Their links stay for as long as they work.
    Vanished(NodeId),
    /// The node's part in a new plan.
    Routes(#[serde(with = "compact")] Routes),
    /// What the room's reports add up to; at most once a second, and only when it has changed.
    Digest(#[serde(with = "compact")] Digest),
    /// The histories that have changed. It comes at most once a second.
    Histories(Histories),
    /// Letters from another participant.
    Mail(Vec<Letter>),
    /// How the meeting stands. It comes just after the welcome, and at any change.
    Meeting(Meeting),
    /// The node's address has changed. It should connect again, since only a handshake proves one.
    Reconnect,
    /// For a regional relay.
    Relay(ToRelay),
    /// A message that this build does not know. It is ignored.
    #[serde(other)]
    Unknown,
}

impl CoordinatorMessage {
    /// Whether it lets a node into a room, or enrols a relay.
    pub fn is_welcome(&self) -> bool {
        matches!(self, Self::Welcome(_) | Self::Relay(ToRelay::Enrolled))
    }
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

/// The messages of one direction.
pub trait Message: Serialize + DeserializeOwned {
    /// Its bytes.
    fn encode(&self) -> Vec<u8> {
        codec::encode_cbor(self)
    }

    /// The message in these bytes.
    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        codec::decode_cbor(bytes)
    }
}

impl Message for NodeMessage {}
impl Message for CoordinatorMessage {}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(message: serde_json::Value) -> Result<CoordinatorMessage, DecodeError> {
        CoordinatorMessage::decode(&codec::encode_cbor(&message))
    }

    #[test]
    fn unknown_fields_messages_and_refusals_are_skipped_but_a_known_message_must_be_sound() {
        assert_eq!(
            read(json!({ "Presence": [[0, 3], { "hat": { "feathers": [1, 2] }, "muted": true }] })).unwrap(),
            CoordinatorMessage::Presence(NodeId::new(3), Presence { muted: true, ..Presence::default() })
        );
        for unknown in [json!({ "Applause": { "seconds": 3 } }), json!("Applause")] {
            assert_eq!(read(unknown).unwrap(), CoordinatorMessage::Unknown);
        }
        assert_eq!(
            read(json!({ "Refused": { "Unpaid": 7 } })).unwrap(),
            CoordinatorMessage::Refused(Refusal::Unknown)
        );
        assert!(read(json!({ "Left": "somebody" })).is_err() && NodeMessage::decode(&[9, 9, 9]).is_err());
    }
}
