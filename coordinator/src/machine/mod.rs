//! The coordinator's state machine: it admits connections, and hands their messages to their rooms.

mod admission;
mod enrolment;
mod hosting;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use proto::control::Refusal;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::{Name, NodeId, Quota, Span, Time};
use tracing::info;

use crate::Secret;
use crate::bans::BanList;
use crate::counters::Counters;
use crate::meeting_policy::Policies;
use crate::outbox::{Connection, Outbox, Output};
use crate::planner::Planner;
use crate::relays::Relays;
use crate::room::{Peer, Room};
use crate::snapshot::{self, Headcount};

/// Time for a few retransmissions on the worst of paths.
const HELLO_TIMEOUT: Span = Span::secs(5);

/// How many refusals are logged: enough to find who keeps knocking, and too few to fill a disk.
const REFUSAL_LOG: Quota = Quota::new(1, Span::secs(30));

/// What an operator chooses.
#[derive(Clone, Debug)]
pub struct Settings {
    /// How overlays are planned.
    pub planner: Planner,
    /// What tokens are checked with.
    pub secret: Secret,
    /// The most rooms at a time.
    pub max_rooms: usize,
}

impl Settings {
    pub(crate) const MAX_ROOMS: usize = 1000;

    /// The defaults.
    pub fn new(secret: Secret) -> Self {
        Self { planner: Planner::default(), secret, max_rooms: Self::MAX_ROOMS }
    }
}

/// How far a connection has come.
enum Stage {
    /// It has yet to say hello.
    Pending(Peer),
    /// It is in this room's lobby.
    Waiting(Name),
    Admitted {
        room: Name,
        id: NodeId,
    },
    /// It is a regional relay's.
    Enrolled,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Hello(Connection),
    Room(Name),
}

/// Rooms, their rosters and their plans.
///
/// Feed it with the `handle_*` methods, whose `now` must never go back. After each call, drain
/// [`Self::poll_output`], and arrange to call [`Self::handle_timeout`] at [`Self::poll_timeout`]. A
/// connection begins with [`Self::handle_peer`], and ends with [`Self::handle_disconnected`] or
/// [`Output::Close`]; its messages after that are ignored. No call costs more for there being other rooms.
pub struct Coordinator {
    settings: Settings,
    /// The Unix epoch, on the steady clock.
    epoch: Time,
    stages: BTreeMap<Connection, Stage>,
    rooms: BTreeMap<Name, Room>,
    timers: BTreeSet<(Time, Timer)>,
    pub(crate) bans: BanList,
    pub(crate) policies: Policies,
    pub(crate) relays: Relays,
    refusal_log: Quota,
    out: Outbox,
}

impl Coordinator {
    /// A coordinator with no rooms. `wall` is the time since the Unix epoch, at `now`.
    pub fn new(settings: Settings, now: Time, wall: Span) -> Self {
        Self {
            settings,
            epoch: now - wall,
            stages: BTreeMap::new(),
            rooms: BTreeMap::new(),
            timers: BTreeSet::new(),
            bans: BanList::default(),
            policies: Policies::default(),
            relays: Relays::default(),
            refusal_log: REFUSAL_LOG,
            out: Outbox::default(),
        }
    }

    /// Corrects the wall clock, by which tokens expire.
    pub(crate) fn set_wall_clock(&mut self, now: Time, wall: Span) {
        self.epoch = now - wall;
    }

    /// A handshake has proved a key and an address; or a connection has moved to another address.
    pub fn handle_peer(&mut self, now: Time, connection: Connection, peer: Peer) {
        if let Some((room, id)) = self.seat_of(connection) {
            self.in_room(now, &room, |room, out| room.relocate(now, id, peer.address, out));
        } else if matches!(self.stages.get(&connection), None | Some(Stage::Pending(..)))
            && self.stages.insert(connection, Stage::Pending(peer)).is_none()
        {
            self.timers.insert((now + HELLO_TIMEOUT, Timer::Hello(connection)));
        }
    }

    /// A message came on a control stream.
    pub fn handle_message(&mut self, now: Time, connection: Connection, message: NodeMessage) {
        if self.lobby_of(connection).is_some() {
            let is_goodbye = matches!(message, NodeMessage::Bye | NodeMessage::StepOut);
            return self.close_pending(now, connection, (!is_goodbye).then_some(Refusal::Misbehaved));
        }
        match (self.seat_of(connection), message) {
            (None, NodeMessage::Hello(hello)) => {
                if let Err(refusal) = self.knock(now, connection, hello) {
                    self.refuse(now, connection, refusal);
                }
            }
            (Some(_), NodeMessage::Hello(_)) | (None, NodeMessage::Report(_)) => {
                self.refuse(now, connection, Refusal::Misbehaved);
            }
            (Some((room, id)), NodeMessage::Report(report)) => {
                self.in_room(now, &room, |room, out| room.report(now, id, report, out));
                self.review_relays(now, &room);
            }
            (Some((room, id)), NodeMessage::Bye) => {
                self.in_room(now, &room, |room, out| room.remove_member(now, id, None, out));
            }
            (Some((room, id)), NodeMessage::StepOut) => {
                self.in_room(now, &room, |room, out| {
                    room.remove_member(now, id, None, out);
                    room.had_goodbye = false;
                });
            }
            (None, NodeMessage::Bye | NodeMessage::StepOut) => self.close_pending(now, connection, None),
            (_, NodeMessage::Relay(message)) => self.handle_relay(now, connection, message),
            (Some((room, id)), NodeMessage::Presence(presence)) => {
                self.in_room(now, &room, |room, out| room.set_presence(now, id, presence, out));
            }
            (Some((room, id)), NodeMessage::Mail(letters)) => {
                self.in_room(now, &room, |room, out| room.pass_mail(now, id, letters, out));
            }
            (Some((room, id)), NodeMessage::History(history)) => {
                self.in_room(now, &room, |room, out| room.set_history(now, id, history, out));
            }
            (Some((room, id)), NodeMessage::Hand(raised)) => self.handle_hand(now, &room, id, raised),
            (Some((room, id)), NodeMessage::Host(action)) => self.handle_host(now, &room, id, action),
            (Some((room, id)), _) => {
                _ = self.in_room(now, &room, |room, out| room.count_message(now, id, out))
            }
            (None, _) => {}
        }
    }

    /// A connection was lost.
    pub fn handle_disconnected(&mut self, now: Time, connection: Connection) {
        match self.stages.remove(&connection) {
            Some(Stage::Admitted { room, id }) => {
                self.in_room(now, &room, |room, out| room.vanish(now, id, out))
            }
            Some(Stage::Waiting(room)) => self.in_room(now, &room, |room, _| {
                _ = room.leave_lobby(|request| request.connection == connection)
            }),
            _ => self
                .relays
                .remove(connection)
                .map(|relay| info!(name = relay.name.as_str(), "a relay has gone")),
        };
    }

    /// A node wants a link packet passed to another node of its room.
    pub fn handle_tunnel(&mut self, now: Time, connection: Connection, to: NodeId, packet: Bytes) {
        let bytes = packet.len() as u64;
        if let Some(Stage::Admitted { room, id }) = self.stages.get(&connection)
            && let Some(action) = self.rooms.get_mut(room).and_then(|room| room.tunnel(now, *id, to, packet))
        {
            self.out.counters.tunnel_bytes += bytes;
            self.out.actions.push_back(action);
        } else {
            self.out.counters.tunnel_drops += 1;
        }
    }

    /// Does whatever is due.
    pub fn handle_timeout(&mut self, now: Time) {
        let mut due = Vec::new();
        while self.poll_timeout().is_some_and(|time| time <= now) {
            due.extend(self.timers.pop_first());
        }
        for (_, timer) in due {
            match timer {
                Timer::Hello(connection)
                    if matches!(self.stages.get(&connection), Some(Stage::Pending(..))) =>
                {
                    self.close_pending(now, connection, None)
                }
                Timer::Hello(_) => {}
                Timer::Room(name) => _ = self.in_room(now, &name, |room, out| room.handle_timeout(now, out)),
            }
        }
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.timers.first().map(|&(time, _)| time)
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.actions.pop_front()
    }

    /// Sends everybody in a room away with this reason. Returns whether there was such a room.
    pub(crate) fn close_room(&mut self, now: Time, name: &Name, why: &Refusal) -> bool {
        if self.rooms.contains_key(name) && self.policies.set(name, Default::default()) {
            self.out.actions.push_back(Output::Save);
        }
        self.in_room(now, name, |room, out| room.close(why, out)).is_some()
    }

    /// The names of the rooms that have somebody in them, or waiting.
    pub(crate) fn rooms(&self) -> impl Iterator<Item = &Name> {
        self.rooms.keys()
    }

    /// How many are in one room, if it is open.
    pub(crate) fn headcount(&self, room: &Name) -> Option<Headcount> {
        self.rooms.get(room).map(Headcount::of)
    }

    /// All that is known of one room.
    pub fn snapshot(&self, room: &Name) -> Option<snapshot::Room> {
        self.rooms.get_key_value(room).map(|(name, room)| snapshot::Room::of(name, room))
    }

    /// Asks a node for a new connection, whose handshake will prove its new address.
    pub(crate) fn ask_to_reconnect(&mut self, connection: Connection) {
        self.out.send(connection, CoordinatorMessage::Reconnect);
    }

    /// Counts a dial that the driver had no room for.
    pub(crate) fn count_overflow(&mut self) {
        *self.out.counters.refusals.entry(crate::counters::TOO_MANY_CONNECTIONS).or_default() += 1;
    }

    /// What has happened since the start.
    pub(crate) fn counters(&self) -> &Counters {
        &self.out.counters
    }

    fn seat_of(&self, connection: Connection) -> Option<(Name, NodeId)> {
        match self.stages.get(&connection)? {
            Stage::Admitted { room, id } => Some((room.clone(), *id)),
            _ => None,
        }
    }

    fn lobby_of(&self, connection: Connection) -> Option<Name> {
        match self.stages.get(&connection)? {
            Stage::Waiting(room) => Some(room.clone()),
            _ => None,
        }
    }

    /// Every change to a room goes through here, which keeps its timer right, spreads its news, and drops it once it is empty.
    fn in_room<T>(
        &mut self,
        now: Time,
        name: &Name,
        change: impl FnOnce(&mut Room, &mut Outbox) -> T,
    ) -> Option<T> {
        let room = self.rooms.get_mut(name)?;
        if let Some(time) = room.poll_timeout() {
            self.timers.remove(&(time, Timer::Room(name.clone())));
        }
        let outcome = change(room, &mut self.out);
        if std::mem::take(&mut room.has_news) {
            hosting::spread_news(now, now - self.epoch, name, room, &mut self.policies, &mut self.out);
        }
        if room.connections().next().is_none() {
            self.rooms.remove(name);
        } else {
            self.timers.extend(room.poll_timeout().map(|time| (time, Timer::Room(name.clone()))));
        }
        self.forget_closed();
        Some(outcome)
    }

    fn forget_closed(&mut self) {
        for connection in self.out.closed.drain(..) {
            self.stages.remove(&connection);
            self.relays.remove(connection);
        }
    }
}
