//! A regional relay's control connection with one coordinator, which belongs to no room.

use std::sync::Arc;

use proto::invite::Invite;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::net::Identity;
use proto::relay::{self, FromRelay, ToRelay};
use tokio::sync::mpsc;

use super::connect::Coordinators;
use super::control::ControlClient;
use super::event::{NetEvent, Task};
use super::session::ControlSession;
use super::{QUEUED_EVENTS, SharedSocket};
use crate::runtime::error::Error;

/// It enrols again by itself whenever it has reconnected.
pub(crate) struct Enrolment {
    offer: relay::Enrolment,
    events: mpsc::Receiver<NetEvent>,
    session: Option<ControlSession>,
    _control: Task,
}

pub(crate) enum EnrolmentEvent {
    Message(ToRelay),
    Lost,
    /// The last event.
    Failed(Error),
}

impl Enrolment {
    /// Starts to enrol with the one coordinator that this invite lists.
    pub(crate) fn start(socket: &SharedSocket, invite: &Invite, offer: relay::Enrolment) -> Self {
        let (identity, (sender, events)) = (Identity::random(), mpsc::channel(QUEUED_EVENTS));
        let endpoint = socket.endpoint.with_identity(&identity);
        // A relay that has no UDP is of no use.
        let coordinators = Coordinators::new(invite, &endpoint, &identity, false);
        let mut control = ControlClient::new(coordinators, endpoint, sender, Arc::default());
        control.gives_up_when_refused = true;
        Self { offer, events, session: None, _control: Task::spawn(control.run()) }
    }

    /// It is dropped while there is no connection.
    pub(crate) fn send(&self, message: FromRelay) {
        self.session.iter().for_each(|session| session.send(NodeMessage::Relay(message.clone())));
    }

    /// Cancel-safe.
    pub(crate) async fn next(&mut self) -> Option<EnrolmentEvent> {
        loop {
            match self.events.recv().await? {
                NetEvent::Connected(session) => {
                    self.session = Some(session);
                    self.send(FromRelay::Enrol(self.offer.clone()));
                }
                NetEvent::Control(message) => {
                    if let CoordinatorMessage::Relay(message) = *message {
                        return Some(EnrolmentEvent::Message(message));
                    }
                }
                NetEvent::Disconnected => {
                    self.session = None;
                    return Some(EnrolmentEvent::Lost);
                }
                NetEvent::Failed(error) => return Some(EnrolmentEvent::Failed(error)),
                _ => {}
            }
        }
    }
}
