//! Letting nodes in, having them wait, and turning them away.

use proto::control::{Access, Hello, Refusal, Token};
use proto::meeting::Role;
use proto::{PublicKey, Time};
use tracing::{debug, info, warn};

use super::{Coordinator, Settings, Stage};
use crate::meeting_policy::{Entry, Policy};
use crate::outbox::{Connection, Output};
use crate::room::{JoinRequest, Peer, Room};
use crate::token::Grant;

impl Coordinator {
    /// What a token would open for the holder of `key`. A pass that has ended may still be refused at the hello, since
    /// only the coordinator that holds the room knows who is in its meeting.
    pub(crate) fn access_for(&self, now: Time, key: PublicKey, token: &Token) -> Result<Access, Refusal> {
        self.check_token(now, key, token).map(|Grant { room, role, .. }| Access { room, role })
    }

    /// The best that a hello shows: a pass that has not ended, else a good invite, else a pass that has.
    pub(crate) fn grant_for(&self, now: Time, key: PublicKey, hello: &Hello) -> Result<Grant, Refusal> {
        match hello.pass.as_ref().and_then(|pass| self.check_token(now, key, pass).ok()) {
            Some(by_pass) if !by_pass.has_ended(now - self.epoch) => Ok(by_pass),
            by_pass => self.check_token(now, key, &hello.token).or_else(|refusal| by_pass.ok_or(refusal)),
        }
    }

    pub(super) fn check_token(&self, now: Time, key: PublicKey, token: &Token) -> Result<Grant, Refusal> {
        self.settings.secret.check(token, key, now - self.epoch, self.bans.in_force())
    }

    pub(super) fn knock(&mut self, now: Time, connection: Connection, hello: Hello) -> Result<(), Refusal> {
        let Some(&Stage::Pending(peer)) = self.stages.get(&connection) else { return Ok(()) };
        let Settings { planner, ref secret, max_rooms } = self.settings;
        let grant = self.grant_for(now, peer.key, &hello)?;
        // A relay comes only where it is sent, and never gets the keys to speech.
        if grant.role == Role::Relay && (!hello.profile.relay || grant.is_invite) {
            return Err(Refusal::Invalid);
        }
        if !hello.profile.relay && hello.sealing_key.is_none() {
            return Err(Refusal::CannotSeal);
        }
        let (room, pass) = (grant.room.clone(), secret.pass(&grant, peer.key));
        if self.rooms.len() >= max_rooms && !self.rooms.contains_key(&room) {
            return Err(Refusal::TooManyRooms);
        }
        // One who is still in a call shows that its meeting goes on, however long the coordinator was away.
        let (wall, is_in_call) = (now - self.epoch, hello.former.is_some());
        if !is_in_call && self.policies.is_abandoned(now, &room) {
            if grant.has_ended(wall) {
                return Err(Refusal::Expired);
            }
            self.policies.set(&room, Policy::default());
            self.out.actions.push_back(Output::Save);
        }
        let request = JoinRequest { connection, peer, hello, grant, pass };
        let policy = self.policies.of(&room);
        if request.grant.has_ended(wall) && !policy.may_return(request.person(), is_in_call, wall) {
            return Err(Refusal::Expired);
        }
        let entry = policy.entry(request.person(), request.grant.role)?;
        self.rooms.entry(room.clone()).or_insert_with(|| Room::new(now, room.clone(), planner));
        if matches!(entry, Entry::Open) {
            return self.admit(now, request);
        }
        self.in_room(now, &room, |room, out| room.enter_lobby(now, request, out))
            .expect("it was just opened")?;
        self.stages.insert(connection, Stage::Waiting(room));
        Ok(())
    }

    pub(super) fn admit(&mut self, now: Time, request: JoinRequest) -> Result<(), Refusal> {
        let (connection, room) = (request.connection, request.grant.room.clone());
        let id = self
            .in_room(now, &room, |room, out| room.admit(now, request, out))
            .ok_or(Refusal::RoomClosed)??;
        self.stages.insert(connection, Stage::Admitted { room, id });
        self.out.counters.joins += 1;
        Ok(())
    }

    /// Ends a connection, and its node's stay, for a reason that the caller has found.
    pub(crate) fn refuse(&mut self, now: Time, connection: Connection, refusal: Refusal) {
        if let Some((room, id)) = self.seat_of(connection) {
            self.in_room(now, &room, |room, out| room.remove_member(now, id, Some(refusal), out));
            return;
        }
        if let Some(&Stage::Pending(Peer { address, .. })) = self.stages.get(&connection) {
            self.log_refusal(now, address.ip(), &refusal);
        }
        self.close_pending(now, connection, Some(refusal));
    }

    /// Logs and counts a refusal of somebody who has no connection, as a guest with a bad link has not.
    pub(crate) fn count_refusal(&mut self, now: Time, address: std::net::IpAddr, refusal: &Refusal) {
        self.log_refusal(now, address, refusal);
        self.out.counters.count(refusal);
    }

    /// Logs that a node speaks another version of the protocol.
    pub(crate) fn log_mismatch(
        &mut self,
        now: Time,
        address: std::net::IpAddr,
        cause: &dyn std::fmt::Display,
    ) {
        if self.refusal_log.spend(now, 1) {
            warn!(%address, "refused: {cause}");
        }
    }

    fn log_refusal(&mut self, now: Time, address: std::net::IpAddr, refusal: &Refusal) {
        if *refusal != Refusal::Elsewhere && self.refusal_log.spend(now, 1) {
            info!(%address, reason = crate::counters::reason(refusal), "refused");
        }
    }

    /// Closes a connection that has no seat.
    pub(super) fn close_pending(&mut self, now: Time, connection: Connection, why: Option<Refusal>) {
        match self.stages.get(&connection) {
            Some(Stage::Pending(Peer { address, .. })) => debug!(%address, ?why, "turned away"),
            Some(Stage::Waiting(room)) => {
                self.in_room(now, &room.clone(), |room, _| {
                    room.leave_lobby(|request| request.connection == connection)
                });
            }
            Some(Stage::Enrolled) => {}
            _ => return,
        }
        self.out.close(connection, why);
        self.forget_closed();
    }
}
