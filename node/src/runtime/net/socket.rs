//! A UDP socket that any number of nodes share, and the answering of its dials.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use proto::PublicKey;
use proto::net::media::MediaSocket;
use proto::net::{Endpoint, IDLE_TIMEOUT, Identity, Purpose, Socket};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::event::{NetEvent, NetEventSender, Task};
use crate::runtime::error::Error;

/// The most handshakes that callers may have under way.
const HANDSHAKES: usize = 32;
/// Past this many, callers must first prove their address, so that forged ones cannot fill the rest.
const UNPROVEN_HANDSHAKES: usize = 12;
/// Keeps a flood of dials to a few percent of the loop's time.
const ACCEPT_PAUSE: Duration = Duration::from_millis(5);

/// A UDP socket for any number of calls, each under its own key. Clones share it.
///
/// Nodes on one socket pass packets to each other in memory.
#[derive(Clone)]
pub struct SharedSocket {
    pub(super) endpoint: Endpoint,
    media: Arc<MediaSocket>,
    nodes: Nodes,
    acceptor: Arc<Task>,
}

#[derive(Clone, Default)]
struct Nodes(Arc<Mutex<BTreeMap<PublicKey, (Identity, NetEventSender)>>>);

/// One node's use of a socket.
pub(super) struct Registration {
    /// The socket, under the node's key.
    pub endpoint: Endpoint,
    pub events: NetEventSender,
    socket: SharedSocket,
}

impl SharedSocket {
    /// Opens a socket on the current tokio runtime. `[::]:0` is any free port, for IPv4 and IPv6.
    pub fn bind(address: SocketAddr) -> Result<Self, Error> {
        Ok(Self::new(proto::net::bind(address)?)?)
    }

    /// Takes over a socket, on the current tokio runtime.
    pub fn new(socket: Socket) -> io::Result<Self> {
        let (media, socket) = MediaSocket::new(socket);
        let (endpoint, nodes) =
            (Endpoint::new(socket, &Identity::random(), Purpose::Link)?, Nodes::default());
        Ok(Self {
            acceptor: Task::spawn(accept(endpoint.clone(), nodes.clone())).into(),
            endpoint,
            media,
            nodes,
        })
    }

    /// Its address.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.endpoint.quic().local_addr()
    }

    /// None if the key is on the socket already.
    pub(super) fn add(&self, identity: &Identity, events: NetEventSender) -> Option<Registration> {
        let mut nodes = self.nodes.lock();
        if nodes.contains_key(&identity.public()) {
            return None;
        }
        nodes.insert(identity.public(), (identity.clone(), events.clone()));
        Some(Registration { endpoint: self.endpoint.with_identity(identity), events, socket: self.clone() })
    }
}

impl Registration {
    pub(super) fn media(&self) -> &Arc<MediaSocket> {
        &self.socket.media
    }

    /// The way to the node with this key, if it is on the same socket.
    pub(super) fn local(&self, key: PublicKey) -> Option<NetEventSender> {
        self.socket.nodes.events_of(key)
    }

    /// If nobody else has the socket, closes it and waits until the other ends know.
    pub(super) async fn leave(self) {
        if Arc::strong_count(&self.socket.acceptor) == 1 {
            self.endpoint.quic().close(0u8.into(), b"");
            self.endpoint.quic().wait_idle().await;
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.socket.nodes.lock().remove(&self.endpoint.key());
    }
}

impl Nodes {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<PublicKey, (Identity, NetEventSender)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn events_of(&self, key: PublicKey) -> Option<NetEventSender> {
        self.lock().get(&key).map(|(_, events)| events.clone())
    }
}

/// Answers dials. Each node decides afterwards who is welcome, by the key.
async fn accept(endpoint: Endpoint, nodes: Nodes) {
    let mut handshakes = JoinSet::new();
    while let Some(incoming) = endpoint.quic().accept().await {
        while handshakes.try_join_next().is_some() {}
        if handshakes.len() >= HANDSHAKES {
            incoming.ignore();
        } else if handshakes.len() >= UNPROVEN_HANDSHAKES && !incoming.remote_address_validated() {
            incoming.retry().ok();
        } else {
            let identities = nodes.lock().values().map(|(identity, _)| identity.clone()).collect();
            let (endpoint, nodes) = (endpoint.clone(), nodes.clone());
            handshakes.spawn(async move {
                let link =
                    timeout(IDLE_TIMEOUT, endpoint.accept_link(incoming, identities)).await.ok()?.ok()?;
                nodes.events_of(link.own_key)?.send(NetEvent::Linked(link.into())).await.ok()
            });
            sleep(ACCEPT_PAUSE).await;
        }
    }
}
