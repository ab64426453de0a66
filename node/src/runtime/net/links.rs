//! The direct QUIC connections with a node's neighbours.
//!
//! Two nodes that dial each other may get two connections, and more when one of them moves. Both read all of
//! them. The node with the lower key sends on the newest; the other answers on whichever it last heard from;
//! and the first then closes the rest, by which time nothing is on its way over them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use proto::control::Member;
use proto::net::{Link, canonical, peer_key};
use proto::{NodeId, PublicKey, Span, Time};

use super::candidates::Candidates;
use super::connection::PeerConnection;
use super::event::{NetEvent, NetEventSender, Task};
use super::hole_punch::{self, Target};
use super::socket::Registration;

/// How long a spare connection is still read: several round trips of the longest path.
const OVERLAP: Span = Span::secs(2);
/// The most connections with one member. A newer one puts out the oldest.
const CONNECTIONS: usize = 4;
/// A member's dial may outrun the coordinator's word of them, so an unknown key may wait this long.
const UNKNOWN_KEY_TIMEOUT: Span = Span::secs(3);
const MAX_UNKNOWN_KEYS: usize = 16;
/// How often the claims of a member with no connection are dialled again, as far as their limit allows.
const CLAIMS_PERIOD: Span = Span::secs(20);
/// A member who hangs up may not want this node yet; do not ring again at once.
const REDIAL_PAUSE: Duration = Duration::from_millis(500);

pub(super) struct Links {
    peers: BTreeMap<NodeId, Peer>,
    unknown: VecDeque<(Time, Link)>,
    dialler: Dialler,
}

struct Peer {
    member: Member,
    /// Oldest first; packets leave on the last.
    connections: Vec<PeerConnection>,
    /// Whether this end chooses among them.
    leads: bool,
    dialling: Option<Task>,
    /// When its claimed addresses were last dialled.
    dialled: Time,
    /// Where it has answered before, the latest first. Those are dialled for as long as it is wanted.
    answered_at: Vec<SocketAddr>,
    /// The way to it, if it is on the same socket and needs no connection.
    local: Option<NetEventSender>,
}

struct Dialler {
    registration: Registration,
    candidates: Candidates,
    /// Where the coordinator sees this node, and where this node sees the coordinator.
    seen_at: Option<IpAddr>,
    coordinator: Option<IpAddr>,
}

impl Links {
    pub(super) fn new(registration: Registration) -> Self {
        Self {
            peers: BTreeMap::new(),
            unknown: VecDeque::new(),
            dialler: Dialler {
                registration,
                candidates: Candidates::default(),
                seen_at: None,
                coordinator: None,
            },
        }
    }

    /// The two ends of the control connection, as the other end sees each.
    pub(super) fn locate(&mut self, seen_at: Option<IpAddr>, coordinator: Option<IpAddr>) {
        (self.dialler.seen_at, self.dialler.coordinator) = (seen_at, coordinator);
    }

    pub(super) fn link(&mut self, now: Time, member: Member) {
        let known = self.peers.remove(&member.id).filter(|peer| peer.member.key == member.key);
        let unmoved =
            |peer: &Peer| (peer.member.address, &peer.member.claimed) == (member.address, &member.claimed);
        let is_new = !known.as_ref().is_some_and(unmoved);
        let (connections, answered_at, dialling) =
            known.map(|peer| (peer.connections, peer.answered_at, peer.dialling)).unwrap_or_default();
        let (leads, local) = (
            self.dialler.registration.endpoint.key() < member.key,
            self.dialler.registration.local(member.key),
        );
        let mut peer = Peer { member, connections, leads, dialling, dialled: now, answered_at, local };
        if is_new {
            self.dialler.dial(now, &mut peer, Duration::ZERO);
        }
        self.peers.insert(peer.member.id, peer);
        for (since, link) in std::mem::take(&mut self.unknown) {
            self.assign(now, since, link);
        }
    }

    pub(super) fn unlink(&mut self, peer: NodeId) {
        self.peers.remove(&peer);
    }

    /// Dials everybody afresh. The old connections stay until there are better, in case they still work.
    pub(super) fn redial(&mut self, now: Time) {
        for peer in self.peers.values_mut() {
            self.dialler.dial(now, peer, Duration::ZERO);
        }
    }

    pub(super) fn add(&mut self, now: Time, link: Link) {
        self.assign(now, now, link);
    }

    fn assign(&mut self, now: Time, since: Time, link: Link) {
        let key = peer_key(&link.connection);
        let Some(peer) = self.peers.values_mut().find(|peer| Some(peer.member.key) == key) else {
            if self.unknown.len() == MAX_UNKNOWN_KEYS {
                self.unknown.pop_front();
            }
            return self.unknown.push_back((since, link));
        };
        let address = canonical(link.connection.remote_address());
        tracing::debug!(peer = peer.member.profile.name.as_str(), %address, "connected directly");
        self.dialler.candidates.answered(address.ip());
        peer.answered_at.retain(|&known| known != address);
        peer.answered_at.insert(0, address);
        peer.answered_at.truncate(proto::limits::ADDRESSES);
        if peer.connections.len() == CONNECTIONS {
            peer.connections.remove(0);
        }
        peer.connections.push(PeerConnection::new(
            now,
            peer.member.id,
            link,
            since < now,
            &self.dialler.registration,
        ));
        peer.dialling = None;
    }

    /// Notes that a packet came over this connection, and says whether the connection is still wanted.
    pub(super) fn heard(&mut self, now: Time, peer: NodeId, connection: usize, by_quic: bool) -> bool {
        let Some(peer) = self.peers.get_mut(&peer) else { return false };
        let Some(index) = peer.connections.iter().position(|open| open.quic.stable_id() == connection) else {
            return false;
        };
        peer.connections[index].heard(now, by_quic);
        if !peer.leads {
            peer.connections[index..].rotate_left(1);
        }
        true
    }

    pub(super) fn closed(&mut self, now: Time, peer: NodeId, connection: usize) {
        let Some(peer) = self.peers.get_mut(&peer) else { return };
        peer.connections.retain(|open| open.quic.stable_id() != connection);
        if peer.connections.is_empty() && peer.dialling.is_none() {
            self.dialler.dial(now, peer, REDIAL_PAUSE);
        }
    }

    pub(super) fn send(&mut self, now: Time, peer: NodeId, packet: Vec<u8>) {
        let Some(peer) = self.peers.get_mut(&peer) else { return };
        if let Some(events) = &peer.local {
            events.try_send(NetEvent::Local(self.dialler.registration.endpoint.key(), packet)).ok();
        } else if let Some(open) = peer.connections.last_mut() {
            open.send(now, packet);
        }
    }

    pub(super) fn peer_with(&self, key: PublicKey) -> Option<NodeId> {
        self.peers.values().find(|peer| peer.member.key == key).map(|peer| peer.member.id)
    }

    /// Closes every connection.
    pub(super) fn into_registration(self) -> Registration {
        self.dialler.registration
    }

    /// Dials again, and closes spare connections and those of strangers. A connection closes when its last handle goes.
    pub(super) fn tidy(&mut self, now: Time) {
        self.unknown.retain(|(since, _)| now - *since < UNKNOWN_KEY_TIMEOUT);
        for peer in self.peers.values_mut() {
            if peer.connections.is_empty() && now - peer.dialled >= CLAIMS_PERIOD {
                self.dialler.dial(now, peer, Duration::ZERO);
            }
            if peer.leads && peer.connections.last().is_some_and(|open| now - open.since > OVERLAP) {
                peer.connections.drain(..peer.connections.len() - 1);
            }
        }
    }
}

impl Dialler {
    fn dial(&mut self, now: Time, peer: &mut Peer, after: Duration) {
        let (member, Registration { endpoint, events, .. }) = (&peer.member, &self.registration);
        let seen = match self.coordinator {
            // The member is on the coordinator's own machine.
            Some(host) if member.address.ip().is_loopback() && !host.is_loopback() => {
                SocketAddr::new(host, member.address.port())
            }
            _ => member.address,
        };
        // A member who came over TCP has no such address.
        let proven: BTreeSet<_> =
            peer.answered_at.iter().copied().chain((seen.port() != 0).then_some(seen)).collect();
        let mut claimed = self.candidates.take(now, member, self.seen_at);
        claimed.retain(|claim| !proven.contains(claim));
        let dial = hole_punch::dial(
            endpoint.clone(),
            Target { key: member.key, proven, claimed },
            after,
            events.clone(),
        );
        (peer.dialling, peer.dialled) = (peer.local.is_none().then(|| Task::spawn(dial)), now);
    }
}
