//! Regional relays: their enrolment, their messages, and sending them into rooms.

use proto::control::Refusal;
use proto::meeting::Role;
use proto::message::CoordinatorMessage;
use proto::relay::{Enrolment, FromRelay, Load, ToRelay};
use proto::{Name, Time};
use tracing::info;

use super::{Coordinator, Stage};
use crate::bans::Removal;
use crate::outbox::{Connection, Output};
use crate::relays::Relay;

/// The longest URL of a gateway.
const URL_BYTES: usize = 256;

impl Coordinator {
    pub(super) fn handle_relay(&mut self, now: Time, connection: Connection, message: FromRelay) {
        let outcome = match (message, self.relays.get_mut(connection)) {
            (FromRelay::Enrol(enrolment), None) => self.enrol(now, connection, enrolment),
            (_, Some(relay)) if self.bans.in_force().contains(&relay.grant.invite) => Err(Refusal::Removed),
            (_, Some(relay)) if relay.grant.has_ended(now - self.epoch) => Err(Refusal::Expired),
            (FromRelay::Load(load), Some(relay)) => {
                if load.draining && !relay.load.draining {
                    info!(name = relay.name.as_str(), "a relay is draining");
                }
                relay.load = load;
                Ok(())
            }
            (FromRelay::Check(serial, token, key), Some(_)) => {
                let answer = ToRelay::Checked(serial, self.access_for(now, key, &token));
                self.out.send(connection, CoordinatorMessage::Relay(answer));
                Ok(())
            }
            _ => Err(Refusal::Misbehaved),
        };
        outcome.unwrap_or_else(|refusal| self.refuse(now, connection, refusal));
    }

    fn enrol(&mut self, now: Time, connection: Connection, enrolment: Enrolment) -> Result<(), Refusal> {
        let Some(&Stage::Pending(peer)) = self.stages.get(&connection) else {
            return Err(Refusal::Misbehaved);
        };
        let Enrolment { token, name, gateway, .. } = enrolment;
        let grant = self.check_token(now, peer.key, &token)?;
        // What let a relay into one room does not enrol another.
        if grant.role != Role::Relay || !grant.is_invite {
            return Err(Refusal::Invalid);
        }
        let gateway = gateway.filter(|url| url.len() <= URL_BYTES);
        let relay =
            Relay { name: name.clone(), address: peer.address, gateway, load: Load::default(), grant };
        let name = self.relays.enrol(connection, relay).ok_or(Refusal::NameTaken(name))?;
        info!(name = name.as_str(), address = %peer.address, "a relay enrolled");
        self.stages.insert(connection, Stage::Enrolled);
        self.out.send(connection, CoordinatorMessage::Relay(ToRelay::Enrolled));
        Ok(())
    }

    /// Has a room look over its relays, and asks any that it wants to try.
    pub(super) fn review_relays(&mut self, now: Time, room: &Name) {
        let (mut relays, bans) = (std::mem::take(&mut self.relays), std::mem::take(&mut self.bans));
        let wall = now - self.epoch;
        let wanted = self
            .in_room(now, room, |room, out| room.review_relays(now, wall, &mut relays, bans.in_force(), out));
        (self.relays, self.bans) = (relays, bans);
        if let Some((connection, name, grant)) = wanted.flatten() {
            let token = self.settings.secret.relay_token(room, &grant, wall);
            self.out.send(connection, CoordinatorMessage::Relay(ToRelay::Serve(room.clone(), name, token)));
        }
    }

    /// Withdraws the invite that a relay enrolled by. Returns whether there was such a relay.
    pub(crate) fn withdraw_relay(&mut self, now: Time, name: &Name) -> bool {
        let Some(invite) = self.relays.named(name).map(|relay| relay.grant.invite) else { return false };
        info!(name = name.as_str(), "withdrew a relay's invite");
        let at_ms = (now - self.epoch).as_ms() as i64;
        self.bans.merge(
            [],
            [Removal { at_ms, room: None, name: Some(name.clone()), key: invite, invite, lifted: false }],
        );
        self.out.actions.push_back(Output::Save);
        true
    }
}
