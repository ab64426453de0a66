//! Admission tokens: claims, and their HMAC under the coordinator's secret.
//!
//! An *invite's* token works for whoever holds it. A *pass* is given on admission and works for one key
//! only, even after its invite has been withdrawn. It ends when that invite does. Past its end, it is good only for
//! returning to the meeting that its holder is in, which is for the meeting's policy to judge.

use std::collections::BTreeSet;
use std::fmt;

use data_encoding::HEXLOWER;
use proto::control::{Refusal, Token};
use proto::meeting::{Role, Ticket};
use proto::{Name, PublicKey, Span, decode, encode};
use ring::digest::{SHA256, digest};
use ring::hmac::{self, HMAC_SHA256};
use serde::{Deserialize, Serialize};

const RELAY_TOKEN_LIFE: Span = Span::secs(60);
/// The length of an HMAC-SHA-256.
const TAG_BYTES: usize = 32;

/// What tokens are signed with. Whoever has it can enter every room.
#[derive(Clone)]
pub struct Secret(hmac::Key);

/// Shuts out one invite, or one key from one room. It is a hash, and reveals neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Ban([u8; 16]);

/// What a good token entitles its holder to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grant {
    pub(crate) room: Name,
    pub(crate) role: Role,
    /// What would withdraw the invite by which the holder first came.
    pub(crate) invite: Ban,
    /// When that invite ends, since the Unix epoch.
    pub(crate) ends: Option<Span>,
    /// Whether the token was that invite itself.
    pub(crate) is_invite: bool,
}

impl Grant {
    /// Only a pass gives a grant that has.
    pub(crate) fn has_ended(&self, wall: Span) -> bool {
        self.ends.is_some_and(|ends| ends <= wall)
    }
}

#[derive(Serialize, Deserialize)]
struct Claims {
    holder: Holder,
    room: Name,
    /// Since the Unix epoch.
    expires: Option<Span>,
}

/// Stored invites and passes hold a variant's position and its fields in order, so neither may change.
#[derive(Serialize, Deserialize)]
enum Holder {
    Anybody {
        serial: u32,
    },
    Only {
        key: PublicKey,
        invite: Ban,
    },
    /// The same two for any role but a participant's.
    AnybodyAs {
        serial: u32,
        role: Role,
    },
    OnlyAs {
        key: PublicKey,
        invite: Ban,
        role: Role,
    },
    /// The regional relay that enrolled by this invite, under any key. Nobody stores these.
    Relay {
        invite: Ban,
        invite_ends: Option<Span>,
    },
}

impl Secret {
    /// An invite's token, good until `expires` (since the Unix epoch) or for ever.
    pub fn token(&self, room: &Name, expires: Option<Span>) -> Token {
        self.numbered_token(room, expires, 0)
    }

    pub(crate) fn numbered_token(&self, room: &Name, expires: Option<Span>, serial: u32) -> Token {
        self.token_for(Role::Participant, room, expires, serial)
    }

    /// An invite's token for a role. Tokens with different serial numbers can be withdrawn one by one.
    pub fn token_for(&self, role: Role, room: &Name, expires: Option<Span>, serial: u32) -> Token {
        let holder = match role {
            Role::Participant => Holder::Anybody { serial },
            role => Holder::AnybodyAs { serial, role },
        };
        self.sign(&Claims { holder, room: room.clone(), expires })
    }

    /// What lets a regional relay into one room, for as long as a join may take.
    pub(crate) fn relay_token(&self, room: &Name, enrolment: &Grant, wall: Span) -> Token {
        self.sign(&Claims {
            holder: Holder::Relay { invite: enrolment.invite, invite_ends: enrolment.ends },
            room: room.clone(),
            expires: Some(wall + RELAY_TOKEN_LIFE),
        })
    }

    pub(crate) fn pass(&self, grant: &Grant, key: PublicKey) -> Token {
        let holder = match grant.role {
            Role::Participant => Holder::Only { key, invite: grant.invite },
            role => Holder::OnlyAs { key, invite: grant.invite, role },
        };
        self.sign(&Claims { holder, room: grant.room.clone(), expires: grant.ends })
    }

    /// Judges a token shown by the holder of `key`. A pass is not refused here for having ended.
    pub(crate) fn check(
        &self,
        token: &Token,
        key: PublicKey,
        wall: Span,
        bans: &BTreeSet<Ban>,
    ) -> Result<Grant, Refusal> {
        let Claims { holder, room, expires } = self.verify(token).ok_or(Refusal::Invalid)?;
        if bans.contains(&Ban::of_key(&room, key)) {
            return Err(Refusal::Removed);
        }
        let itself = Ban::of_invite(token);
        let (owner, invite, role, ends) = match holder {
            Holder::Anybody { .. } => (None, itself, Role::Participant, expires),
            Holder::AnybodyAs { role, .. } => (None, itself, role, expires),
            Holder::Only { key, invite } => (Some(key), invite, Role::Participant, expires),
            Holder::OnlyAs { key, invite, role } => (Some(key), invite, role, expires),
            Holder::Relay { invite, invite_ends } => (None, invite, Role::Relay, invite_ends),
        };
        match owner {
            None if expires.is_some_and(|expires| expires <= wall) => Err(Refusal::Expired),
            _ if (owner.is_none() || role == Role::Relay) && bans.contains(&invite) => {
                Err(Refusal::Withdrawn)
            }
            Some(owner) if owner != key => Err(Refusal::Invalid),
            _ => Ok(Grant { room, role, invite, ends, is_invite: invite == itself }),
        }
    }

    fn sign(&self, claims: &Claims) -> Token {
        let mut bytes = encode(claims);
        bytes.extend(hmac::sign(&self.0, &bytes).as_ref());
        Token(bytes)
    }

    fn verify(&self, token: &Token) -> Option<Claims> {
        let (claims, tag) = token.0.split_last_chunk::<TAG_BYTES>()?;
        hmac::verify(&self.0, claims, tag).ok()?;
        decode(claims).ok()
    }
}

/// The role and the end that an invite's token states, whoever signed it.
pub(crate) fn stated_role_and_end(token: &Token) -> Option<(Role, Option<Span>)> {
    match decode(token.0.split_last_chunk::<TAG_BYTES>()?.0).ok()? {
        Claims { holder: Holder::Anybody { .. }, expires, .. } => Some((Role::Participant, expires)),
        Claims { holder: Holder::AnybodyAs { role, .. }, expires, .. } => Some((role, expires)),
        _ => None,
    }
}

impl From<[u8; 32]> for Secret {
    fn from(bytes: [u8; 32]) -> Self {
        Self(hmac::Key::new(HMAC_SHA256, &bytes))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

impl fmt::Display for Ban {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl Ban {
    pub(crate) fn of_key(room: &Name, key: PublicKey) -> Self {
        Self::of(&encode(&(room, key)))
    }

    pub(crate) fn of_invite(token: &Token) -> Self {
        Self::of(&token.0)
    }

    /// What a host calls the holder of a key by.
    pub(crate) fn ticket(self) -> Ticket {
        Ticket(u64::from_be_bytes(*self.0.first_chunk().expect("it has 16 bytes")) >> 16)
    }

    pub(crate) fn from_hex(text: &str) -> Option<Self> {
        HEXLOWER.decode(text.as_bytes()).ok()?.try_into().ok().map(Self)
    }

    fn of(bytes: &[u8]) -> Self {
        Self(*digest(&SHA256, bytes).as_ref().first_chunk().expect("a SHA-256 has 32 bytes"))
    }
}
