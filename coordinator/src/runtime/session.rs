//! One node's connection, from its handshake to its end.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use proto::control::{Hello, Refusal};
use proto::message::{CoordinatorMessage, NodeMessage, Transport};
use proto::net::admission::Permit;
use proto::net::tcp::Carrier;
use proto::net::{Receiver, Sender, StreamError, accept_stream, canonical, peer_key, tunnel};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};
use tracing::debug;

use super::driver::{Driver, SessionHandle};
use super::leases::Leases;
use crate::{Connection, Peer};

/// From the first packet to the end of the preambles, on the worst of paths.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// The messages that may wait for a node: more than a full room's arriving, with their keys, at once.
const QUEUE: usize = 1024;
/// How long a node has to take its last messages.
const LINGER: Duration = Duration::from_secs(2);

/// A dial that has been let through.
pub(super) struct Caller {
    pub incoming: quinn::Incoming,
    pub address: SocketAddr,
    /// Its WebSocket, if it came over TCP.
    pub carrier: Option<Carrier>,
    pub permit: Permit,
}

struct Session {
    driver: Arc<Driver>,
    leases: Option<Arc<Leases>>,
    quic: quinn::Connection,
    connection: Connection,
    peer: Peer,
}

pub(super) async fn serve(caller: Caller, driver: Arc<Driver>, leases: Option<Arc<Leases>>) {
    let Caller { incoming, address, mut carrier, permit } = caller;
    let greeting = async {
        let quic = incoming.await?;
        let streams = accept_stream(&quic).await?;
        Ok::<_, StreamError>((quic, streams))
    };
    let (quic, (sender, receiver)) = match timeout(HANDSHAKE_TIMEOUT, greeting).await {
        Ok(Ok(greeted)) => greeted,
        Ok(Err(cause @ (StreamError::OldNode { .. } | StreamError::OldCoordinator { .. }))) => {
            return driver.with(|coordinator, now| coordinator.log_mismatch(now, address.ip(), &cause));
        }
        Ok(Err(cause)) => return debug!(%address, %cause, "no greeting"),
        Err(_) => return debug!(%address, "no greeting in time"),
    };
    let Some(key) = peer_key(&quic) else { return };

    let ((queue, outgoing), (_open, closed)) = (mpsc::channel(QUEUE), oneshot::channel());
    let connection = driver.attach(SessionHandle { quic: quic.clone(), queue, _open });
    let transport = if carrier.is_some() { Transport::Tcp } else { Transport::Udp };
    let peer = Peer { key, address, transport };
    driver.with(|coordinator, now| coordinator.handle_peer(now, connection, peer));

    let session = Session { driver, leases, quic, connection, peer };
    tokio::select! {
        () = session.read(receiver) => {}
        () = session.pass_datagrams() => {}
        // A last `Bye` may still be on its way through QUIC.
        Some(()) = async { carrier.as_mut()?.closed().await; sleep(LINGER / 10).await; Some(()) } => {}
        () = write(sender, outgoing, permit) => {}
        () = async { closed.await.ok(); sleep(LINGER).await } => {}
    }
    session.driver.detach(connection);
    session.quic.close(0u8.into(), b"");
}

impl Session {
    async fn read(&self, mut receiver: Receiver<NodeMessage>) {
        let Self { driver, connection, peer, .. } = self;
        let address = peer.address;
        loop {
            let message = match receiver.read().await {
                Ok(message) => message,
                Err(StreamError::Closed) => return,
                Err(cause) => {
                    debug!(%address, %cause, "bad message");
                    return self.refuse(Refusal::Misbehaved).await;
                }
            };
            if let NodeMessage::Hello(hello) = &message
                && self.belongs_elsewhere(hello).await
            {
                return self.refuse(Refusal::Elsewhere).await;
            }
            driver.with(|coordinator, now| coordinator.handle_message(now, *connection, message));
            // QUIC follows a node to a new address before it has checked that, so the room cannot be told of it.
            if peer.transport == Transport::Udp && canonical(self.quic.remote_address()) != address {
                driver.with(|coordinator, _| coordinator.ask_to_reconnect(*connection));
            }
            // A backlog from one node must not keep the others waiting.
            tokio::task::consume_budget().await;
        }
    }

    /// Only a good token for a room that is not open here is worth a question to Redis.
    async fn belongs_elsewhere(&self, hello: &Hello) -> bool {
        let Some(leases) = &self.leases else { return false };
        let unopened = self.driver.with(|coordinator, now| {
            coordinator
                .grant_for(now, self.peer.key, hello)
                .ok()
                .map(|grant| grant.room)
                .filter(|room| coordinator.headcount(room).is_none())
        });
        let Some(room) = unopened else { return false };
        let Some(policy) = leases.acquire(&room).await else { return true };
        self.driver.with(|coordinator, now| coordinator.adopt(now, &room, policy));
        false
    }

    /// Never returns: the session lasts until the refusal has been written.
    async fn refuse(&self, refusal: Refusal) {
        self.driver.with(|coordinator, now| coordinator.refuse(now, self.connection, refusal));
        pending().await
    }

    async fn pass_datagrams(&self) {
        while let Ok(datagram) = self.quic.read_datagram().await {
            if let Some((to, packet)) = tunnel::unwrap(&datagram) {
                let packet = datagram.slice_ref(packet);
                self.driver
                    .with(|coordinator, now| coordinator.handle_tunnel(now, self.connection, to, packet));
            }
        }
        // A last `Bye` may still be unread, so it is for `read` to end the session.
        pending().await
    }
}

async fn write(
    mut sender: Sender<CoordinatorMessage>,
    mut outgoing: mpsc::Receiver<CoordinatorMessage>,
    permit: Permit,
) {
    let mut permit = Some(permit);
    while let Some(message) = outgoing.recv().await {
        permit.take_if(|_| message.is_welcome() || message == CoordinatorMessage::Waiting);
        if sender.write(&message).await.is_err() {
            return;
        }
    }
    sender.close().await;
}
