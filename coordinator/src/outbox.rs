//! The coordinator's queue of actions for its driver.

use std::collections::VecDeque;

use bytes::Bytes;
use proto::control::Refusal;
use proto::message::CoordinatorMessage;
use proto::{Name, NodeId};
use serde::Serialize;

use crate::counters::Counters;

/// The caller's number for a connection. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Connection(pub u64);

/// Something for the caller to do, in the order given.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// Write a message to the connection's control stream.
    Send(Connection, CoordinatorMessage),
    /// Pass on a link packet, as a datagram.
    Tunnel {
        /// The receiver's connection.
        to: Connection,
        /// The sender.
        from: NodeId,
        /// The packet, unread.
        packet: Bytes,
    },
    /// Deliver what was sent, then close. The coordinator has already forgotten the connection.
    Close(Connection),
    /// Tell the operator's own service, if there is one.
    Notify(Notice),
    /// A ban or a meeting has changed, and that should outlast a restart.
    Save,
}

/// Something that has happened in a room. As JSON, it is the body of a webhook.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", content = "data")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the room, and a participant's id and name")]
pub enum Notice {
    /// The first member has come.
    #[serde(rename = "room.opened")]
    #[non_exhaustive]
    Opened { room: Name },
    /// The last has gone.
    #[serde(rename = "room.closed")]
    #[non_exhaustive]
    Closed { room: Name },
    /// A person has come. One who only reconnects has never left.
    #[serde(rename = "participant.joined")]
    #[non_exhaustive]
    Joined { room: Name, id: u16, name: String },
    /// A person has gone.
    #[serde(rename = "participant.left")]
    #[non_exhaustive]
    Left { room: Name, id: u16, name: String },
}

#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) actions: VecDeque<Output>,
    /// The connections that were closed, until the coordinator forgets them.
    pub(crate) closed: Vec<Connection>,
    pub(crate) counters: Counters,
}

impl Outbox {
    pub(crate) fn send(&mut self, connection: Connection, message: CoordinatorMessage) {
        self.actions.push_back(Output::Send(connection, message));
    }

    pub(crate) fn notify(&mut self, notice: Notice) {
        self.actions.push_back(Output::Notify(notice));
    }

    /// Tells a relay that its work in a room is done. That is no refusal, and is not counted as one.
    pub(crate) fn release(&mut self, connection: Connection) {
        self.send(connection, CoordinatorMessage::Refused(Refusal::RoomClosed));
    }

    pub(crate) fn close(&mut self, connection: Connection, why: Option<Refusal>) {
        if let Some(refusal) = why {
            self.counters.count(&refusal);
            self.send(connection, CoordinatorMessage::Refused(refusal));
        }
        self.actions.push_back(Output::Close(connection));
        self.closed.push(connection);
    }
}
