//! A room: its roster and its plan, and the messages that keep the members up to date.

mod digest;
mod meeting;
mod relays;
mod seat;

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};

use bytes::Bytes;
use proto::control::{Hello, Member, Refusal, Report, Token, Welcome};
use proto::limits::{LETTER_BYTES, PACKET_BYTES, ROOM_SIZE};
use proto::meeting::Dismissal;
use proto::message::{CoordinatorMessage, Letter, Presence, Transport};
use proto::packet::OVERHEAD_BYTES;
use proto::{Name, NodeId, PublicKey, Quota, Span, Time};
use ring::digest::SHA256;
use tracing::info;

pub(crate) use self::seat::Seat;
use crate::meeting_policy::ROLL_CALL_PERIOD;
use crate::outbox::{Connection, Outbox, Output};
use crate::planner::{Overlay, Planner, Site};
use crate::token::{Ban, Grant};

/// A node that has missed three reports has probably been restarted, and wants its own name back.
const NAME_HELD: Span = Span::secs(3);
/// A node that has missed six is out of the plan.
const SILENCE_TIMEOUT: Span = Span::secs(6);
/// Each join costs a message to everybody, and a plan. A full room can join three times at once.
const JOINS: Quota = Quota::new(5, Span::secs(3 * ROOM_SIZE as i64 / 5));
/// The others dial the addresses that a node claims, so joining over and over must not make a flood of that.
const CLAIMS: Quota = Quota::new(1, Span::secs(2 * ROOM_SIZE as i64));

/// What a letter costs besides its body.
const LETTER_OVERHEAD_BYTES: usize = 24;
/// More than a participant sends another at once, and few enough for one message.
const LETTERS_PER_BUNDLE: usize = 32;

/// The other end of a connection, as its handshake showed it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Peer {
    /// The key that it proved.
    pub key: PublicKey,
    /// The address that it proved. Over TCP it is only where the connection came from, and nobody is told it.
    pub address: SocketAddr,
    /// What the connection runs over.
    pub transport: Transport,
}

impl Peer {
    /// A peer with this key and address, over UDP.
    pub fn new(key: PublicKey, address: SocketAddr) -> Self {
        Self { key, address, transport: Transport::Udp }
    }
}

/// A node whose token is good.
pub(crate) struct JoinRequest {
    pub(crate) connection: Connection,
    pub(crate) peer: Peer,
    pub(crate) hello: Hello,
    pub(crate) grant: Grant,
    pub(crate) pass: Token,
}

pub(crate) struct Room {
    name: Name,
    /// A vanished node keeps its seat while others report a link to it: it is still in the call, so an
    /// operator must be able to see it and remove it.
    seats: BTreeMap<NodeId, Seat>,
    /// The latest removals, for nodes that were away at the time.
    removed: VecDeque<NodeId>,
    /// Those who wait to be let in, the first to come first.
    lobby: Vec<JoinRequest>,
    knocks: Quota,
    /// Whether a seat or the lobby has changed since the meeting was last announced.
    pub(crate) has_news: bool,
    /// Those who have lost their seats in that time, and whether any was a person who was not merely cut off.
    pub(crate) departed: Vec<Ban>,
    pub(crate) had_goodbye: bool,
    next_roll_call: Time,
    /// The people whom the operator has been told of, once it has been told that the room is open.
    noticed: Option<BTreeMap<NodeId, String>>,
    joins: Quota,
    claims: Quota,
    overlay: Overlay,
    trials: relays::RelayTrials,
    broadcast: digest::Broadcast,
}

impl Room {
    pub(crate) fn new(now: Time, name: Name, planner: Planner) -> Self {
        Self {
            name,
            seats: BTreeMap::new(),
            removed: VecDeque::new(),
            lobby: Vec::new(),
            knocks: JOINS,
            has_news: false,
            departed: Vec::new(),
            had_goodbye: false,
            next_roll_call: now + ROLL_CALL_PERIOD,
            noticed: None,
            joins: JOINS,
            claims: CLAIMS,
            overlay: Overlay::new(planner),
            trials: Default::default(),
            broadcast: digest::Broadcast::new(now),
        }
    }

    pub(crate) fn seats(&self) -> &BTreeMap<NodeId, Seat> {
        &self.seats
    }

    pub(crate) fn overlay(&self) -> &Overlay {
        &self.overlay
    }

    /// The seats of the nodes that are connected.
    pub(crate) fn present(&self) -> impl Iterator<Item = &Seat> {
        self.seats.values().filter(|seat| seat.connection.is_some())
    }

    pub(crate) fn admit(
        &mut self,
        now: Time,
        node: JoinRequest,
        out: &mut Outbox,
    ) -> Result<NodeId, Refusal> {
        if !self.joins.spend(now, 1) {
            return Err(Refusal::TooManyJoins);
        }
        let JoinRequest { connection, peer: Peer { key, address, transport }, hello, grant, pass } = node;
        // The others could not tell whose a copied sealing key is, and would seal for neither.
        let sealing_key = hello.sealing_key.filter(|_| !hello.profile.relay);
        let is_copied = |seat: &Seat| seat.member.key != key && seat.member.sealing_key == sealing_key;
        if sealing_key.is_some() && self.seats.values().any(is_copied) {
            return Err(Refusal::Misbehaved);
        }
        let mut own = self.seats.values().find(|seat| seat.member.key == key).map(|seat| seat.member.id);
        // A node that has restarted under its key numbers its frames afresh, so the others must forget it.
        if let Some(id) = own.take_if(|_| hello.former.is_none()) {
            self.remove_member(now, id, None, out);
        }
        let (name, skeleton) = (&hello.profile.name, hello.profile.name.skeleton());
        let clashes = |seat: &Seat| {
            seat.member.profile.name == *name || hello.former.is_none() && seat.skeleton == skeleton
        };
        match self.seats.values().find(|seat| seat.member.key != key && clashes(seat)) {
            Some(seat)
                if seat.member.profile.name != *name
                    || seat.connection.is_some() && now - seat.heard < NAME_HELD =>
            {
                return Err(Refusal::NameTaken(seat.member.profile.name.clone()));
            }
            Some(seat) => self.remove_member(now, seat.member.id, None, out),
            None if own.is_none() && self.seats.len() >= ROOM_SIZE => return Err(Refusal::RoomFull),
            None => {}
        }

        let id = own.unwrap_or_else(|| self.free_id(key, hello.former));
        let (relay, second_paths) = (hello.profile.relay, hello.second_paths);
        let join = if hello.former.is_some() { Overlay::rejoin } else { Overlay::join };
        join(
            &mut self.overlay,
            now,
            id,
            Site { relay, max_upload: hello.max_upload, second_paths, transport },
        );
        if !relay {
            self.trials.note_newcomer(now);
        }
        info!(room = self.name.as_str(), name = hello.profile.name.as_str(), %address, relay, %transport, "joined");

        let claimed = if self.claims.spend(now, 1) { hello.addresses } else { Vec::new() };
        // Over TCP the address may be a proxy's, and in any case takes no UDP.
        let address = if transport == Transport::Tcp { (Ipv4Addr::UNSPECIFIED, 0).into() } else { address };
        let member = Member {
            id,
            key,
            sealing_key,
            profile: hello.profile,
            presence: Presence::default(),
            transport,
            address,
            claimed,
        };
        let replaced = self.seats.insert(id, Seat::new(now, connection, member, grant));
        self.has_news = true;
        if let Some(connection) = replaced.and_then(|seat| seat.connection) {
            out.close(connection, None);
        }
        self.removed.retain(|&removed| removed != id);
        self.broadcast.is_stale = true;

        let roster = self.present().map(|seat| seat.member.clone()).collect();
        out.send(
            connection,
            CoordinatorMessage::Welcome(Welcome { room: self.name.clone(), id, pass, roster }),
        );
        if hello.former.is_some() {
            self.removed.iter().for_each(|&removed| out.send(connection, CoordinatorMessage::Left(removed)));
        }
        self.tell_others(id, CoordinatorMessage::Joined(self.seats[&id].member.clone()), out);
        Ok(id)
    }

    /// Ids come from keys, so that after a restart a newcomer does not get that of a node not yet back.
    fn free_id(&self, key: PublicKey, former: Option<NodeId>) -> NodeId {
        let hash = ring::digest::digest(&SHA256, &key.0);
        let first = u16::from_be_bytes([hash.as_ref()[0], hash.as_ref()[1]]);
        let derived = (0..=u16::MAX).map(|step| NodeId::new(first.wrapping_add(step)));
        let mut candidates = former.into_iter().chain(derived);
        candidates.find(|id| !self.seats.contains_key(id)).expect("there are more ids than seats")
    }

    pub(crate) fn relocate(&mut self, now: Time, id: NodeId, address: SocketAddr, out: &mut Outbox) {
        let Some(seat) = self.seats.get_mut(&id) else { return };
        if seat.member.address != address && seat.messages.spend(now, 1) {
            seat.member.address = address;
            let news = CoordinatorMessage::Joined(seat.member.clone());
            self.tell_others(id, news, out);
        }
    }

    pub(crate) fn report(&mut self, now: Time, id: NodeId, mut report: Report, out: &mut Outbox) {
        report.links.remove(&id);
        let report = seat::bounded(report, |other| other != id && self.seats.contains_key(&other));
        self.count_message(now, id, out);
        let Some(seat) = self.seats.get_mut(&id) else { return };
        self.overlay.report(now, id, &report.links);
        seat.record(now, report);
        if seat.report.speaking {
            self.overlay.note_speech(now, id);
        }
        if now >= self.next_roll_call {
            self.next_roll_call = now + ROLL_CALL_PERIOD;
            self.has_news = true;
        }
        self.broadcast.is_stale = true;
    }

    pub(crate) fn set_presence(&mut self, now: Time, id: NodeId, presence: Presence, out: &mut Outbox) {
        self.count_message(now, id, out);
        if let Some(seat) = self.seats.get_mut(&id).filter(|seat| seat.member.presence != presence) {
            seat.member.presence = presence;
            self.tell_others(id, CoordinatorMessage::Presence(id, presence), out);
        }
    }

    /// Each recipient gets one message, however many letters are for them, so that no sender can fill their queue.
    pub(crate) fn pass_mail(&mut self, now: Time, from: NodeId, mut letters: Vec<Letter>, out: &mut Outbox) {
        self.count_message(now, from, out);
        letters.retain(|letter| self.seats.contains_key(&letter.peer));
        let Some(sender) = self.seats.get_mut(&from) else { return };
        let mut bundles: BTreeMap<NodeId, Vec<Letter>> = BTreeMap::new();
        for Letter { peer: to, body, .. } in letters {
            if body.len() <= LETTER_BYTES && sender.may_mail(now, to, LETTER_OVERHEAD_BYTES + body.len()) {
                bundles.entry(to).or_default().push(Letter::new(from, body));
            }
        }
        for (to, mut letters) in bundles {
            letters.truncate(LETTERS_PER_BUNDLE);
            self.seats.get(&to).inspect(|seat| seat.send(CoordinatorMessage::Mail(letters), out));
        }
    }

    /// Counts a message against its sender's quota, and puts out one who floods.
    pub(crate) fn count_message(&mut self, now: Time, id: NodeId, out: &mut Outbox) {
        if self.seats.get_mut(&id).is_some_and(|seat| !seat.messages.spend(now, 1)) {
            self.remove_member(now, id, Some(Refusal::Misbehaved), out);
        }
    }

    /// The action that passes a packet on, if it may pass.
    pub(crate) fn tunnel(&mut self, now: Time, from: NodeId, to: NodeId, packet: Bytes) -> Option<Output> {
        let to = self.seats.get(&to).filter(|_| to != from && packet.len() <= PACKET_BYTES)?.connection?;
        let allowed = self.seats.get_mut(&from)?.tunnel.spend(now, packet.len() + OVERHEAD_BYTES);
        allowed.then_some(Output::Tunnel { to, from, packet })
    }

    /// Takes a node out of the plan, but lets the others keep their links to it.
    pub(crate) fn vanish(&mut self, now: Time, id: NodeId, out: &mut Outbox) {
        let Some(seat) = self.seats.get_mut(&id) else { return };
        info!(room = self.name.as_str(), name = seat.member.profile.name.as_str(), "vanished");
        seat.used.inspect(|_| self.trials.note_departure());
        (seat.connection, seat.heard, seat.report) = (None, now, Report::default());
        self.overlay.leave(now, id);
        (self.broadcast.is_stale, self.has_news) = (true, true);
        self.tell_others(id, CoordinatorMessage::Vanished(id), out);
    }

    /// Takes a node out of the call.
    pub(crate) fn remove_member(&mut self, now: Time, id: NodeId, why: Option<Refusal>, out: &mut Outbox) {
        let Some(seat) = self.seats.remove(&id) else { return };
        info!(room = self.name.as_str(), name = seat.member.profile.name.as_str(), "left");
        self.departed.push(seat.person);
        self.had_goodbye |= seat.connection.is_some() && !seat.member.profile.relay;
        self.seats.values_mut().for_each(|other| _ = other.mail.remove(&id));
        if matches!(why, Some(Refusal::Removed | Refusal::ByHost(Dismissal::Removed))) {
            self.removed.push_front(id);
            self.removed.truncate(ROOM_SIZE);
        }
        if let Some(connection) = seat.connection {
            out.close(connection, why);
            self.overlay.leave(now, id);
        }
        (self.broadcast.is_stale, self.has_news) = (true, true);
        self.tell_others(id, CoordinatorMessage::Left(id), out);
    }

    /// Sends everybody away at once. Nobody is told that the others left, since they may meet elsewhere.
    pub(crate) fn close(&mut self, why: &Refusal, out: &mut Outbox) {
        info!(room = self.name.as_str(), %why, "closed");
        // A relay's service starts again after a failure, and to it the end of a meeting must be one.
        let relays =
            self.present().filter(|seat| seat.member.profile.relay && matches!(why, Refusal::ByHost(_)));
        let relays = Vec::from_iter(relays.filter_map(|seat| seat.connection));
        for connection in self.connections() {
            out.close(
                connection,
                Some(if relays.contains(&connection) { Refusal::RoomClosed } else { why.clone() }),
            );
        }
        (self.seats, self.lobby, self.has_news) = (BTreeMap::new(), Vec::new(), true);
        // To the operator, a room that has moved has not closed.
        self.noticed.take_if(|_| *why == Refusal::Elsewhere);
    }

    fn tell_others(&self, about: NodeId, news: CoordinatorMessage, out: &mut Outbox) {
        let others = self.present().filter(|seat| seat.member.id != about);
        others.for_each(|seat| seat.send(news.clone(), out));
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let seats = self.seats.values().map(|seat| seat.heard + SILENCE_TIMEOUT);
        seats.chain(self.broadcast.due()).chain(self.overlay.poll_timeout()).min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, out: &mut Outbox) {
        self.expire_seats(now, out);
        if self.overlay.poll_timeout().is_some_and(|due| due <= now) {
            let before = self.overlay.number();
            for (id, routes) in self.overlay.handle_timeout(now) {
                self.seats.get(&id).inspect(|seat| seat.send(CoordinatorMessage::Routes(routes), out));
            }
            out.counters.plans += u64::from(self.overlay.number() != before);
        }
        if self.broadcast.due().is_some_and(|due| due <= now) {
            self.broadcast(now, out);
        }
    }

    fn expire_seats(&mut self, now: Time, out: &mut Outbox) {
        let overdue = self.seats.values().filter(|seat| now >= seat.heard + SILENCE_TIMEOUT);
        for (id, connection) in overdue.map(|seat| (seat.member.id, seat.connection)).collect::<Vec<_>>() {
            if let Some(connection) = connection {
                out.close(connection, None);
                self.vanish(now, id, out);
            } else if self.present().any(|seat| seat.report.links.contains_key(&id)) {
                self.seats.entry(id).and_modify(|seat| seat.heard = now);
            } else {
                self.remove_member(now, id, None, out);
            }
        }
    }
}
