//! The connection between a node and the coordinator: a reliable stream each way over a network that is not.

use std::collections::VecDeque;
use std::net::SocketAddr;

use coordinator::{Connection, Coordinator, Output, Peer};
use proto::message::{CoordinatorMessage, Message, NodeMessage, Transport};
use proto::net::{IDLE_TIMEOUT, KEEP_ALIVE};
use proto::packet::OVERHEAD_BYTES;
use proto::{NodeId, Span, Time};

use super::links::{Datagram, Way};
use super::{Call, Scheduled};

/// The site whose links the coordinator shares.
pub(super) const COORDINATOR_SITE: usize = 0;
/// How often a node dials a coordinator that does not answer.
const REDIAL: Span = Span::ms(500);
/// How much later than a round trip a lost packet is sent again.
const PROBE_TIMEOUT: Span = Span::ms(100);
/// QUIC pads the first packet of a handshake to this.
const HANDSHAKE_BYTES: usize = 1200;

pub(super) struct Session {
    pub connection: Connection,
    pub transport: Transport,
    /// Over TCP, when the latest packet from the node arrives, and to it.
    pub delivered: [Span; 2],
    /// Whether the node holds it open, and whether a running coordinator does.
    open: bool,
    pub known: bool,
    /// What waits behind a lost packet: from the node, and to it.
    waiting: [VecDeque<Step>; 2],
    /// When the node last had a sign of the coordinator's life.
    answered: Span,
}

pub(super) enum Step {
    Dial,
    Connect,
    /// The node looks whether the connection has gone idle.
    Check,
    /// The node looks whether its connection is by the best transport.
    Switch,
    /// A keep-alive arrives.
    Ping,
    ToCoordinator(NodeMessage),
    Tunnel(NodeId, Vec<u8>),
    ToNode(CoordinatorMessage),
    Close,
    /// What waits in this direction is sent again.
    Resend {
        to_node: bool,
    },
}

impl Step {
    pub(super) fn is_at_node(&self) -> bool {
        !matches!(
            self,
            Self::Ping | Self::ToCoordinator(_) | Self::Tunnel(..) | Self::Resend { to_node: true }
        )
    }

    fn bytes(&self) -> usize {
        OVERHEAD_BYTES
            + match self {
                Self::ToCoordinator(message) => message.encode().len(),
                Self::ToNode(message) => message.encode().len(),
                _ => 0,
            }
    }
}

impl Call {
    /// Drops any connection that the site has, and starts a new one.
    pub(super) fn dial(&mut self, site: usize, after: Span) {
        self.connections += 1;
        let connection = Connection(self.connections);
        let session = Session {
            connection,
            transport: self.best_transport(site),
            delivered: [self.now; 2],
            open: false,
            known: false,
            waiting: Default::default(),
            answered: self.now,
        };
        self.hosts[site].session = Some(session);
        self.queue.add(self.now + after, Scheduled::Control(site, connection, Step::Dial));
    }

    pub(super) fn step(&mut self, site: usize, connection: Connection, step: Step) {
        // What a node sent before it went still arrives.
        let current =
            self.hosts[site].session.as_ref().is_some_and(|session| session.connection == connection);
        match step {
            Step::ToCoordinator(message) => {
                self.with_coordinator(|coordinator, time| {
                    coordinator.handle_message(time, connection, message)
                });
                if current {
                    self.answer(site);
                }
            }
            Step::Tunnel(to, packet) => {
                self.with_coordinator(|coordinator, time| {
                    coordinator.handle_tunnel(time, connection, to, packet.into())
                });
            }
            _ if !current => {}
            Step::Dial => {
                let there =
                    self.carry_control(site, false, HANDSHAKE_BYTES).filter(|_| self.coordinator.is_some());
                match there.and_then(|_| self.carry_control(site, true, HANDSHAKE_BYTES)) {
                    Some(_) => {
                        let done = self.now
                            + self.network.round_trip(site, COORDINATOR_SITE)
                                * if self.hosts[site].udp_blocked { 5 } else { 2 };
                        self.queue.add(done, Scheduled::Control(site, connection, Step::Connect));
                    }
                    None => self.dial(site, REDIAL),
                }
            }
            Step::Connect => {
                let transport =
                    self.hosts[site].session.as_ref().map(|session| session.transport).unwrap_or_default();
                let (key, address) =
                    (self.hosts[site].key, SocketAddr::from(([192, 0, 2, site as u8], 4433)));
                self.with_coordinator(|coordinator, time| {
                    let mut peer = Peer::new(key, address);
                    peer.transport = transport;
                    coordinator.handle_peer(time, connection, peer)
                });
                if let Some(session) = &mut self.hosts[site].session {
                    (session.open, session.known, session.answered) =
                        (true, self.coordinator.is_some(), self.now);
                }
                let mut session = node::Session::default();
                session.transport = transport;
                self.with_node(site, |node, time| node.handle_session(time, session));
                self.check(site);
            }
            Step::Check => self.check(site),
            Step::Switch => {
                if self.hosts[site]
                    .session
                    .as_ref()
                    .is_some_and(|session| session.transport != self.best_transport(site))
                {
                    self.dial(site, Span::ZERO);
                }
            }
            Step::Ping => self.answer(site),
            Step::ToNode(message) => {
                if let CoordinatorMessage::Routes(routes) = &message {
                    let routes = routes.speakers.iter().map(|(&id, route)| (id, route.from, route.second));
                    self.log.routed(site, self.now, routes, &self.hosts[site].roster);
                }
                self.with_node(site, |node, time| node.handle_message(time, message));
            }
            Step::Close => {
                self.with_node(site, |node, time| node.handle_disconnected(time));
                self.dial(site, REDIAL / 5);
            }
            Step::Resend { to_node } => self.pump(site, to_node),
        }
    }

    /// Gives up a connection that has gone idle. Until then, one that no coordinator knows is kept alive.
    fn check(&mut self, site: usize) {
        let Some(Session { connection, known, answered, .. }) = self.hosts[site].session else { return };
        let idle = answered + IDLE_TIMEOUT.into();
        if idle <= self.now {
            return self.step(site, connection, Step::Close);
        }
        if !known
            && self.now - answered >= KEEP_ALIVE.into()
            && let Some(at) = self.carry_control(site, false, OVERHEAD_BYTES)
        {
            self.queue.add(at, Scheduled::Control(site, connection, Step::Ping));
        }
        self.queue
            .add(idle.min(self.now + KEEP_ALIVE.into()), Scheduled::Control(site, connection, Step::Check));
    }

    /// The coordinator's end acknowledges a packet. One that has restarted since resets the connection instead.
    fn answer(&mut self, site: usize) {
        let arrival = self.carry_control(site, true, OVERHEAD_BYTES);
        let (Some(at), Some(session)) = (arrival, &mut self.hosts[site].session) else { return };
        if session.known {
            session.answered = self.now;
        } else if self.coordinator.is_some() {
            self.queue.add(at, Scheduled::Control(site, session.connection, Step::Close));
        }
    }

    pub(super) fn tell_coordinator(&mut self, site: usize, message: NodeMessage) {
        self.write(site, Step::ToCoordinator(message));
    }

    pub(super) fn tunnel(&mut self, site: usize, to: NodeId, packet: Vec<u8>) {
        let Some(Session { connection, open: true, .. }) = self.hosts[site].session else { return };
        for at in self.carry_tunnelled(site, false, packet.len() + OVERHEAD_BYTES + 2) {
            self.queue.add(at, Scheduled::Control(site, connection, Step::Tunnel(to, packet.clone())));
        }
    }

    fn write(&mut self, site: usize, step: Step) {
        let to_node = step.is_at_node();
        let Some(session) = self.hosts[site].session.as_mut().filter(|session| session.open) else { return };
        let waiting = &mut session.waiting[usize::from(to_node)];
        waiting.push_back(step);
        if waiting.len() == 1 {
            self.pump(site, to_node);
        }
    }

    /// Sends what waits, in order, until a packet is lost.
    fn pump(&mut self, site: usize, to_node: bool) {
        while let Some(session) = &mut self.hosts[site].session
            && let Some(step) = session.waiting[usize::from(to_node)].pop_front()
        {
            let (connection, bytes) = (session.connection, step.bytes());
            let arrival = self.carry_control(site, to_node, bytes);
            let Some(at) = arrival else {
                if let Some(session) = &mut self.hosts[site].session {
                    session.waiting[usize::from(to_node)].push_front(step);
                }
                let again = self.now + self.network.round_trip(site, COORDINATOR_SITE) + PROBE_TIMEOUT;
                return self.queue.add(again, Scheduled::Control(site, connection, Step::Resend { to_node }));
            };
            self.queue.add(at, Scheduled::Control(site, connection, step));
        }
    }

    /// Calls the coordinator, if it is running, and carries out what it asks.
    pub(super) fn with_coordinator(&mut self, call: impl FnOnce(&mut Coordinator, Time)) {
        let (Some(coordinator), time) = (&mut self.coordinator, Time::ORIGIN + self.now) else { return };
        call(coordinator, time);
        let timeout = coordinator.poll_timeout().map(|timeout| (timeout - Time::ORIGIN).max(self.now));
        if let Some(timeout) = timeout.filter(|&timeout| self.coordinator_timer.is_none_or(|at| timeout < at))
        {
            self.coordinator_timer = Some(timeout);
            self.queue.add(timeout, Scheduled::CoordinatorTimeout);
        }
        while let Some(action) = self.coordinator.as_mut().and_then(Coordinator::poll_output) {
            let (Output::Send(connection, _)
            | Output::Tunnel { to: connection, .. }
            | Output::Close(connection)) = action
            else {
                continue;
            };
            let has_it = |session: &Session| session.connection == connection;
            let Some(site) = self.hosts.iter().position(|host| host.session.as_ref().is_some_and(has_it))
            else {
                continue;
            };
            match action {
                Output::Send(_, CoordinatorMessage::Histories(_)) if self.setup.withhold_histories => {}
                Output::Send(_, mut message) => {
                    if let CoordinatorMessage::Digest(digest) = &mut message {
                        digest.silences.retain(|_, _| !self.setup.withhold_histories);
                    }
                    self.control_tampering.iter_mut().for_each(|tamper| tamper(site, &mut message));
                    self.write(site, Step::ToNode(message));
                }
                Output::Close(_) => self.write(site, Step::Close),
                Output::Tunnel { from: sender, packet, .. } => {
                    for at in self.carry_tunnelled(site, true, packet.len() + OVERHEAD_BYTES + 2) {
                        let datagram = Datagram {
                            from: COORDINATOR_SITE,
                            sender,
                            to: site,
                            way: Way::Tunnel,
                            packet: packet.to_vec(),
                        };
                        self.queue.add(at, Scheduled::Datagram(datagram));
                    }
                }
                _ => {}
            }
        }
    }
}
