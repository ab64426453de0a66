//! What everybody in a room is told about each member.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{Name, NodeId, PublicKey, SealingKey};

/// A line of the roster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// Its number in this room.
    pub id: NodeId,
    /// The key that it proved to the coordinator, and must prove to its neighbours.
    pub key: PublicKey,
    /// Its key for end-to-end encryption. A relay has none.
    pub sealing_key: Option<SealingKey>,
    /// Who it is.
    pub profile: Profile,
    /// Whether it is muted, and the like.
    pub presence: Presence,
    /// What its control connection, and so its end of the tunnel, runs over.
    pub transport: Transport,
    /// Where the coordinator sees it. The handshake proved this address.
    pub address: SocketAddr,
    /// Where else it says it is. Nothing proves these.
    pub claimed: Vec<SocketAddr>,
}

/// What a node says of itself when it joins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// Unique in the room.
    pub name: Name,
    /// Whether it only forwards, and neither speaks nor listens.
    pub relay: bool,
    /// Whether it records the call.
    pub recording: bool,
}

/// What a member shows the others of its changing state. Nothing checks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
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

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Tcp { "TCP" } else { "UDP" })
    }
}
