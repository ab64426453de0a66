//! What an invite grants, in a form to show whoever has made it.

use std::fmt;
use std::time::UNIX_EPOCH;

use proto::invite::Invite;
use proto::meeting::Role;
use proto::{Name, Span};

/// The last second that RFC 3339 can write.
const END_OF_YEAR_9999: Span = Span::secs(253_402_300_799);

/// An invite's room, role and end. It is displayed as a sentence or two, and holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InviteTerms {
    /// The room. A relay's invite serves all rooms, whatever this says.
    pub room: Name,
    /// What it makes of its holder.
    pub role: Role,
    /// When it expires, in UTC as RFC 3339 writes it, if ever.
    pub expires: Option<String>,
}

impl InviteTerms {
    /// What an invite says of itself. Whether it is genuine is not checked.
    pub fn of(invite: &Invite) -> Option<Self> {
        let (role, expires) = crate::token::stated_role_and_end(&invite.token)?;
        let written = |end: Span| {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + end.min(END_OF_YEAR_9999).to_duration())
        };
        Some(Self { room: invite.room.clone(), role, expires: expires.map(|end| written(end).to_string()) })
    }
}

impl fmt::Display for InviteTerms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let room = &self.room;
        match self.role {
            Role::Host => write!(f, "Whoever has it is a host of the room \"{room}\"."),
            Role::Lobby => write!(f, "Whoever has it waits in the lobby of the room \"{room}\"."),
            Role::Relay => write!(f, "Whoever has it can be a relay for every room."),
            _ => write!(f, "Whoever has it is a participant in the room \"{room}\"."),
        }?;
        match &self.expires {
            Some(time) => write!(f, " It expires on {}.", time.replace('T', " at ").replace('Z', " UTC")),
            None => write!(f, " It never expires."),
        }
    }
}
