//! Handles the coordinator's messages: the roster, the plan and the digest.

use proto::control::{Member, Token};
use proto::message::{CoordinatorMessage, NodeMessage, Transport};
use proto::plan::Routes;
use proto::{NodeId, Time};

use super::Node;
use crate::equalize::Distance;
use crate::interface::{Event, Output, Session};

impl Node {
    /// A control stream has opened.
    pub fn handle_session(&mut self, _now: Time, session: Session) {
        self.room.coordinated = false;
        self.room.transport = session.transport;
        let hello = self.room.hello(&self.settings, self.sealing_key(), session.addresses);
        self.outputs.push_back(Output::Control(NodeMessage::Hello(hello)));
    }

    /// Takes the pass of an earlier stay, to show beside the invite's token.
    pub(crate) fn set_pass(&mut self, pass: Option<Token>) {
        self.room.pass = pass;
    }

    /// The node no longer records. The room learns so when the next control stream opens.
    pub(crate) fn stop_recording(&mut self) {
        self.settings.profile.recording = false;
    }

    pub(crate) fn is_relay(&self) -> bool {
        self.settings.profile.relay
    }

    /// What its latest control stream runs over.
    pub(crate) fn transport(&self) -> Transport {
        self.room.transport
    }

    /// The control stream has closed. The call goes on by the last plan.
    pub fn handle_disconnected(&mut self, _now: Time) {
        self.room.coordinated = false;
    }

    /// Takes a message from the coordinator.
    pub fn handle_message(&mut self, now: Time, message: CoordinatorMessage) {
        match message {
            CoordinatorMessage::Welcome(welcome) => {
                (self.equalizer.me, self.room.history) = (Some(welcome.id), None);
                self.events.push_back(Event::Welcomed { room: welcome.room.clone(), id: welcome.id });
                self.room.enter(now, welcome).into_iter().for_each(|member| _ = self.add_member(now, member));
                self.review(now);
            }
            CoordinatorMessage::Refused(refusal) => {
                self.room.coordinated = false;
                if refusal.ends_the_call() {
                    let everybody: Vec<NodeId> = self.room.members().map(|member| member.id).collect();
                    everybody.into_iter().for_each(|id| self.unlink(id));
                }
            }
            CoordinatorMessage::Joined(member) => {
                let is_person = !member.profile.relay;
                if self.add_member(now, member) && is_person {
                    self.ring(true);
                }
            }
            CoordinatorMessage::Left(id) => {
                self.remove_member(id);
                self.review(now);
            }
            CoordinatorMessage::Vanished(id) => self.room.mark_vanished(now, id),
            CoordinatorMessage::Routes(routes) => self.follow(now, routes),
            CoordinatorMessage::Digest(digest) => self.room.digest = digest,
            CoordinatorMessage::Presence(id, presence) => self.room.set_presence(id, presence),
            CoordinatorMessage::Mail(letters) => self.receive_mail(now, letters),
            CoordinatorMessage::Histories(histories) => self.equalizer.learn(histories),
            CoordinatorMessage::Meeting(meeting) => self.follow_meeting(meeting),
            CoordinatorMessage::Waiting => {
                self.room.waiting = true;
                self.events.push_back(Event::Waiting);
            }
            _ => {}
        }
        self.update_listeners(now);
        self.flush(now);
    }

    fn ring(&mut self, is_join: bool) {
        if self.settings.chimes && !self.mixer.deafened {
            self.chime.ring(is_join);
        }
    }

    /// Whether the member is new to the list.
    fn add_member(&mut self, now: Time, member: Member) -> bool {
        if Some(member.id) == self.room.me() {
            return false;
        }
        self.room.displaced_by(&member).into_iter().for_each(|id| self.remove_member(id));
        if self.neighbours.get(member.id).is_some() {
            self.outputs.push_back(Output::Link(member.clone()));
        }
        if let Some(keyring) = &mut self.keyring {
            keyring.resend_keys(now, member.id);
        }
        let is_new = self.room.add(member.clone());
        self.events.extend(is_new.then_some(Event::Joined(member)));
        is_new
    }

    pub(super) fn remove_member(&mut self, id: NodeId) {
        self.unlink(id);
        self.keyless.retain(|waiting| waiting.frame.speaker != id);
        self.router.forget(id);
        self.streams.forget(id);
        self.passthrough.forget(id);
        self.mixer.forget(id);
        self.equalizer.forget(id);
        self.talk.forget(id);
        let Some(member) = self.room.remove(id) else { return };
        if !member.profile.relay {
            self.ring(false);
        }
        self.events.push_back(Event::Left(member));
    }

    pub(super) fn unlink(&mut self, id: NodeId) {
        if self.neighbours.remove(id) {
            self.outputs.push_back(Output::Unlink(id));
        }
    }

    fn follow(&mut self, now: Time, mut routes: Routes) {
        let me = self.room.me();
        let known = routes.neighbours.iter().copied().filter(|&id| self.room.member(id).is_some());
        let new = self.neighbours.want(now, known).into_iter().filter_map(|id| self.room.member(id));
        self.outputs.extend(new.cloned().map(Output::Link));

        routes.speakers.retain(|&id, _| Some(id) == me || self.room.member(id).is_some());
        self.router.follow(now, routes);
        let others = self.router.routes().filter(|&(id, _)| Some(id) != me);
        self.equalizer.distances = others
            .map(|(speaker, route)| Distance { speaker, from: route.delay, back: route.delay_back })
            .collect();
    }
}
