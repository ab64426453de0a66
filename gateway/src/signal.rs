//! Signalling: the JSON messages between a guest's page and the gateway, on one WebSocket.
//!
//! No SDP crosses it. The page picks an [`Offer`] out of its browser's, and writes the answer from an [`Answer`].

use std::net::SocketAddr;

use data_encoding::BASE64;
use proto::control::Refusal;
use proto::meeting::{Dismissal, HostAction, Role};
use proto::message::Letter;
use proto::{Name, NodeId};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::view::RoomView;

/// The longest message from a page.
pub(crate) const MESSAGE_BYTES: usize = 32 * 1024;

/// From the page.
#[derive(Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum FromPage {
    /// Any number may come first, by which a page finds its nearest gateway. Each is answered with [`ToPage::Pong`].
    Ping,
    /// The first message. It is answered with [`ToPage::Invited`].
    Hello(Hello),
    /// The second.
    Join(Join),
    Mute {
        muted: bool,
    },
    Hand {
        raised: bool,
    },
    Host {
        act: HostAction,
    },
    /// The guest has pressed *Leave*. A page that goes without this has been cut off or reloaded, and may be back.
    Leave,
    /// Sealed letters for other participants.
    Mail {
        letters: Vec<PageLetter>,
    },
    /// The packets since the last such message, as lengths of runs: those that came, those that did not, and so on.
    Received {
        runs: Vec<u8>,
    },
}

#[derive(Debug, Deserialize)]
pub(crate) struct Hello {
    /// The link's fragment.
    pub invite: String,
    /// Random bytes that the tab keeps. The guest's key comes from them.
    pub secret: Base64,
    /// The pass of an earlier visit.
    pub pass: Option<Base64>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Join {
    pub name: String,
    pub offer: Offer,
    /// Its key for end-to-end encryption, without which it is refused.
    pub sealing_key: Option<Base64>,
}

/// The browser's end of the leg.
///
/// The page handles each frame (Encoded Transform). It writes RED itself, under Opus's payload type, and reports its
/// losses. Each frame that it is sent opens with its speaker's id.
#[derive(Debug, Deserialize)]
pub(crate) struct Offer {
    pub ufrag: String,
    pub pwd: String,
    /// The SHA-256 of its DTLS certificate.
    pub fingerprint: Base64,
    /// The SSRC of its microphone.
    pub ssrc: u32,
    /// Its payload types, and the id of its audio-level extension (RFC 6464).
    pub opus: u8,
    pub red: Option<u8>,
    pub level: u8,
}

/// To the page.
#[derive(Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum ToPage {
    Pong,
    Invited {
        room: Name,
        /// What the link makes of the guest. The page keeps a host's link out of its address bar.
        role: Role,
        /// The WebSockets of other gateways, which may be nearer.
        gateways: Vec<String>,
    },
    Answer(Answer),
    /// What lets this tab back into its meeting after the link has expired.
    Pass {
        pass: Base64,
    },
    /// The guest is in the lobby.
    Waiting,
    Room(Box<RoomView>),
    /// Sealed letters from another participant.
    Mail {
        letters: Vec<PageLetter>,
    },
    /// Who speaks on each audio track.
    Tracks {
        speakers: Vec<Option<Id>>,
    },
    /// How to send: the lags of redundant copies, in frames, and Opus's bit rate. It comes every second.
    Sending {
        copies: &'static [u8],
        bitrate: u32,
    },
    /// The last message.
    Ended {
        reason: Reason,
        detail: Option<String>,
    },
}

/// The gateway's end of the leg.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Answer {
    pub ufrag: String,
    pub pwd: String,
    pub fingerprint: Base64,
    /// Each takes UDP and TCP.
    pub candidates: Vec<SocketAddr>,
    /// The SSRC of each audio track.
    pub tracks: Vec<u32>,
}

/// Why a visit has ended. The page has advice for each.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    Damaged,
    Invalid,
    Expired,
    Withdrawn,
    BadName,
    NameTaken,
    RoomFull,
    Removed,
    Closed,
    Locked,
    Denied,
    /// The same guest has joined from another tab.
    Replaced,
    Unsupported,
    /// The browser cannot encrypt end to end.
    CannotSeal,
    /// Trying again may help.
    Busy,
}

impl From<&Refusal> for Reason {
    fn from(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::Invalid => Self::Invalid,
            Refusal::Expired => Self::Expired,
            Refusal::Withdrawn => Self::Withdrawn,
            Refusal::NameTaken(_) => Self::NameTaken,
            Refusal::RoomFull => Self::RoomFull,
            Refusal::Removed => Self::Removed,
            Refusal::CannotSeal => Self::CannotSeal,
            Refusal::ByHost(dismissal) => (*dismissal).into(),
            Refusal::RoomClosed => Self::Closed,
            _ => Self::Busy,
        }
    }
}

impl From<Dismissal> for Reason {
    fn from(dismissal: Dismissal) -> Self {
        match dismissal {
            Dismissal::Locked => Self::Locked,
            Dismissal::Denied => Self::Denied,
            Dismissal::Removed => Self::Removed,
            _ => Self::Closed,
        }
    }
}

impl From<Reason> for ToPage {
    fn from(reason: Reason) -> Self {
        Self::Ended { reason, detail: None }
    }
}

/// A [`Letter`], as its peer and its body.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PageLetter(Id, Base64);

impl From<Letter> for PageLetter {
    fn from(letter: Letter) -> Self {
        Self(letter.peer.into(), Base64(letter.body.into()))
    }
}

impl From<PageLetter> for Letter {
    fn from(PageLetter(peer, body): PageLetter) -> Self {
        Self::new(NodeId::new(peer.0), body.0.into())
    }
}

/// A [`NodeId`] as a plain number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Id(u16);

impl From<NodeId> for Id {
    fn from(id: NodeId) -> Self {
        Self(id.number())
    }
}

/// Bytes as text.
#[derive(Clone, PartialEq)]
pub(crate) struct Base64(pub Vec<u8>);

impl std::fmt::Debug for Base64 {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BASE64
            .decode(String::deserialize(deserializer)?.as_bytes())
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}
