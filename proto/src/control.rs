//! What a node and its coordinator say to each other, on one reliable stream.
//!
//! A node opens with [`Hello`] and then reports once a second. The coordinator keeps nothing that these
//! messages cannot tell it again.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::plan::Routes;
use crate::{Bitrate, Name, NodeId, PublicKey, Share, Span};

/// How often a node reports.
pub const REPORT_PERIOD: Span = Span::secs(1);

/// From a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToCoordinator {
    /// The first message of a connection.
    Hello(Hello),
    /// Every [`REPORT_PERIOD`], and at once when a link comes or goes.
    Report(Report),
    /// The node is leaving.
    Bye,
}

/// From the coordinator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToNode {
    /// The answer to a good [`Hello`].
    Welcome(Welcome),
    /// The answer to a bad one, or the end of a node's stay. The connection then closes.
    Refused(Refusal),
    /// Somebody came, or came back from another address.
    Joined(Member),
    /// Somebody said goodbye or was removed: drop their link now.
    Left(NodeId),
    /// The coordinator has stopped hearing somebody. Their links stay for as long as they work.
    Vanished(NodeId),
    /// The node's part in a new plan.
    Routes(Routes),
    /// What the room's reports add up to; at most once a second, and only when it has changed.
    Digest(Digest),
}

/// A request to enter a room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    /// An invite's token, or the pass from an earlier [`Welcome`].
    pub token: Token,
    /// Who asks.
    pub profile: Profile,
    /// Where the node believes it can be reached, besides the address that the coordinator sees.
    pub addresses: Vec<SocketAddr>,
    /// The id that it had before it lost its coordinator.
    pub former: Option<NodeId>,
    /// The most that it will upload.
    pub max_upload: Option<Bitrate>,
    /// When it wants each speaker by two paths.
    pub second_paths: SecondPaths,
}

/// The right to enter a room. Only coordinators can make or read one.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token(pub Vec<u8>);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// What everybody in the room is told about a node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// Unique in the room.
    pub name: Name,
    /// Whether it only forwards, and neither speaks nor listens.
    pub relay: bool,
    /// Whether it records the call.
    pub recording: bool,
}

/// When a listener gets a second path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SecondPaths {
    /// Wherever it raises the predicted MOS.
    #[default]
    WhereTheyPay,
    /// Wherever one exists.
    Always,
    /// Nowhere.
    Never,
}

/// A line of the roster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// Its number in this room.
    pub id: NodeId,
    /// The key that it proved to the coordinator, and must prove to its neighbours.
    pub key: PublicKey,
    /// Who it is.
    pub profile: Profile,
    /// Where the coordinator sees it. The handshake proved this address.
    pub address: SocketAddr,
    /// Where else it says it is. Nothing proves these.
    pub claimed: Vec<SocketAddr>,
}

/// Admission to a room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    /// The room.
    pub room: Name,
    /// The node's own id.
    pub id: NodeId,
    /// Lets this key come back after its invite has expired.
    pub pass: Token,
    /// Everybody in the room, the node included.
    pub roster: Vec<Member>,
}

/// Why a node cannot be in the room.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    /// The token is not one of this coordinator's.
    #[error("the coordinator did not issue this invite, or not for this use; ask for a new one")]
    Invalid,
    /// The token's time has passed.
    #[error("the invite has expired; ask for a new one")]
    Expired,
    /// Somebody in the room has the name.
    #[error("the name \"{0}\" is taken in this room; choose another with --name, or retry if it was you")]
    NameTaken(Name),
    /// The room is at [`crate::limits::ROOM_SIZE`].
    #[error("the room is full; try again when somebody has left")]
    RoomFull,
    /// The coordinator holds as many rooms as it may.
    #[error("the coordinator has no space for another room; try again later")]
    TooManyRooms,
    /// An operator removed the node.
    #[error("an operator removed you from the room")]
    Removed,
    /// An operator closed the room.
    #[error("an operator closed the room")]
    RoomClosed,
    /// The node broke the protocol or a limit.
    #[error("the coordinator could not accept this node's messages; check that both run the same version")]
    Misbehaved,
    /// Another coordinator of the invite holds the room. The node tries the others.
    #[error("another coordinator holds this room")]
    Elsewhere,
    /// An operator removed somebody who came by this invite, so it admits nobody new.
    #[error("an operator withdrew this invite; ask for a new one")]
    Withdrawn,
    /// Nodes have been joining the room faster than it allows.
    #[error("too many are joining this room at once; try again in a moment")]
    TooManyJoins,
}

/// What a node has measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The links that work both ways, each as measured from the neighbour to this node.
    pub links: BTreeMap<NodeId, LinkFigures>,
    /// Whether it has spoken in the last [`REPORT_PERIOD`].
    pub speaking: bool,
    /// Its latest mutual silences, oldest first.
    pub silences: Vec<Silence>,
    /// How the speakers of the last while sounded.
    pub hearings: BTreeMap<NodeId, Hearing>,
}

/// One direction of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkFigures {
    /// The median one-way delay.
    pub delay: Span,
    /// How much later than that the 95th percentile is: the buffer that the link needs.
    pub jitter: Span,
    /// The share of packets lost.
    pub loss: Share,
    /// The chance that the packet 20 ms after a lost one is lost too.
    pub burstiness: Share,
    /// The most that it carries, while a full queue shows it.
    pub capacity: Option<Bitrate>,
    /// Whether it runs through the coordinator.
    pub tunnelled: bool,
}

/// A mutual silence: the gap between two speakers' turns, as one site heard it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Silence {
    /// How long it was.
    pub length: Span,
    /// Whether the site ended it by answering, so that it is a response delay.
    pub own: bool,
}

/// One speaker at one listener.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hearing {
    /// The mouth-to-ear delay that the listener needs on its own account.
    pub need: Span,
    /// The predicted conversational MOS, in hundredths.
    pub centi_mos: u16,
}

/// What each site needs to know of the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Digest {
    /// The latest mutual silences of each site; in a large room, of those who spoke last.
    pub silences: BTreeMap<NodeId, Vec<Silence>>,
    /// For each recent speaker, the longest delay that any listener needs.
    pub bottlenecks: BTreeMap<NodeId, Span>,
}
