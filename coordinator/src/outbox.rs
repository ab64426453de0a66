//! The coordinator's queue of actions for its driver.

use std::collections::VecDeque;

use bytes::Bytes;
use proto::NodeId;
use proto::control::{Refusal, ToNode};
use proto::message::CoordinatorMessage;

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
}

#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) actions: VecDeque<Output>,
    /// The connections that were closed, until the coordinator forgets them.
    pub(crate) closed: Vec<Connection>,
    pub(crate) counters: Counters,
}

impl Outbox {
    pub(crate) fn send(&mut self, connection: Connection, message: impl Into<CoordinatorMessage>) {
        self.actions.push_back(Output::Send(connection, message.into()));
    }

    pub(crate) fn close(&mut self, connection: Connection, why: Option<Refusal>) {
        if let Some(refusal) = why {
            self.counters.count(&refusal);
            self.send(connection, ToNode::Refused(refusal));
        }
        self.actions.push_back(Output::Close(connection));
        self.closed.push(connection);
    }
}
