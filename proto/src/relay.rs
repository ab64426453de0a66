//! What a regional relay and a coordinator say to each other, on a control stream that belongs to no room.
//!
//! In each room that it serves, the relay is an ordinary node with a key and a control stream of its own.

use serde::{Deserialize, Serialize};

use crate::control::{Access, Refusal, Token};
use crate::{Name, PublicKey};

/// From a relay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FromRelay {
    /// The first message, in place of a hello.
    Enrol(Enrolment),
    /// Every [`REPORT_PERIOD`](crate::control::REPORT_PERIOD) once it is enrolled.
    Load(Load),
    /// Asks whether a guest with this token and key may come in. The number comes back with the answer.
    Check(u32, Token, PublicKey),
}

/// To a relay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ToRelay {
    /// The answer to a good enrolment. A bad one is refused as a hello is.
    Enrolled,
    /// Asks it to join a room, under this name and with this token. It stays until it is sent away.
    Serve(Name, Name, Token),
    /// What a guest's token opens, or why it opens nothing.
    Checked(u32, Result<Access, Refusal>),
}

/// A relay's offer to serve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Enrolment {
    /// That of an invite for [`Role::Relay`](crate::meeting::Role::Relay).
    pub token: Token,
    /// What operators and rosters call it.
    pub name: Name,
    /// The URL at which it takes guests, if it does.
    #[serde(default)]
    pub gateway: Option<String>,
}

impl Enrolment {
    /// That of a relay which takes no guests.
    pub fn new(token: Token, name: Name) -> Self {
        Self { token, name, gateway: None }
    }
}

/// How full a relay is, counting the rooms and guests of all coordinators.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Load {
    /// The rooms that it is in.
    pub rooms: usize,
    /// The most that it takes.
    pub max_rooms: usize,
    /// The guests that it carries.
    pub guests: usize,
    /// The most that it takes.
    pub max_guests: usize,
    /// Whether it is about to stop, and takes no more of either.
    pub draining: bool,
}

impl Load {
    /// Whether it would join another room.
    pub fn takes_rooms(&self) -> bool {
        !self.draining && self.rooms < self.max_rooms
    }

    /// Whether it would carry another guest.
    pub fn takes_guests(&self) -> bool {
        !self.draining && self.guests < self.max_guests
    }
}
