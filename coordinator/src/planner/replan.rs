//! Rate limiting of new plans: which changes are worth sending to a room, and how often.

use proto::plan::{Route, Routes};
use proto::{Span, Time};

/// In the long run, measurements change a plan at most once in this time.
const PERIOD: Span = Span::secs(60);
/// A room that has been calm may have this many changes in quick succession, as it learns its links.
const BURST: i64 = 8;
/// So many of those are kept for better trees, so that lesser changes cannot hold one up.
const RESERVE: i64 = 2;
/// A better tree must stay better for this long.
const LASTING: Span = Span::secs(4);
/// Planned delays only guide the equalizer, which does not notice less than a frame or so.
const DELAY_SLACK: Span = Span::ms(25);
/// The encoder's rate is not worth changing for less than this share.
const CAPACITY_SLACK: f64 = 0.2;

/// How far a node's routes differ, from least to most pressing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    /// Nothing that the node needs to hear.
    None,
    /// Only what follows from other changes or from noise, such as the choice between two fallbacks.
    Incidental,
    /// A second path, or a planned delay.
    Refinement,
    /// Somebody hears a speaker by another path.
    Reroute,
    /// A speaker must slow down, or may speed up.
    Capacity,
}

impl Change {
    pub(super) fn between(old: &Routes, new: &Routes, relay: bool) -> Self {
        let same_capacity = match (old.narrowest, new.narrowest) {
            (Some(old), Some(new)) => (new.as_kbps() - old.as_kbps()).abs() <= CAPACITY_SLACK * old.as_kbps(),
            (old, new) => old == new,
        };
        if !same_capacity {
            return Self::Capacity;
        }
        let same_keys = old.neighbours == new.neighbours && old.speakers.keys().eq(new.speakers.keys());
        let routes =
            old.speakers.values().zip(new.speakers.values()).map(|(old, new)| Self::of_route(old, new));
        let change = if same_keys { routes.max().unwrap_or(Self::None) } else { Self::Reroute };
        // What matters of a relay's routes shows in those of the listeners behind it.
        if relay { change.min(Self::Incidental) } else { change }
    }

    fn of_route(old: &Route, new: &Route) -> Self {
        let drift = (old.delay - new.delay).abs().max((old.delay_back - new.delay_back).abs());
        if old.from != new.from {
            Self::Reroute
        } else if old.second != new.second || drift > DELAY_SLACK {
            Self::Refinement
        } else if (old.fallback, &old.to, &old.standby) != (new.fallback, &new.to, &new.standby) {
            Self::Incidental
        } else {
            Self::None
        }
    }
}

/// A leaky bucket of the changes that measurements have caused. Joins, leaves and dead links are not counted.
#[derive(Debug, Default)]
pub(super) struct ReplanLimiter {
    /// When the bucket will be empty.
    calm_at: Time,
    reroute_wanted_since: Option<Time>,
}

impl ReplanLimiter {
    /// Whether to publish a plan with these changes now. If so, it is counted.
    pub(super) fn admits(&mut self, now: Time, changes: &[Change]) -> bool {
        let since = self.reroute_wanted_since.unwrap_or(now);
        self.reroute_wanted_since = changes.contains(&Change::Reroute).then_some(since);
        let has_room = |places: i64| self.calm_at - now <= PERIOD * (places - 1);
        let counted = changes.iter().any(|change| match change {
            Change::Reroute => now - since >= LASTING && has_room(BURST),
            Change::Refinement => has_room(BURST - RESERVE),
            _ => false,
        });
        if counted {
            self.count(now);
        }
        counted || changes.contains(&Change::Capacity)
    }

    pub(super) fn count(&mut self, now: Time) {
        *self = Self { calm_at: self.calm_at.max(now) + PERIOD, reroute_wanted_since: None };
    }

    pub(super) fn is_calm(&self, now: Time) -> bool {
        self.calm_at <= now
    }
}
