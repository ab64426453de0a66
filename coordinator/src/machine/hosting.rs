//! What hosts and operators do to a meeting.

use proto::control::Refusal;
use proto::limits::ROOM_SIZE;
use proto::meeting::{Dismissal, HostAction, Meeting, Role, Ticket};
use proto::{Name, NodeId, Span, Time};
use tracing::info;

use super::Coordinator;
use crate::bans::Removal;
use crate::meeting_policy::{Policies, Policy};
use crate::outbox::{Outbox, Output};
use crate::room::{JoinRequest, Room, Seat};

impl Coordinator {
    /// How a room's meeting stands, as its hosts see it.
    pub fn meeting(&self, room: &Name) -> Option<Meeting> {
        Some(self.rooms.get(room)?.meeting(&self.policies.of(room)))
    }

    /// Acts as a host of a room. Returns whether there was such a room, and in it whomever the action is about.
    pub fn act(&mut self, now: Time, room: &Name, action: HostAction) -> bool {
        self.try_to_act(now, room, action)
            .inspect(|()| info!(room = room.as_str(), ?action, "a host acted"))
            .is_some()
    }

    fn try_to_act(&mut self, now: Time, name: &Name, action: HostAction) -> Option<()> {
        let (room, mut policy) = (self.rooms.get(name)?, self.policies.of(name));
        let person = |id| room.seats().get(&id).map(|seat| seat.person);
        match action {
            HostAction::Mute(id) => policy.set_muted(person(id)?, true),
            HostAction::Unmute(id) => policy.set_muted(person(id)?, false),
            HostAction::MuteAll => (policy.all_muted, policy.unmuted) = (true, Default::default()),
            HostAction::UnmuteAll => (policy.all_muted, policy.muted, policy.unmuted) = Default::default(),
            HostAction::Lock => policy.lock = Some(room.seats().values().map(|seat| seat.person).collect()),
            HostAction::Unlock => policy.lock = None,
            HostAction::Promote(id) => policy.promote(person(id)?),
            HostAction::LowerHand(id) => return self.set_hand(now, name, id, false),
            HostAction::Remove(id) => {
                let seat = room.seats().get(&id)?;
                policy.note_removal(seat.person, seat.member.profile.name.clone());
                self.set_policy(now, name, policy);
                return self.remove(now, name, id, Refusal::ByHost(Dismissal::Removed)).then_some(());
            }
            HostAction::Restore(ticket) => {
                let place = policy.removed.iter().position(|(person, _)| person.ticket() == ticket)?;
                let (person, _) = policy.removed.remove(place);
                self.bans.lift(person);
                policy.admit(person);
            }
            HostAction::Admit(ticket) => {
                let request = self.take_from_lobby(name, ticket)?;
                let connection = request.connection;
                policy.admit(request.person());
                // Their invite may have been withdrawn while they waited, but the host's word is the later one.
                self.admit(now, request).unwrap_or_else(|refusal| self.refuse(now, connection, refusal));
            }
            HostAction::Deny(ticket) => {
                let connection = self.take_from_lobby(name, ticket)?.connection;
                self.refuse(now, connection, Refusal::ByHost(Dismissal::Denied));
            }
            HostAction::End => {
                self.close_room(now, name, &Refusal::ByHost(Dismissal::Ended));
                return Some(());
            }
            _ => return None,
        }
        self.set_policy(now, name, policy);
        Some(())
    }

    /// Removes a node, shuts its key out of the room, and withdraws the invite that it came by. Returns
    /// whether there was such a node.
    pub(crate) fn remove(&mut self, now: Time, room: &Name, id: NodeId, why: Refusal) -> bool {
        let Some(seat) = self.seat(room, id) else { return false };
        let removal = Removal {
            at_ms: (now - self.epoch).as_ms() as i64,
            room: Some(room.clone()),
            name: Some(seat.member.profile.name.clone()),
            key: seat.person,
            // A regional relay's invite is the whole deployment's, and not for one room's host to withdraw.
            invite: if seat.grant.role == Role::Relay { seat.person } else { seat.grant.invite },
            lifted: false,
        };
        self.bans.merge([], [removal]);
        self.out.actions.push_back(Output::Save);
        self.in_room(now, room, |room, out| room.remove_member(now, id, Some(why), out)).is_some()
    }

    /// Takes a policy that was stored, unless the meeting is going on here.
    pub(crate) fn adopt(&mut self, now: Time, room: &Name, policy: Policy) {
        if !self.rooms.get(room).is_some_and(Room::is_attended) {
            self.policies.suspend(now, now - self.epoch, room, policy);
        }
    }

    pub(super) fn handle_host(&mut self, now: Time, room: &Name, id: NodeId, action: HostAction) {
        self.in_room(now, room, |room, out| room.count_message(now, id, out));
        if self
            .seat(room, id)
            .is_some_and(|seat| self.policies.of(room).is_host(seat.person, seat.grant.role))
        {
            self.act(now, room, action);
        }
    }

    pub(super) fn handle_hand(&mut self, now: Time, room: &Name, id: NodeId, raised: bool) {
        self.in_room(now, room, |room, out| room.count_message(now, id, out));
        self.set_hand(now, room, id, raised);
    }

    fn set_hand(&mut self, now: Time, room: &Name, id: NodeId, raised: bool) -> Option<()> {
        let (person, mut policy) = (self.seat(room, id)?.person, self.policies.of(room));
        policy.hands.retain(|&other| raised || other != person);
        policy.hands.extend((raised && !policy.hands.contains(&person)).then_some(person));
        policy.hands.drain(..policy.hands.len().saturating_sub(ROOM_SIZE));
        self.set_policy(now, room, policy);
        Some(())
    }

    fn seat(&self, room: &Name, id: NodeId) -> Option<&Seat> {
        self.rooms.get(room)?.seats().get(&id)
    }

    /// The room stays, even if it is now empty, for whatever becomes of them.
    fn take_from_lobby(&mut self, room: &Name, ticket: Ticket) -> Option<JoinRequest> {
        self.rooms.get_mut(room)?.leave_lobby(|request| request.person().ticket() == ticket)
    }

    /// A room that has just emptied takes none.
    fn set_policy(&mut self, now: Time, name: &Name, policy: Policy) {
        if self.rooms.get(name).is_some_and(Room::is_attended) && self.policies.set(name, policy) {
            self.out.actions.push_back(Output::Save);
            self.in_room(now, name, |room, _| room.has_news = true);
        }
    }
}

/// Follows a change in a room with its policy, and tells everybody who should know.
///
/// A meeting ends when its last person leaves. If some have only been cut off, they may still be in the call.
pub(super) fn spread_news(
    now: Time,
    wall: Span,
    name: &Name,
    room: &mut Room,
    policies: &mut Policies,
    out: &mut Outbox,
) {
    let mut policy = policies.of(name);
    let departed = std::mem::take(&mut room.departed);
    policy.hands.retain(|person| !departed.contains(person));
    let has_ended = std::mem::take(&mut room.had_goodbye)
        && room.people().next().is_none()
        && !policies.is_regathering(now, name);
    if has_ended {
        policy = Policy::default();
    }
    let has_changed = if room.is_attended() || has_ended {
        let with_an_end = room.people().filter(|seat| seat.grant.ends.is_some());
        policy.note_attendance(with_an_end.map(|seat| seat.person).collect(), &departed, wall);
        policy.unattended_since = None;
        policies.resume(now, name);
        policies.set(name, policy.clone())
    } else {
        if policy != Policy::default() {
            policy.unattended_since.get_or_insert(wall);
        }
        policies.suspend(now, wall, name, policy.clone())
    };
    out.actions.extend(has_changed.then_some(Output::Save));
    room.announce(&policy, out);
    room.give_notice(out);
}
