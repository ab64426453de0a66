//! The loop's handle on a control connection.

use std::net::SocketAddr;

use proto::NodeId;
use proto::message::NodeMessage;
use proto::net::{canonical, tunnel};
use quinn::Connection;
use tokio::sync::mpsc;

use crate::Session;

/// The loop's end of a control connection. Dropping it while it works says that the node is leaving.
pub(crate) struct ControlSession {
    pub outbox: mpsc::Sender<NodeMessage>,
    pub connection: Connection,
    pub info: Session,
}

impl ControlSession {
    pub(super) fn send(&self, message: NodeMessage) {
        if self.outbox.try_send(message).is_err() {
            self.connection.close(0u8.into(), b"");
        }
    }

    pub(super) fn tunnel(&self, peer: NodeId, packet: &[u8]) {
        self.connection.send_datagram(tunnel::wrap(peer, packet)).ok();
    }

    pub(super) fn coordinator(&self) -> SocketAddr {
        canonical(self.connection.remote_address())
    }
}
