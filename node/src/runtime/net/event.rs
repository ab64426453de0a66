//! What the network's tasks tell a call's loop, and a handle that ends a task.

use bytes::Bytes;
use proto::message::CoordinatorMessage;
use proto::net::Link;
use proto::{NodeId, PublicKey};
use tokio::task::{AbortHandle, JoinHandle};

use super::session::ControlSession;
use crate::runtime::error::Error;

/// What the tasks tell the loop.
pub(crate) enum NetEvent {
    /// A control stream is open.
    Connected(ControlSession),
    Control(Box<CoordinatorMessage>),
    /// A datagram came from the coordinator.
    Tunnelled(Bytes),
    Disconnected,
    /// The node cannot be in the room.
    Failed(Error),
    /// A handshake with another node is done, whoever dialled.
    Linked(Box<Link>),
    /// A datagram came over the connection with this stable id, or beside it.
    Packet {
        peer: NodeId,
        connection: usize,
        packet: Bytes,
        by_quic: bool,
    },
    /// A packet came from the node with this key, which is on the same socket.
    Local(PublicKey, Vec<u8>),
    /// That connection has ended.
    LinkClosed {
        peer: NodeId,
        connection: usize,
    },
}

pub(crate) type NetEventSender = tokio::sync::mpsc::Sender<NetEvent>;

/// A task that ends when this is dropped.
pub(crate) struct Task(AbortHandle);

impl Task {
    pub(crate) fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self::from(&tokio::spawn(work))
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl<T> From<&JoinHandle<T>> for Task {
    fn from(task: &JoinHandle<T>) -> Self {
        Self(task.abort_handle())
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
