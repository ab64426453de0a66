//! Running a meeting: roles, what a host can do, and what everybody is told of it.
//!
//! The admin API and the guests' page use the same types as JSON, where an id is a plain number.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::NodeId;
use crate::limits::CHAT_BYTES;

/// What an invite makes of its holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// They come straight in.
    #[default]
    Participant,
    /// They come in even past a lock, and run the meeting.
    Host,
    /// They wait until a host lets them in.
    Lobby,
    /// A regional relay, which enrols with the coordinators and is sent into rooms.
    Relay,
}

/// Something that only a host can do. One about somebody who is not there does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "action", content = "who", rename_all = "snake_case")]
#[non_exhaustive]
pub enum HostAction {
    /// Keep somebody from being heard.
    Mute(#[serde(with = "number")] NodeId),
    /// Let them open their microphone again.
    Unmute(#[serde(with = "number")] NodeId),
    /// Mute all but the hosts, and those who come later.
    MuteAll,
    /// Lift every mute.
    UnmuteAll,
    /// Put somebody out, and withdraw the invite that they came by.
    Remove(#[serde(with = "number")] NodeId),
    /// Undo a removal.
    Restore(Ticket),
    /// Let somebody in from the lobby.
    Admit(Ticket),
    /// Send them away.
    Deny(Ticket),
    /// Let nobody new in, but for hosts.
    Lock,
    /// Let people in again.
    Unlock,
    /// Make somebody a host.
    Promote(#[serde(with = "number")] NodeId),
    /// Take somebody's hand down.
    LowerHand(#[serde(with = "number")] NodeId),
    /// Send everybody away.
    End,
}

/// How a meeting stands.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Meeting {
    /// Whether nobody new can come in.
    pub locked: bool,
    /// Whether a host has muted everybody.
    pub all_muted: bool,
    /// Those who run it.
    #[serde(with = "numbers")]
    pub hosts: Vec<NodeId>,
    /// Those whom a host has muted.
    #[serde(with = "numbers")]
    pub muted: Vec<NodeId>,
    /// Those whose hands are up, in the order raised.
    #[serde(with = "numbers")]
    pub hands: Vec<NodeId>,
    /// Those in the lobby, the first to come first. Only hosts are told.
    pub waiting: Vec<Applicant>,
    /// Those whom hosts have removed from it, the latest last. Only hosts are told.
    pub removed: Vec<Applicant>,
}

/// Somebody outside the room, whom a host can let in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Applicant {
    /// What a host calls them by.
    pub ticket: Ticket,
    /// The name that they gave.
    pub name: String,
}

impl Applicant {
    /// One with this ticket and name.
    pub fn new(ticket: Ticket, name: &str) -> Self {
        Self { ticket, name: plain(name) }
    }
}

/// The number of an [`Applicant`]. It is under 2^48, and so exact in JavaScript.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket(pub u64);

/// How a host keeps a node out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Dismissal {
    /// The room is locked.
    #[error("a host has locked the room; ask them to unlock it")]
    Locked,
    /// It was sent away from the lobby.
    #[error("a host did not let you in")]
    Denied,
    /// It was removed.
    #[error("a host removed you from the room")]
    Removed,
    /// The meeting is over.
    #[error("a host ended the call")]
    Ended,
}

/// One line of chat, of up to [`CHAT_BYTES`], with nothing in it that could steer a terminal or reorder a screen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChatText(String);

/// Text that cannot be a [`ChatText`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message has from 1 to {CHAT_BYTES} bytes")]
#[non_exhaustive]
pub struct ChatTextError;

impl ChatText {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for ChatText {
    type Err = ChatTextError;

    fn from_str(text: &str) -> Result<Self, ChatTextError> {
        Some(plain(text)).filter(|text| (1..=CHAT_BYTES).contains(&text.len())).map(Self).ok_or(ChatTextError)
    }
}

impl fmt::Display for ChatText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Puts spaces for controls, line breaks, and the marks that override the direction of text.
fn plain(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(steers, " ").trim().into()
}

mod number {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::NodeId;

    pub(super) fn serialize<S: Serializer>(id: &NodeId, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u16(id.number())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<NodeId, D::Error> {
        u16::deserialize(deserializer).map(NodeId::new)
    }
}

mod numbers {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::NodeId;

    pub(super) fn serialize<S: Serializer>(ids: &[NodeId], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(ids.iter().map(|id| id.number()))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<NodeId>, D::Error> {
        Ok(Vec::deserialize(deserializer)?.into_iter().map(NodeId::new).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chat_is_one_plain_line_of_a_limited_size() {
        let parse = |text: &str| text.parse::<ChatText>().map(|text| text.0);
        assert_eq!(parse(" a\u{1b}[2J\r\nb\u{202e}c 👩‍🔬 ").unwrap(), "a [2J  b c 👩‍🔬");
        assert!(
            parse(&"é".repeat(500)).is_ok() && parse(&"é".repeat(501)).is_err() && parse("\n\0").is_err()
        );
    }

    #[test]
    fn an_action_is_short_in_json() {
        let actions = [HostAction::Mute(NodeId::new(258)), HostAction::Lock];
        let json = r#"[{"action":"mute","who":258},{"action":"lock"}]"#;
        assert_eq!(serde_json::from_str::<[HostAction; 2]>(json).unwrap(), actions);
        assert_eq!(crate::codec::decode_cbor(&crate::codec::encode_cbor(&actions)).ok(), Some(actions));
    }
}
