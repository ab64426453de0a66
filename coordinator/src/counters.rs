//! The coordinator's counters, for its metrics.

use std::collections::BTreeMap;

use proto::control::Refusal;
use proto::meeting::Dismissal;

/// The one reason that is no [`Refusal`], since it comes before the handshake.
pub(crate) const TOO_MANY_CONNECTIONS: &str = "too_many_connections";

/// Counts since the start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Counters {
    /// Admissions, returns included.
    pub joins: u64,
    /// Refusals, by reason.
    pub refusals: BTreeMap<&'static str, u64>,
    /// Plans made.
    pub plans: u64,
    /// Bytes of link packets passed on.
    pub tunnel_bytes: u64,
    /// Link packets that were over a limit, or had nowhere to go.
    pub tunnel_drops: u64,
}

impl Default for Counters {
    /// The reasons worth an alert start at zero, or a rate would miss the first of each.
    fn default() -> Self {
        use Refusal::{Expired, Invalid, Misbehaved, RoomFull, TooManyRooms, Withdrawn};
        let refusals =
            [Invalid, Expired, Withdrawn, RoomFull, TooManyRooms, Misbehaved].map(|why| (reason(&why), 0));
        Self {
            joins: 0,
            refusals: refusals.into_iter().chain([(TOO_MANY_CONNECTIONS, 0)]).collect(),
            plans: 0,
            tunnel_bytes: 0,
            tunnel_drops: 0,
        }
    }
}

impl Counters {
    pub(crate) fn count(&mut self, refusal: &Refusal) {
        *self.refusals.entry(reason(refusal)).or_default() += 1;
    }
}

pub(crate) fn reason(refusal: &Refusal) -> &'static str {
    match refusal {
        Refusal::Invalid => "invalid",
        Refusal::Expired => "expired",
        Refusal::Withdrawn => "withdrawn",
        Refusal::NameTaken(_) => "name_taken",
        Refusal::RoomFull => "room_full",
        Refusal::TooManyJoins => "too_many_joins",
        Refusal::TooManyRooms => "too_many_rooms",
        Refusal::Removed | Refusal::ByHost(Dismissal::Removed | Dismissal::Denied) => "removed",
        Refusal::RoomClosed | Refusal::ByHost(_) => "room_closed",
        Refusal::Elsewhere => "elsewhere",
        Refusal::CannotSeal => "cannot_seal",
        _ => "misbehaved",
    }
}
