//! The regional relays that have enrolled, and the choice of one for a room.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use proto::relay::Load;
use proto::{Name, Time};
use serde::Serialize;

use crate::outbox::Connection;
use crate::token::Grant;

/// The most relays that one coordinator keeps.
const RELAYS: usize = 1000;
/// The most gateways that a guest is given to try.
const GATEWAYS: usize = 16;

/// One relay, as the API lists it.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Relay {
    /// Unique among those enrolled.
    pub name: Name,
    pub address: SocketAddr,
    pub gateway: Option<String>,
    #[serde(flatten)]
    pub load: Load,
    /// That of the invite that it enrolled by.
    #[serde(skip)]
    pub grant: Grant,
}

#[derive(Default)]
pub(crate) struct Relays(BTreeMap<Connection, Relay>);

impl Relays {
    /// Its name, or none if there is no space. A name that is taken, as by the process that this one replaces, gets a number.
    pub(crate) fn enrol(&mut self, connection: Connection, relay: Relay) -> Option<Name> {
        let numbered = (2..=RELAYS).filter_map(|number| format!("{}-{number}", relay.name).parse().ok());
        let name = [relay.name.clone()].into_iter().chain(numbered).find(|name| self.named(name).is_none());
        let name = name.filter(|_| self.0.len() < RELAYS)?;
        self.0.insert(connection, Relay { name: name.clone(), ..relay });
        Some(name)
    }

    pub(crate) fn remove(&mut self, connection: Connection) -> Option<Relay> {
        self.0.remove(&connection)
    }

    pub(crate) fn get_mut(&mut self, connection: Connection) -> Option<&mut Relay> {
        self.0.get_mut(&connection)
    }

    pub(crate) fn named(&self, name: &Name) -> Option<&Relay> {
        self.iter().find(|relay| relay.name == *name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Relay> {
        self.0.values()
    }

    /// Takes a place on the relay that a room has gone longest without trying, and then on the emptiest.
    ///
    /// `tried` says when the room last tried one, if it may try it now.
    pub(crate) fn reserve(
        &mut self,
        tried: impl Fn(&Name) -> Option<Option<Time>>,
    ) -> Option<(Connection, &Relay)> {
        let open = self.0.iter_mut().filter(|(_, relay)| relay.load.takes_rooms());
        let ranked = open.filter_map(|entry| {
            Some(((tried(&entry.1.name)?, share(entry.1.load.rooms, entry.1.load.max_rooms)), entry))
        });
        let (_, (&connection, relay)) = ranked.min_by_key(|&(rank, _)| rank)?;
        relay.load.rooms += 1;
        Some((connection, relay))
    }

    /// The URLs of those that would take a guest, the emptiest first.
    pub(crate) fn gateways(&self) -> Vec<String> {
        let mut open: Vec<_> = self.iter().filter(|relay| relay.load.takes_guests()).collect();
        open.sort_by_key(|relay| share(relay.load.guests, relay.load.max_guests));
        open.into_iter().filter_map(|relay| relay.gateway.clone()).take(GATEWAYS).collect()
    }
}

/// In thousandths.
fn share(used: usize, most: usize) -> u128 {
    1000 * used as u128 / most.max(1) as u128
}
