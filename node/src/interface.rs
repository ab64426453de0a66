//! The requests, outputs and events of a [`Node`](crate::Node).

use std::net::SocketAddr;

use bytes::Bytes;
use proto::control::Member;
use proto::meeting::{ChatText, HostAction, Meeting};
use proto::message::{Letter, NodeMessage, Transport};
use proto::packet::Serial;
use proto::{Bitrate, Name, NodeId, Span, Time};

use crate::chat::ChatMessage;
use crate::seal::Privacy;
use crate::status::Sentence;
use crate::talk::Collision;

/// One way to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// The neighbour.
    pub peer: NodeId,
    /// Whether it runs through the coordinator.
    pub tunnelled: bool,
}

/// The delay of a site's sound devices, as they report it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Latency {
    /// From a sound reaching the microphone until the node is given it.
    pub input: Span,
    /// From the node rendering a sound until it leaves the loudspeaker.
    pub output: Span,
}

impl Latency {
    /// More than any device has. A report of more is cut to this, since speech that old would be dropped.
    const LONGEST: Span = Span::ms(500);

    /// The delays of a microphone and a loudspeaker.
    pub fn new(input: Span, output: Span) -> Self {
        Self {
            input: input.clamp(Span::ZERO, Self::LONGEST),
            output: output.clamp(Span::ZERO, Self::LONGEST),
        }
    }
}

/// The way between a node and a user who is elsewhere, as a guest's browser is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LastHop {
    /// Its delay, one way.
    pub delay: Span,
    /// The most that it carries to the user, while it is full. Speakers then lower their bit rate.
    pub capacity: Option<Bitrate>,
    /// Whether the others should be shown that it is bad.
    pub is_bad: bool,
}

/// A control stream that has just opened.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Session {
    /// What it runs over.
    pub transport: Transport,
    /// The node's own addresses, as far as the driver knows them.
    pub addresses: Vec<SocketAddr>,
}

/// 20 ms of speech as an Opus packet, for a program that has a codec of its own or needs none.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EncodedFrame {
    /// Its place in its speaker's time, in frames. Like an RTP timestamp, it counts silence and lost frames too.
    pub index: i64,
    /// Its level in dB relative to full scale, which is all that the node knows of its sound. In a frame
    /// that is received, it is the speaker's recent loudness.
    pub level_db: f32,
    /// Whether its first sending was lost, and it came by redundancy or retransmission.
    pub repaired: bool,
    /// Whether it ends a talkspurt. Only a frame that is received says so.
    pub last: bool,
    /// The packet.
    pub payload: Bytes,
}

impl EncodedFrame {
    /// A frame that was not lost on its way.
    pub fn new(index: i64, level_db: f32, payload: Bytes) -> Self {
        Self { index, level_db, repaired: false, last: false, payload }
    }
}

/// Something that the node's driver must do.
#[derive(Debug)]
#[non_exhaustive]
pub enum Output {
    /// Send this on the control stream.
    Control(NodeMessage),
    /// Send this as one datagram, or drop it if the path has no connection just now.
    Send(Path, Vec<u8>),
    /// Keep a connection with this member from now on. Repeated when its addresses change.
    Link(Member),
    /// Close any connection with this member, and refuse new ones.
    Unlink(NodeId),
}

/// Something that the user asks for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Request {
    /// Stop or resume sending speech. It cannot resume while a host has muted the node.
    Mute(bool),
    /// Stop or resume playing the others.
    Deafen(bool),
    /// Play one speaker with this gain, where 1 leaves them as they are.
    Volume(NodeId, f32),
    /// Allow for the way to a user who is elsewhere.
    LastHop(LastHop),
    /// Send the letters of a user who [seals elsewhere](crate::Sealing::Remote).
    Mail(Vec<Letter>),
    /// Write to the room. It comes back as [`Event::Chat`] or [`Event::ChatRefused`].
    Chat(ChatText),
    /// Raise the hand, or lower it. Like the next, this needs a coordinator, and shows in [`Event::Meeting`].
    Hand(bool),
    /// Act as a host. It does nothing unless the node is one.
    Host(HostAction),
    /// Have the coordinator move speech off this relay, and then send it away.
    Drain,
    /// Say goodbye to the coordinator.
    Leave,
    /// The same for a node that has lost its user, who may be back. The meeting does not end at once for that.
    StepOut,
}

/// Something that happened, for logs, recordings and reports. A driver may ignore any of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The coordinator let the node in, for the first time or again.
    Welcomed {
        /// The room.
        room: Name,
        /// The node's id there.
        id: NodeId,
    },
    /// The node is in the lobby, until a host lets it in.
    Waiting,
    /// Something has changed in the meeting.
    Meeting(Meeting),
    /// Somebody has written to the room. Each writer's messages come once, and in order.
    Chat(ChatMessage),
    /// This was not sent: the node writes too fast, is not in the room, or holds no keys of its own.
    ChatRefused(ChatText),
    /// The user and somebody else began to speak at once.
    Collision(Collision),
    /// Somebody is new in the roster.
    Joined(Member),
    /// Somebody is gone from it.
    Left(Member),
    /// The safety code has changed, or who is without a usable key.
    Privacy(Privacy),
    /// Letters came for a user who [seals elsewhere](crate::Sealing::Remote).
    Mail(Vec<Letter>),
    /// A packet came over a link whose clock offset is known.
    Packet {
        /// The neighbour.
        from: NodeId,
        /// When it was sent, on this node's clock.
        sent: Time,
        /// How long it took.
        delay: Span,
        /// How many packets just before it are missing.
        lost: u32,
    },
    /// The node made a frame of its own speech.
    Spoke {
        /// The frame's number.
        number: Serial,
        /// When its first sample was captured.
        captured: Time,
        /// Whether it is a pause.
        hangover: bool,
    },
    /// A frame came for the first time.
    Arrived {
        /// Who spoke.
        speaker: NodeId,
        /// The frame's number.
        number: Serial,
        /// When, on this node's clock.
        captured: Time,
        /// Whether its first sending was lost.
        copy: bool,
    },
    /// A frame's moment at the loudspeaker came.
    Played {
        /// Who spoke.
        speaker: NodeId,
        /// The frame's number.
        number: Serial,
        /// When, on this node's clock.
        captured: Time,
        /// Its mouth-to-ear delay.
        delay: Span,
        /// Whether it was missing, and made up.
        concealed: bool,
        /// Whether it was a pause.
        hangover: bool,
    },
    /// A frame is due at a listener that [takes frames](crate::Delivery::Frames). They may be out of order.
    Frame {
        /// Who spoke.
        speaker: NodeId,
        /// What they said.
        frame: EncodedFrame,
    },
    /// A sentence is over, and has been judged.
    Judged {
        /// Who spoke.
        speaker: NodeId,
        /// How it sounded.
        sentence: Sentence,
    },
}
