//! A snapshot of a node, for screens, metrics and reports.

use std::collections::BTreeMap;
use std::sync::Arc;

use proto::control::{LinkFigures, Profile, Silence, Token};
use proto::meeting::Meeting;
use proto::message::{Presence, Transport};
use proto::packet::Serial;
use proto::{Bitrate, Name, NodeId, SealingKey, Share, Span};
use quality::predictor::Harms;

use crate::chat::ChatMessage;
use crate::cleanup::Advice;
use crate::seal::Privacy;
use crate::talk::{Collision, CollisionCounts};

/// The node as it stands.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// Its room, once it has been let in.
    pub room: Option<Name>,
    /// Its id there.
    pub id: Option<NodeId>,
    /// What lets its key in again: see [`CallConfig::pass`](crate::runtime::CallConfig::pass).
    pub pass: Option<Token>,
    /// Whether it is in the lobby.
    pub waiting: bool,
    /// Whether it has a coordinator just now. A call goes on without.
    pub coordinated: bool,
    /// What its latest control stream runs over.
    pub transport: Transport,
    /// The number of the plan that it follows.
    pub plan: u32,
    /// Its safety code, if it is in a room and holds keys of its own.
    pub privacy: Option<Privacy>,

    /// Whether its microphone is off.
    pub muted: bool,
    /// Whether its loudspeaker is off.
    pub deafened: bool,
    /// Whether the way to its user, who is elsewhere, is bad.
    pub bad_last_hop: bool,
    /// The microphone's level in dB relative to full scale, muted or not.
    pub level_db: f32,
    /// What its user should be told about their microphone.
    pub advice: Option<Advice>,
    /// Whether it is sending speech.
    pub speaking: bool,
    /// The rate that its speech is encoded at.
    pub bitrate: Bitrate,

    /// Everybody else in the room, relays too, by id.
    pub peers: Vec<PeerStatus>,
    /// What has crossed its links since it started.
    pub traffic: Traffic,

    /// The hosts, the mutes, the hands and the lock.
    pub meeting: Meeting,
    /// The latest chat, in the order written.
    pub chat: Arc<Vec<ChatMessage>>,
    /// Its latest mutual silences, oldest first.
    pub silences: Vec<Silence>,
    /// For how long its user has talked.
    pub talked: Span,
    /// Each peer's part in the conversation.
    pub details: BTreeMap<NodeId, PeerDetails>,
    /// Its user's collision of the last few seconds, if they have had one.
    pub collision: Option<Collision>,
    /// How many they have had.
    pub collisions: CollisionCounts,
}

impl Snapshot {
    /// A peer's name.
    pub fn name_of<'a>(&'a self, peer: &'a PeerStatus) -> &'a str {
        peer.profile.name.as_str()
    }

    /// Whether the node is a host.
    pub fn is_host(&self) -> bool {
        self.id.is_some_and(|id| self.meeting.hosts.contains(&id))
    }

    /// Whether a host has muted it.
    pub fn is_muted_by_host(&self) -> bool {
        self.id.is_some_and(|id| self.meeting.muted.contains(&id))
    }

    /// Whether the node was in a call, and now has neither a coordinator nor a link.
    pub fn is_cut_off(&self) -> bool {
        self.room.is_some() && !self.coordinated && self.peers.iter().all(|peer| peer.link.is_none())
    }
}

/// A peer's part in the conversation.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PeerDetails {
    /// For how long they have been heard to talk.
    pub talked: Span,
}

/// Another member of the room.
#[derive(Clone, Debug)]
pub struct PeerStatus {
    /// Their id.
    pub id: NodeId,
    /// Who they are.
    pub profile: Profile,
    /// Their key for end-to-end encryption. A relay has none.
    pub sealing_key: Option<SealingKey>,
    /// Their state, as they show it.
    pub presence: Presence,
    /// What their control stream runs over.
    pub transport: Transport,
    /// Whether they are being heard just now.
    pub speaking: bool,
    /// The gain that they are played with.
    pub volume: f32,
    /// The neighbour that their speech comes from: themselves, if it comes directly.
    pub via: Option<NodeId>,
    /// The planned network delay from them.
    pub delay: Option<Span>,
    /// The link with them, if there is one and it works.
    pub link: Option<LinkStatus>,
    /// How they have sounded, once they have spoken.
    pub heard: Option<Heard>,
}

/// A working link.
#[derive(Clone, Copy, Debug)]
pub struct LinkStatus {
    /// From the neighbour to this node.
    pub inbound: LinkFigures,
    /// The share of this node's packets that the neighbour misses.
    pub outbound_loss: Share,
    /// How many redundant copies of each frame this node asks for.
    pub copies: usize,
}

/// One speaker at this listener.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heard {
    /// The mouth-to-ear delay of their latest speech.
    pub delay: Span,
    /// How much of that a frame waits in the buffer.
    pub buffer: Span,
    /// The predicted listening MOS of their latest speech.
    pub listening_mos: f64,
    /// The same with the cost of the delay: the conversational MOS.
    pub mos: f64,
    /// The predicted listening MOS, as a mean over the call.
    pub call_listening_mos: f64,
    /// The conversational MOS, as a mean over the call.
    pub call_mos: f64,
    /// What became of their frames over the call.
    pub frames: FrameCounts,
    /// The listening MOS over the call by Sun's regression on loss alone: the predictor's baseline.
    pub call_regression_mos: f64,
    /// Their sentence that is not yet known to be over.
    pub unfinished: Option<Sentence>,
}

/// A stretch of one speaker's speech, up to a long silence, and how it is likely to have sounded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sentence {
    /// The number of its first frame.
    pub first: Serial,
    /// Its frames of speech, played or not, which are its weight in the call.
    pub frames: u32,
    /// Its mean mouth-to-ear delay.
    pub delay: Span,
    /// What the predictor was told of it.
    pub harms: Harms,
    /// The listening MOS that it predicts.
    pub listening_mos: f64,
    /// The listening MOS by Sun's regression.
    pub regression_mos: f64,
}

/// What became of a speaker's frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameCounts {
    /// Decoded and played.
    pub played: u64,
    /// Of those, the ones that were lost at first and came as a copy.
    pub repaired: u64,
    /// Missing at their moment, and made up.
    pub concealed: u64,
    /// Of those, the ones that came afterwards.
    pub late: u64,
}

/// Counts over all links. Bytes are as on the wire, with the headers of QUIC, UDP and IP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Bytes sent.
    pub sent_bytes: u64,
    /// Bytes received.
    pub received_bytes: u64,
    /// Frames sent on for other speakers.
    pub forwarded: u64,
    /// Packets dropped because they could not be read.
    pub malformed: u64,
    /// Packets and frames dropped because they broke a rate limit or the plan.
    pub refused: u64,
}
