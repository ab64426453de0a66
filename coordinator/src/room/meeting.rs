//! A room as a meeting: its lobby, and telling the members and the operator how it stands.

use std::collections::BTreeMap;

use proto::NodeId;
use proto::control::Refusal;
use proto::meeting::{Applicant, Meeting};
use proto::message::CoordinatorMessage;
use tracing::info;

use super::{JoinRequest, Room, Seat};
use crate::meeting_policy::Policy;
use crate::outbox::{Connection, Notice, Outbox};
use crate::token::Ban;

/// The most who wait at a time.
const LOBBY_SIZE: usize = 50;

impl JoinRequest {
    pub(crate) fn person(&self) -> Ban {
        Ban::of_key(&self.grant.room, self.peer.key)
    }

    fn name(&self) -> &str {
        self.hello.profile.name.as_str()
    }
}

impl Room {
    /// Those of the members and of those who wait.
    pub(crate) fn connections(&self) -> impl Iterator<Item = Connection> {
        let waiting = self.lobby.iter().map(|request| request.connection);
        self.seats.values().filter_map(|seat| seat.connection).chain(waiting)
    }

    /// The seats of people. Relays take no part in a meeting, and keep none going.
    pub(crate) fn people(&self) -> impl Iterator<Item = &Seat> {
        self.seats.values().filter(|seat| !seat.member.profile.relay)
    }

    /// Whether a person is connected.
    pub(crate) fn is_attended(&self) -> bool {
        self.people().any(|seat| seat.connection.is_some())
    }

    /// Has a node wait. It is told nothing else, not even whether its name is free.
    pub(crate) fn enter_lobby(
        &mut self,
        now: proto::Time,
        request: JoinRequest,
        out: &mut Outbox,
    ) -> Result<(), Refusal> {
        if !self.knocks.spend(now, 1) {
            return Err(Refusal::TooManyJoins);
        }
        if let Some(earlier) = self.leave_lobby(|waiting| waiting.peer.key == request.peer.key) {
            out.close(earlier.connection, None);
        }
        if self.lobby.len() >= LOBBY_SIZE {
            return Err(Refusal::RoomFull);
        }
        info!(room = self.name.as_str(), name = request.name(), address = %request.peer.address, "is waiting");
        out.send(request.connection, CoordinatorMessage::Waiting);
        self.lobby.push(request);
        self.has_news = true;
        Ok(())
    }

    pub(crate) fn leave_lobby(&mut self, is_it: impl Fn(&JoinRequest) -> bool) -> Option<JoinRequest> {
        let request = self.lobby.remove(self.lobby.iter().position(is_it)?);
        self.has_news = true;
        Some(request)
    }

    /// The meeting, as a host sees it.
    pub(crate) fn meeting(&self, policy: &Policy) -> Meeting {
        let those = |are: &dyn Fn(&Seat) -> bool| -> Vec<NodeId> {
            self.people().filter(|seat| are(seat)).map(|seat| seat.member.id).collect()
        };
        let mut meeting = Meeting::default();
        (meeting.locked, meeting.all_muted) = (policy.lock.is_some(), policy.all_muted);
        meeting.hosts = those(&|seat| policy.is_host(seat.person, seat.grant.role));
        meeting.muted = those(&|seat| policy.is_muted(seat.person, seat.grant.role));
        meeting.hands =
            policy.hands.iter().flat_map(|&person| those(&|seat| seat.person == person)).collect();
        meeting.waiting = self
            .lobby
            .iter()
            .map(|request| Applicant::new(request.person().ticket(), request.name()))
            .collect();
        meeting.removed = policy.removals();
        meeting
    }

    /// Tells each member of the meeting, if it is not as they last heard.
    pub(crate) fn announce(&mut self, policy: &Policy, out: &mut Outbox) {
        let for_hosts = self.meeting(policy);
        let mut for_others = for_hosts.clone();
        (for_others.waiting, for_others.removed) = (Vec::new(), Vec::new());
        for seat in self.seats.values_mut() {
            let meeting = if for_hosts.hosts.contains(&seat.member.id) { &for_hosts } else { &for_others };
            if seat.told.as_ref() != Some(meeting) {
                seat.send(CoordinatorMessage::Meeting(meeting.clone()), out);
                seat.told = Some(meeting.clone());
            }
        }
    }

    /// Tells the operator who has come and gone. With nobody connected, all have gone.
    pub(crate) fn give_notice(&mut self, out: &mut Outbox) {
        let (room, is_open) = (|| self.name.clone(), self.is_attended());
        let people = self.people().filter(|_| is_open);
        let people: BTreeMap<_, _> =
            people.map(|seat| (seat.member.id, seat.member.profile.name.to_string())).collect();
        if is_open && self.noticed.is_none() {
            out.notify(Notice::Opened { room: room() });
        }
        let before = self.noticed.clone().unwrap_or_default();
        for (id, name) in before.iter().filter(|&(id, name)| people.get(id) != Some(name)) {
            out.notify(Notice::Left { room: room(), id: id.number(), name: name.clone() });
        }
        for (id, name) in people.iter().filter(|&(id, name)| before.get(id) != Some(name)) {
            out.notify(Notice::Joined { room: room(), id: id.number(), name: name.clone() });
        }
        if !is_open && self.noticed.is_some() {
            out.notify(Notice::Closed { room: room() });
        }
        self.noticed = is_open.then_some(people);
    }
}
