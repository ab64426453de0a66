//! Handles the coordinator's messages: the roster, the plan and the digest.

use proto::control::{Member, Refusal, ToCoordinator, ToNode};
use proto::message::{CoordinatorMessage, Introduction, NodeMessage};
use proto::plan::Routes;
use proto::{NodeId, Time, Version};

use super::Node;
use crate::equalize::Distance;
use crate::interface::{Event, Output, Session};

impl Node {
    /// A control stream has opened.
    pub fn handle_session(&mut self, _now: Time, session: Session) {
        (self.room.coordinated, self.room.version, self.room.transport) =
            (false, session.version, session.transport);
        let mut introduction = Introduction::default();
        (introduction.full_name, introduction.sealing_key) =
            (self.settings.full_name.clone(), self.sealing_key());
        if session.version > Version::V1 {
            self.outputs.push_back(Output::Control(NodeMessage::Introduction(introduction)));
        }
        let hello = self.room.hello(&self.settings, session.addresses);
        self.outputs.push_back(Output::Control(ToCoordinator::Hello(hello).into()));
    }

    /// The node no longer records. The room learns so when the next control stream opens.
    pub(crate) fn stop_recording(&mut self) {
        self.settings.profile.recording = false;
    }

    pub(crate) fn is_relay(&self) -> bool {
        self.settings.profile.relay
    }

    /// What its latest control stream runs over, and its version.
    pub(crate) fn session(&self) -> (proto::message::Transport, Version) {
        (self.room.transport, self.room.version)
    }

    /// A member's whole name.
    pub(crate) fn name_of<'a>(&'a self, member: &'a Member) -> &'a str {
        self.room.name_of(member)
    }

    /// A direct connection with a neighbour has agreed this version.
    pub fn handle_linked(&mut self, peer: NodeId, version: Version) {
        if let Some((_, link)) = self.neighbours.iter_mut().find(|&(id, _)| id == peer) {
            link.direct_version = version;
        }
    }

    /// The control stream has closed. The call goes on by the last plan.
    pub fn handle_disconnected(&mut self, _now: Time) {
        self.room.coordinated = false;
    }

    /// Takes a message from the coordinator.
    pub fn handle_message(&mut self, now: Time, message: CoordinatorMessage) {
        match message {
            CoordinatorMessage::V1(message) => self.handle_v1(now, message),
            CoordinatorMessage::Details(details) => {
                self.room.rekeyed_by(&details).into_iter().for_each(|id| self.remove_member(id));
                self.room.add_details(details);
            }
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

    fn handle_v1(&mut self, now: Time, message: ToNode) {
        match message {
            ToNode::Welcome(welcome) => {
                (self.equalizer.me, self.room.history) = (Some(welcome.id), None);
                self.events.push_back(Event::Welcomed { room: welcome.room.clone(), id: welcome.id });
                self.room.enter(now, welcome).into_iter().for_each(|member| _ = self.add_member(now, member));
                if self.room.version == Version::V1 {
                    self.follow_meeting(Default::default());
                }
                self.review(now);
            }
            ToNode::Refused(refusal) => {
                self.room.coordinated = false;
                if matches!(refusal, Refusal::Removed | Refusal::RoomClosed) {
                    let everybody: Vec<NodeId> = self.room.members().map(|member| member.id).collect();
                    everybody.into_iter().for_each(|id| self.unlink(id));
                }
            }
            ToNode::Joined(member) => {
                let is_person = !member.profile.relay;
                if self.add_member(now, member) && is_person {
                    self.ring(true);
                }
            }
            ToNode::Left(id) => {
                self.room.forget_details(id);
                self.remove_member(id);
                self.review(now);
            }
            ToNode::Vanished(id) => self.room.mark_vanished(now, id),
            ToNode::Routes(routes) => self.follow(now, routes),
            ToNode::Digest(digest) => self.room.digest = digest,
        }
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
