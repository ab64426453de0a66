//! The direct QUIC connections with a node's neighbours.
//!
//! Two nodes that dial each other may get two connections, and more when one of them moves. Both read all of
//! them. The node with the lower key sends on the newest; the other answers on whichever it last heard from;
//! and the first then closes the rest, by which time nothing is on its way over them.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use proto::control::Member;
use proto::net::{canonical, link_version, peer_key};
use proto::{NodeId, PublicKey, Span, Time, Version};
use quinn::Connection;
use tokio::time::timeout;

use super::candidates::Candidates;
use super::event::{NetEvent, NetEventSender, Task};
use super::hole_punch::{self, Target};
use super::socket::Tenant;

/// How long a spare connection is still read: several round trips of the longest path.
const OVERLAP: Span = Span::secs(2);
/// The most connections with one member. A newer one puts out the oldest.
const CONNECTIONS: usize = 4;
/// A member's dial may outrun the coordinator's word of them, so an unknown key may wait this long.
const UNKNOWN_KEY_TIMEOUT: Span = Span::secs(3);
const MAX_UNKNOWN_KEYS: usize = 16;
/// A member who hangs up may not want this node yet; do not ring again at once.
const REDIAL_PAUSE: Duration = Duration::from_millis(500);

pub(super) struct Links {
    peers: BTreeMap<NodeId, Peer>,
    unknown: VecDeque<(Time, Connection)>,
    dialler: Dialler,
    /// The versions of new connections, until the node is told.
    pub agreed: Vec<(NodeId, Version)>,
}

struct Peer {
    member: Member,
    /// Oldest first; packets leave on the last.
    connections: Vec<PeerConnection>,
    /// Whether this end chooses among them.
    leads: bool,
    dialling: Option<Task>,
    /// The way to it, if it is on the same socket and needs no connection.
    local: Option<NetEventSender>,
}

struct PeerConnection {
    connection: Connection,
    since: Time,
    _reader: Task,
}

struct Dialler {
    tenant: Tenant,
    candidates: Candidates,
    /// Where the coordinator sees this node, and where this node sees the coordinator.
    seen_at: Option<IpAddr>,
    coordinator: Option<IpAddr>,
}

impl Links {
    pub(super) fn new(tenant: Tenant) -> Self {
        Self {
            peers: BTreeMap::new(),
            unknown: VecDeque::new(),
            agreed: Vec::new(),
            dialler: Dialler { tenant, candidates: Candidates::default(), seen_at: None, coordinator: None },
        }
    }

    /// The two ends of the control connection, as the other end sees each.
    pub(super) fn locate(&mut self, seen_at: Option<IpAddr>, coordinator: IpAddr) {
        (self.dialler.seen_at, self.dialler.coordinator) = (seen_at, Some(coordinator));
    }

    pub(super) fn link(&mut self, now: Time, member: Member) {
        let known = self.peers.remove(&member.id).filter(|peer| peer.member.key == member.key);
        let unmoved =
            |peer: &Peer| (peer.member.address, &peer.member.claimed) == (member.address, &member.claimed);
        let peer = match known {
            Some(peer) if unmoved(&peer) => peer,
            _ => Peer {
                connections: known.map(|peer| peer.connections).unwrap_or_default(),
                leads: self.dialler.tenant.endpoint.key() < member.key,
                dialling: self.dialler.dial(now, &member, Duration::ZERO),
                local: self.dialler.tenant.local(member.key),
                member,
            },
        };
        self.agreed.extend(peer.local.as_ref().map(|_| (peer.member.id, Version::NEWEST)));
        self.peers.insert(peer.member.id, peer);
        for (since, connection) in std::mem::take(&mut self.unknown) {
            self.assign(now, since, connection);
        }
    }

    pub(super) fn unlink(&mut self, peer: NodeId) {
        self.peers.remove(&peer);
    }

    /// Dials everybody afresh. The old connections stay until there are better, in case they still work.
    pub(super) fn redial(&mut self, now: Time) {
        for peer in self.peers.values_mut() {
            peer.dialling = self.dialler.dial(now, &peer.member, Duration::ZERO);
        }
    }

    pub(super) fn add(&mut self, now: Time, connection: Connection) {
        self.assign(now, now, connection);
    }

    fn assign(&mut self, now: Time, since: Time, connection: Connection) {
        let key = peer_key(&connection);
        let Some(peer) = self.peers.values_mut().find(|peer| Some(peer.member.key) == key) else {
            if self.unknown.len() == MAX_UNKNOWN_KEYS {
                self.unknown.pop_front();
            }
            return self.unknown.push_back((since, connection));
        };
        let address = canonical(connection.remote_address());
        tracing::debug!(peer = peer.member.profile.name.as_str(), %address, "connected directly");
        if connection.side().is_client() {
            self.dialler.candidates.answered(address.ip());
        }
        if peer.connections.len() == CONNECTIONS {
            peer.connections.remove(0);
        }
        let reader =
            read(peer.member.id, connection.clone(), since < now, self.dialler.tenant.events.clone());
        self.agreed.push((peer.member.id, link_version(&connection)));
        peer.connections.push(PeerConnection { connection, since: now, _reader: Task::spawn(reader) });
        peer.dialling = None;
    }

    /// Notes that a packet came over this connection, and says whether the connection is still wanted.
    pub(super) fn heard(&mut self, peer: NodeId, connection: usize) -> bool {
        let Some(peer) = self.peers.get_mut(&peer) else { return false };
        let Some(index) = peer.connections.iter().position(|open| open.connection.stable_id() == connection)
        else {
            return false;
        };
        if !peer.leads {
            peer.connections[index..].rotate_left(1);
        }
        true
    }

    pub(super) fn closed(&mut self, now: Time, peer: NodeId, connection: usize) {
        let Some(peer) = self.peers.get_mut(&peer) else { return };
        peer.connections.retain(|open| open.connection.stable_id() != connection);
        if peer.connections.is_empty() && peer.dialling.is_none() {
            peer.dialling = self.dialler.dial(now, &peer.member, REDIAL_PAUSE);
        }
    }

    pub(super) fn send(&self, peer: NodeId, packet: Vec<u8>) {
        let Some(peer) = self.peers.get(&peer) else { return };
        if let Some(events) = &peer.local {
            events.try_send(NetEvent::Local(self.dialler.tenant.endpoint.key(), packet)).ok();
        } else if let Some(open) = peer.connections.last() {
            open.connection.send_datagram(packet.into()).ok();
        }
    }

    pub(super) fn peer_with(&self, key: PublicKey) -> Option<NodeId> {
        self.peers.values().find(|peer| peer.member.key == key).map(|peer| peer.member.id)
    }

    /// Closes every connection.
    pub(super) fn into_tenant(self) -> Tenant {
        self.dialler.tenant
    }

    /// Closes spare connections, and those of strangers. A connection closes when its last handle goes.
    pub(super) fn tidy(&mut self, now: Time) {
        self.unknown.retain(|(since, _)| now - *since < UNKNOWN_KEY_TIMEOUT);
        for peer in self.peers.values_mut().filter(|peer| peer.leads) {
            if peer.connections.last().is_some_and(|open| now - open.since > OVERLAP) {
                peer.connections.drain(..peer.connections.len() - 1);
            }
        }
    }
}

impl Dialler {
    fn dial(&mut self, now: Time, member: &Member, after: Duration) -> Option<Task> {
        if self.tenant.local(member.key).is_some() {
            return None;
        }
        let proven = match self.coordinator {
            // The member is on the coordinator's own machine.
            Some(host) if member.address.ip().is_loopback() && !host.is_loopback() => {
                SocketAddr::new(host, member.address.port())
            }
            _ => member.address,
        };
        let target =
            Target { key: member.key, proven, claimed: self.candidates.take(now, member, self.seen_at) };
        Some(Task::spawn(hole_punch::dial(
            self.tenant.endpoint.clone(),
            target,
            after,
            self.tenant.events.clone(),
        )))
    }
}

async fn read(peer: NodeId, open: Connection, waited: bool, events: NetEventSender) {
    // Probes that waited for their key to be known would be taken for a slow link.
    while waited && matches!(timeout(Duration::ZERO, open.read_datagram()).await, Ok(Ok(_))) {}
    let connection = open.stable_id();
    while let Ok(packet) = open.read_datagram().await {
        events.send(NetEvent::Packet { peer, connection, packet }).await.ok();
    }
    events.send(NetEvent::LinkClosed { peer, connection }).await.ok();
}
