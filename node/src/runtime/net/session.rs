//! The loop's handle on a control connection, and what it tells the task that keeps one.

use std::net::IpAddr;

use proto::message::NodeMessage;
use proto::net::tunnel;
use proto::{NodeId, Span, Time};
use quinn::Connection;
use tokio::sync::{Notify, mpsc, watch};

use crate::Session;

/// A tunnel has stalled when nothing has answered its packets for this long, and for so many round trips.
const STALL: Span = Span::ms(500);
const STALL_ROUND_TRIPS: i64 = 4;

/// Reasons to look for a new connection.
#[derive(Default)]
pub(super) struct Doubts {
    /// The node's address or profile has changed.
    pub reconnect: Notify,
    /// Whether speech goes into the tunnel, and nothing comes back.
    pub stalled: watch::Sender<bool>,
}

/// The loop's end of a control connection. Dropping it while it works says that the node is leaving.
pub(crate) struct ControlSession {
    outbox: mpsc::Sender<NodeMessage>,
    connection: Connection,
    /// Unknown behind a proxy.
    pub coordinator: Option<IpAddr>,
    pub info: Session,
    /// The packets received and the datagrams sent at the last look, and since when some have gone unanswered.
    counts: (u64, u64),
    unanswered: Option<Time>,
}

impl ControlSession {
    pub(super) fn new(
        outbox: mpsc::Sender<NodeMessage>,
        connection: Connection,
        coordinator: Option<IpAddr>,
        info: Session,
    ) -> Self {
        Self { outbox, connection, coordinator, info, counts: (0, 0), unanswered: None }
    }

    pub(super) fn send(&self, message: NodeMessage) {
        if self.outbox.try_send(message).is_err() {
            self.connection.close(0u8.into(), b"");
        }
    }

    pub(super) fn tunnel(&self, peer: NodeId, packet: &[u8]) {
        self.connection.send_datagram(tunnel::wrap(peer, packet)).ok();
    }

    /// Called several times a second. Where only reports go unanswered, there is no hurry.
    pub(super) fn has_stalled(&mut self, now: Time) -> bool {
        let stats = self.connection.stats();
        let (received, sent) =
            std::mem::replace(&mut self.counts, (stats.udp_rx.datagrams, stats.frame_tx.datagram));
        self.unanswered =
            self.unanswered.or((self.counts.1 > sent).then_some(now)).filter(|_| self.counts.0 == received);
        let limit = STALL.max(Span::from(stats.path.rtt) * STALL_ROUND_TRIPS);
        self.unanswered.is_some_and(|since| now - since >= limit)
    }
}
