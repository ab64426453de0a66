//! The node's QUIC connections: one with its coordinator, and one with each neighbour.
//!
//! Whatever waits is a task of its own, and tells the node's loop through one channel. The channel serves
//! its senders in turn, so a neighbour that floods delays and loses only its own packets.

mod addresses;
mod candidates;
mod connect;
mod connection;
mod control;
mod enrolment;
mod event;
mod hole_punch;
mod links;
mod session;
mod socket;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use proto::Time;
use proto::invite::Invite;
use proto::message::CoordinatorMessage;
use proto::net::{Identity, tunnel};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use addresses::NetworkWatch;
use connect::Coordinators;
use control::ControlClient;
pub(super) use enrolment::{Enrolment, EnrolmentEvent};
pub(super) use event::{NetEvent, Task};
use links::Links;
use session::{ControlSession, Doubts};
pub use socket::SharedSocket;

use super::credentials::Credentials;
use super::error::Error;
use crate::{Node, Output, Path};

/// A few packets from every link. It is also the most that a flood can put ahead of another's packet.
pub(super) const QUEUED_EVENTS: usize = 64;
/// How long each step of a goodbye may take: a round trip of the longest path.
const GOODBYE_TIMEOUT: Duration = Duration::from_millis(500);

/// One node's connections.
pub(super) struct Network {
    pub events: mpsc::Receiver<NetEvent>,
    links: Links,
    session: Option<ControlSession>,
    doubts: Arc<Doubts>,
    watch: NetworkWatch,
    /// Where each new pass is kept.
    pub credentials: Option<Credentials>,
    control: JoinHandle<()>,
    _control: Task,
}

impl Network {
    /// Starts to join.
    pub(super) fn start(
        socket: &SharedSocket,
        identity: &Identity,
        invite: &Invite,
        tcp_fallback: bool,
    ) -> Result<Self, Error> {
        let (sender, events) = mpsc::channel(QUEUED_EVENTS);
        let registration = socket.add(identity, sender.clone()).ok_or(Error::KeyInUse)?;
        let (coordinators, doubts) = (
            Coordinators::new(invite, &registration.endpoint, identity, tcp_fallback),
            Arc::<Doubts>::default(),
        );
        let control = tokio::spawn(
            ControlClient::new(coordinators, registration.endpoint.clone(), sender, doubts.clone()).run(),
        );
        Ok(Self {
            events,
            links: Links::new(registration),
            session: None,
            doubts,
            watch: NetworkWatch::new(None),
            credentials: None,
            _control: Task::from(&control),
            control,
        })
    }

    /// Tells the node of an event. After a packet, the node must be flushed.
    pub(super) fn handle(&mut self, now: Time, event: NetEvent, node: &mut Node) -> Result<(), Error> {
        match event {
            NetEvent::Packet { peer, connection, packet, by_quic } => {
                if self.links.heard(now, peer, connection, by_quic) {
                    node.take_packet(now, Path { peer, tunnelled: false }, &packet);
                }
            }
            NetEvent::Local(key, packet) => {
                if let Some(peer) = self.links.peer_with(key) {
                    node.take_packet(now, Path { peer, tunnelled: false }, &packet);
                }
            }
            NetEvent::Tunnelled(datagram) => {
                if let Some((peer, packet)) = tunnel::unwrap(&datagram) {
                    node.take_packet(now, Path { peer, tunnelled: true }, packet);
                }
            }
            NetEvent::Connected(session) => {
                self.watch.follow(session.coordinator);
                node.handle_session(now, self.session.insert(session).info.clone());
            }
            NetEvent::Control(message) => {
                if let (CoordinatorMessage::Welcome(welcome), Some(session)) = (&*message, &self.session) {
                    let own = welcome.roster.iter().find(|member| member.id == welcome.id);
                    self.links.locate(own.map(|member| member.address.ip()), session.coordinator);
                    self.credentials.iter().for_each(|credentials| credentials.save_pass(&welcome.pass));
                }
                node.handle_message(now, *message);
            }
            NetEvent::Disconnected => {
                if self.session.take().is_some() {
                    node.handle_disconnected(now);
                }
            }
            NetEvent::Linked(link) => self.links.add(now, *link),
            NetEvent::LinkClosed { peer, connection } => self.links.closed(now, peer, connection),
            NetEvent::Failed(error) => return Err(error),
        }
        Ok(())
    }

    /// Carries out the node's outputs.
    pub(super) fn perform(&mut self, now: Time, node: &mut Node) {
        while let Some(output) = node.poll_output() {
            match (output, &self.session) {
                (Output::Send(path, packet), _) if !path.tunnelled => self.links.send(now, path.peer, packet),
                (Output::Send(path, packet), Some(session)) => session.tunnel(path.peer, &packet),
                (Output::Control(message), Some(session)) => session.send(message),
                (Output::Send(..) | Output::Control(_), None) => {}
                (Output::Link(member), _) => self.links.link(now, member),
                (Output::Unlink(peer), _) => self.links.unlink(peer),
            }
        }
    }

    /// Looks for trouble. Called several times a second.
    pub(super) fn review(&mut self, now: Time) {
        self.links.tidy(now);
        if self.watch.has_changed() {
            tracing::info!("the network has changed; reconnecting");
            self.links.redial(now);
            self.reconnect();
        }
        let stalled = self.session.as_mut().is_some_and(|session| session.has_stalled(now));
        self.doubts.stalled.send_if_modified(|was| std::mem::replace(was, stalled) != stalled);
    }

    /// Replaces the control connection, and so says hello again.
    pub(super) fn reconnect(&self) {
        self.doubts.reconnect.notify_one();
    }

    /// Gives the last messages time to leave.
    pub(super) async fn close(mut self) {
        self.events.close();
        if self.session.take().is_some() {
            timeout(GOODBYE_TIMEOUT, &mut self.control).await.ok();
        }
        self.control.abort();
        timeout(GOODBYE_TIMEOUT, self.links.into_registration().leave()).await.ok();
    }
}
