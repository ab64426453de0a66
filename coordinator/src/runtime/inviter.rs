//! Making invites.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use proto::control::Token;
use proto::invite::{COORDINATORS, Invite};
use proto::meeting::Role;
use proto::{Name, PublicKey, Span};
use serde::Deserialize;

use super::state::random;
use super::{AddressError, PublicAddress, StartError, State, Web};
use crate::{Ban, Secret};

/// The room of the invite that a coordinator gives at its start.
pub const DEFAULT_ROOM: &str = "main";

/// How long an invite lets people in: a time such as `24h`, or `never` for one that does not expire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Lifetime(Option<Span>);

/// Text that is not a [`Lifetime`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("write a time such as 90m, 24h or 7d, or \"never\"")]
pub struct LifetimeError;

impl Lifetime {
    pub(super) const NEVER: Self = Self(None);
}

impl Default for Lifetime {
    fn default() -> Self {
        Self(Some(Span::secs(24 * 3600)))
    }
}

impl FromStr for Lifetime {
    type Err = LifetimeError;

    fn from_str(text: &str) -> Result<Self, LifetimeError> {
        match humantime::parse_duration(text) {
            Ok(life) if life > Duration::ZERO => Ok(Self(Some(life.into()))),
            _ if text.eq_ignore_ascii_case("never") => Ok(Self::NEVER),
            _ => Err(LifetimeError),
        }
    }
}

impl TryFrom<String> for Lifetime {
    type Error = LifetimeError;

    fn try_from(text: String) -> Result<Self, LifetimeError> {
        text.parse()
    }
}

/// All that goes into an invite but the room.
pub struct Inviter {
    addresses: Vec<String>,
    key: PublicKey,
    secret: Secret,
    web: Web,
}

impl Inviter {
    /// Invites will list the `given` addresses; failing those, the best one of the socket at `local`; and
    /// failing that, those of the last coordinator that ran with this state.
    pub fn new(
        state: &State,
        given: &[PublicAddress],
        local: Option<SocketAddr>,
    ) -> Result<Self, StartError> {
        let addresses = match (given, local) {
            ([], None) => state.addresses()?,
            ([], Some(local)) => vec![PublicAddress::of(local)],
            _ => given.to_vec(),
        };
        if addresses.len() > COORDINATORS {
            return Err(AddressError::TooMany.into());
        }
        Ok(Self {
            addresses: addresses.into_iter().map(|address| address.0).collect(),
            key: state.identity().public(),
            secret: state.secret().clone(),
            web: state.web()?,
        })
    }

    /// A new invite, unlike any other, so that it can be withdrawn alone.
    pub fn invite(&self, room: Name, life: Lifetime) -> Invite {
        self.invite_as(Role::Participant, room, life)
    }

    /// The same for a role. A room is known by its name's [short form](Name::short).
    pub fn invite_as(&self, role: Role, room: Name, Lifetime(life): Lifetime) -> Invite {
        let (room, expires) = (room.short(), life.map(|life| wall_clock() + life));
        let token = self.secret.token_for(role, &room, expires, u32::from_le_bytes(random()));
        self.wrap(room, token)
    }

    /// The same with links that lead elsewhere than the last coordinator's did.
    pub fn with_web(self, web: Web) -> Self {
        Self { web, ..self }
    }

    /// An invite as a link for guests, unless they are turned off. Browsers send no server what follows its `#`.
    pub fn link(&self, invite: &Invite) -> Option<String> {
        match &self.web {
            Web::OwnPort => {
                let address = self.addresses.first()?;
                Some(format!("https://{}/#{invite}", address.strip_suffix(":443").unwrap_or(address)))
            }
            Web::Url(url) => Some(format!("{url}#{invite}")),
            Web::Off => None,
        }
    }

    /// The invite that is kept in a file. It never expires, and is the same at every start until it is withdrawn.
    pub(super) fn standing_invite(&self, bans: &BTreeSet<Ban>) -> Invite {
        let room = DEFAULT_ROOM.parse().expect("it is a name");
        let mut tokens = (0..).map(|serial| self.secret.numbered_token(&room, None, serial));
        let token = tokens.find(|token| !bans.contains(&Ban::of_invite(token))).expect("bans are few");
        self.wrap(room, token)
    }

    pub(super) fn addresses(&self) -> &[String] {
        &self.addresses
    }

    fn wrap(&self, room: Name, token: Token) -> Invite {
        Invite { coordinators: self.addresses.clone(), key: self.key, room, token }
    }
}

/// The time since the Unix epoch.
pub(super) fn wall_clock() -> Span {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into()
}
