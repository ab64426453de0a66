//! A room's use of relays: puts regional ones on trial, and sends away those that are idle, draining or past their invite.
//!
//! Only measured links can show whether a relay helps. So a room takes each in turn, and keeps those that its plan uses.

use std::collections::{BTreeMap, BTreeSet};

use proto::limits::ROOM_SIZE;
use proto::meeting::Role;
use proto::{Name, Span, Time};

use super::{Room, Seat};
use crate::outbox::{Connection, Outbox};
use crate::relays::Relays;
use crate::token::{Ban, Grant};

const REVIEW_PERIOD: Span = Span::secs(1);
/// How long a newcomer's links get to show whether the room needs a relay at all.
const SETTLING: Span = Span::secs(3);
/// How long a regional relay may go unused: time to join, to be measured, and for a better tree to be believed.
const TRIAL: Span = Span::secs(15);
/// How long it takes one to come and have its links measured.
const ARRIVAL: Span = Span::secs(4);
/// How long one that drains stays after its last use: longer than nodes keep to an old plan.
const OVERLAP: Span = Span::secs(3);
/// How long a room waits to try a relay again, and the same if a person has come since.
const RETRY: Span = Span::secs(300);
const EARLY_RETRY: Span = Span::secs(30);
/// The most regional relays in a room, and the most of those that are on trial.
const MOST_RELAYS: usize = 4;
const MOST_TRIALS: usize = 2;

#[derive(Default)]
pub(super) struct RelayTrials {
    /// When each relay was last asked.
    asked: BTreeMap<Name, Time>,
    /// When a person last came.
    changed: Time,
    next_review: Time,
}

impl RelayTrials {
    pub(super) fn note_newcomer(&mut self, now: Time) {
        (self.changed, self.next_review) = (now, now + SETTLING);
    }

    /// A relay in use has gone, or is about to. Any other may now be of use.
    pub(super) fn note_departure(&mut self) {
        self.asked.clear();
    }

    /// When a relay was last asked, if it may be asked now.
    fn tried(&self, now: Time, name: &Name) -> Option<Option<Time>> {
        let wait = |asked| if asked <= self.changed { EARLY_RETRY } else { RETRY };
        Some(self.asked.get(name).copied())
            .filter(|asked| asked.is_none_or(|asked| now - asked >= wait(asked)))
    }
}

impl Room {
    /// Gives a relay that should be asked to join: its connection, its name and its grant.
    pub(crate) fn review_relays(
        &mut self,
        now: Time,
        wall: Span,
        relays: &mut Relays,
        bans: &BTreeSet<Ban>,
        out: &mut Outbox,
    ) -> Option<(Connection, Name, Grant)> {
        if now < self.trials.next_review {
            return None;
        }
        self.trials.next_review = now + REVIEW_PERIOD;
        self.trials.asked.retain(|_, asked| now - *asked < RETRY * 2);
        // People come before relays.
        let has_space = self.people().count() + MOST_RELAYS <= ROOM_SIZE;
        let is_unwelcome =
            |seat: &Seat| seat.grant.role == Role::Relay && (!has_space || bans.contains(&seat.grant.invite));
        // A relay is in no meeting, and would otherwise outstay its invite through all later ones.
        self.dismiss_relays(now, |seat| is_unwelcome(seat) || seat.grant.has_ended(wall), out);

        let is_seated = |name: &Name| self.present().any(|seat| seat.member.profile.name == *name);
        let coming = self
            .trials
            .asked
            .iter()
            .filter(|&(name, &asked)| now - asked < ARRIVAL && !is_seated(name))
            .count();
        let staying =
            || self.present().filter(|seat| seat.grant.role == Role::Relay && seat.draining_since.is_none());
        let is_wanted = has_space
            && relays.iter().next().is_some()
            && coming + staying().count() < MOST_RELAYS
            && coming + staying().filter(|seat| seat.used.is_none()).count() < MOST_TRIALS
            && self.overlay.is_improvable();
        let tried = |name: &Name| self.trials.tried(now, name).filter(|_| !is_seated(name));
        let (connection, relay) = is_wanted.then(|| relays.reserve(tried))??;
        self.trials.asked.insert(relay.name.clone(), now);
        Some((connection, relay.name.clone(), relay.grant.clone()))
    }

    fn dismiss_relays(&mut self, now: Time, must_go: impl Fn(&Seat) -> bool, out: &mut Outbox) {
        let mut leavers = Vec::new();
        for seat in
            self.seats.values_mut().filter(|seat| seat.member.profile.relay && seat.connection.is_some())
        {
            let (id, is_regional) = (seat.member.id, seat.grant.role == Role::Relay);
            if self.overlay.depends_on(id) {
                seat.used = Some(now);
            }
            if seat.draining_since.is_none() && (seat.member.presence.draining || must_go(seat)) {
                seat.draining_since = Some(now);
                seat.used.inspect(|_| self.trials.note_departure());
            }
            let idle = now - seat.used.unwrap_or(seat.joined);
            // Speech moves when a replacement has had time to come, so that it moves only once.
            let may_move = |since| seat.used.is_none() || now - since >= ARRIVAL;
            match seat.draining_since {
                Some(since) if may_move(since) && !self.overlay.retire(now, id) && idle >= OVERLAP => {
                    leavers.push(id)
                }
                None if is_regional && idle >= TRIAL => leavers.push(id),
                _ => {}
            }
        }
        for id in leavers {
            self.seats[&id].connection.inspect(|&connection| out.release(connection));
            self.remove_member(now, id, None, out);
        }
    }
}
