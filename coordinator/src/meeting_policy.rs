//! What each meeting must remember: its hosts' decisions, and who is in it. These are stored, since nodes cannot be
//! trusted to report them.

use std::collections::{BTreeMap, BTreeSet};

use proto::control::Refusal;
use proto::limits::ROOM_SIZE;
use proto::meeting::{Applicant, Dismissal, Role};
use proto::{Name, Span, Time};
use serde::{Deserialize, Serialize};

use crate::token::Ban;

/// How long a meeting whose members have all been cut off binds newcomers: enough for the members to be back.
const GRACE: Span = Span::secs(30);
/// How long it waits for members whose call has gone on without a coordinator.
pub(crate) const KEPT: Span = Span::secs(24 * 3600);
/// How long somebody may be away from a meeting that goes on, and still return to it once their invite has ended.
const RETURN_WITHIN: Span = Span::secs(3600);
/// How often those in a meeting are stored as seen, so that a stored meeting shows its age and Redis keeps it.
pub(crate) const ROLL_CALL_PERIOD: Span = Span::secs(600);
/// The most attendees that are remembered. Those who left first are forgotten first.
const ATTENDEES: usize = 2 * ROOM_SIZE;
/// The most people that one list holds. Past that, it forgets one for each that it takes.
const PEOPLE: usize = 10 * ROOM_SIZE;

/// One meeting's. People are known by the hashes of their keys, as in bans.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Policy {
    /// While the room is locked, those who may come back.
    pub lock: Option<BTreeSet<Ban>>,
    /// Those who have been made hosts, and those who have been let in from the lobby.
    pub promoted: BTreeSet<Ban>,
    pub admitted: BTreeSet<Ban>,
    /// Whether all but the hosts are muted; and those who are, or are not, whatever that says.
    pub all_muted: bool,
    pub muted: BTreeSet<Ban>,
    pub unmuted: BTreeSet<Ban>,
    pub hands: Vec<Ban>,
    pub removed: Vec<(Ban, Name)>,
    /// Those whose invites end and who have been in the meeting, each with when they were last seen there. The latest
    /// come first. This time and the next count from the Unix epoch.
    pub attendees: Vec<(Ban, Span)>,
    /// Since when nobody has been connected, if the coordinator outlasted the last of them.
    pub unattended_since: Option<Span>,
}

/// What becomes of somebody who knocks, and is not refused.
pub(crate) enum Entry {
    Open,
    Lobby,
}

impl Policy {
    pub(crate) fn is_host(&self, person: Ban, role: Role) -> bool {
        role == Role::Host || self.promoted.contains(&person)
    }

    pub(crate) fn is_muted(&self, person: Ban, role: Role) -> bool {
        self.muted.contains(&person)
            || self.all_muted && !self.is_host(person, role) && !self.unmuted.contains(&person)
    }

    pub(crate) fn entry(&self, person: Ban, role: Role) -> Result<Entry, Refusal> {
        match &self.lock {
            _ if self.is_host(person, role) || role == Role::Relay => Ok(Entry::Open),
            Some(insiders) if !insiders.contains(&person) => Err(Refusal::ByHost(Dismissal::Locked)),
            _ if role == Role::Lobby && !self.admitted.contains(&person) => Ok(Entry::Lobby),
            _ => Ok(Entry::Open),
        }
    }

    /// Whether somebody whose invite has ended still belongs to the meeting. A node that has stayed in the call may have
    /// been out of the coordinator's reach for long.
    pub(crate) fn may_return(&self, person: Ban, is_in_call: bool, wall: Span) -> bool {
        let limit = if is_in_call { KEPT } else { RETURN_WITHIN };
        self.attendees.iter().any(|&(attendee, seen)| attendee == person && wall - seen <= limit)
    }

    /// Takes the people in the room whose invites end, and anybody who has just left it.
    pub(crate) fn note_attendance(&mut self, mut seen: BTreeSet<Ban>, departed: &[Ban], wall: Span) {
        seen.extend(
            self.attendees.iter().map(|&(person, _)| person).filter(|person| departed.contains(person)),
        );
        self.attendees.retain(|(person, at)| !seen.contains(person) && wall - *at <= KEPT);
        self.attendees.splice(..0, seen.into_iter().map(|person| (person, wall)));
        self.attendees.truncate(ATTENDEES);
    }

    pub(crate) fn set_muted(&mut self, person: Ban, muted: bool) {
        self.muted.remove(&person);
        self.unmuted.remove(&person);
        match muted {
            true => add(&mut self.muted, person),
            false if self.all_muted => add(&mut self.unmuted, person),
            false => {}
        }
    }

    pub(crate) fn promote(&mut self, person: Ban) {
        add(&mut self.promoted, person);
        self.muted.remove(&person);
    }

    /// Lets somebody past the lobby and the lock.
    pub(crate) fn admit(&mut self, person: Ban) {
        add(&mut self.admitted, person);
        self.lock.iter_mut().for_each(|insiders| add(insiders, person));
    }

    pub(crate) fn note_removal(&mut self, person: Ban, name: Name) {
        self.promoted.remove(&person);
        self.removed.retain(|&(other, _)| other != person);
        self.removed.push((person, name));
        self.removed.drain(..self.removed.len().saturating_sub(ROOM_SIZE));
    }

    pub(crate) fn removals(&self) -> Vec<Applicant> {
        self.removed.iter().map(|(person, name)| Applicant::new(person.ticket(), name.as_str())).collect()
    }
}

fn add(people: &mut BTreeSet<Ban>, person: Ban) {
    if people.len() >= PEOPLE {
        people.pop_first();
    }
    people.insert(person);
}

/// The policies that differ from the default, by room.
#[derive(Default)]
pub(crate) struct Policies {
    all: BTreeMap<Name, Policy>,
    /// Since when nobody in each room has been connected, where none of them said goodbye.
    suspended: BTreeMap<Name, Time>,
    /// When the first of them came back, if that was not long ago.
    resumed: BTreeMap<Name, Time>,
}

impl Policies {
    pub(crate) fn all(&self) -> &BTreeMap<Name, Policy> {
        &self.all
    }

    pub(crate) fn of(&self, room: &Name) -> Policy {
        self.all.get(room).cloned().unwrap_or_default()
    }

    /// Takes the policy of a meeting that goes on; the default one ends it. Says whether anything has changed.
    pub(crate) fn set(&mut self, room: &Name, policy: Policy) -> bool {
        self.suspended.remove(room);
        match policy == Policy::default() {
            true => self.all.remove(room).is_some(),
            false => self.all.insert(room.clone(), policy.clone()) != Some(policy),
        }
    }

    /// Takes the policy of a meeting whose members are not connected here, and may or may not be back. Says whether it
    /// has changed.
    pub(crate) fn suspend(&mut self, now: Time, wall: Span, room: &Name, policy: Policy) -> bool {
        for (room, _) in self.suspended.extract_if(.., |_, since| now - *since > KEPT) {
            self.all.remove(&room);
        }
        let since = self.suspended.get(room).copied();
        let stored_since = policy.unattended_since.map(|since| now - (wall - since));
        let has_changed = self.set(room, policy);
        if self.all.contains_key(room) {
            self.suspended
                .insert(room.clone(), stored_since.or(since.filter(|_| !has_changed)).unwrap_or(now));
        }
        has_changed
    }

    /// Notes that somebody is connected.
    pub(crate) fn resume(&mut self, now: Time, room: &Name) {
        if self.suspended.remove(room).is_some() {
            self.resumed.retain(|_, at| now - *at <= GRACE);
            self.resumed.insert(room.clone(), now);
        }
    }

    /// Whether members may yet be on their way back, so that the first one's leaving ends nothing.
    pub(crate) fn is_regathering(&self, now: Time, room: &Name) -> bool {
        self.resumed.get(room).is_some_and(|&at| now - at <= GRACE)
    }

    /// Whether a meeting's members have all been away for so long that a newcomer begins a new one.
    pub(crate) fn is_abandoned(&self, now: Time, room: &Name) -> bool {
        self.suspended.get(room).is_some_and(|&since| now - since > GRACE)
    }
}
