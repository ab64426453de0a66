//! What the [`message`](crate::message)s between a node and its coordinator hold: admission, and measurements.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::meeting::{Dismissal, Role};
pub use crate::member::{Member, Profile};
use crate::{Bitrate, Name, NodeId, SealingKey, Share, Span};

/// How often a node reports.
pub const REPORT_PERIOD: Span = Span::secs(1);

/// A request to enter a room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    /// Its invite's token.
    pub token: Token,
    /// The pass from its latest [`Welcome`].
    pub pass: Option<Token>,
    /// Who asks.
    pub profile: Profile,
    /// Its key for end-to-end encryption. Only a relay is let in without one.
    pub sealing_key: Option<SealingKey>,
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

/// What a good token opens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    /// The room.
    pub room: Name,
    /// What its holder is there.
    pub role: Role,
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

/// Admission to a room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    /// The room.
    pub room: Name,
    /// The node's own id.
    pub id: NodeId,
    /// Lets this key in again until its invite ends, even if that is withdrawn. After that it only lets the key back
    /// into this meeting.
    pub pass: Token,
    /// Everybody in the room, the node included.
    pub roster: Vec<Member>,
}

/// Why a node cannot be in the room.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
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
    /// The node would take part without a key for end-to-end encryption.
    #[error(
        "every call is encrypted end to end, and this program has no key for that; join with a current turnwise"
    )]
    CannotSeal,
    /// A host keeps the node out.
    #[error(transparent)]
    ByHost(Dismissal),
    /// A reason that this build does not know.
    #[error("the coordinator refused, for a reason that only a newer turnwise knows; upgrade this one")]
    #[serde(other)]
    Unknown,
}

impl Refusal {
    /// Whether it ends the node's call. Any other refusal leaves its links as they are, and it may ask again.
    pub fn ends_the_call(&self) -> bool {
        matches!(self, Self::Removed | Self::RoomClosed | Self::ByHost(_))
    }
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
