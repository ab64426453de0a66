//! The node's clock.

use std::time::Instant;

use proto::Time;

/// Turns the system's instants into the node's times, which never go back.
pub(super) struct Clock {
    /// The moment that the node knows as [`Time::ORIGIN`].
    pub origin: Instant,
    latest: Time,
}

impl Clock {
    pub(super) fn start() -> Self {
        Self { origin: Instant::now(), latest: Time::ORIGIN }
    }

    pub(super) fn now(&mut self) -> Time {
        self.advance_to(Instant::now())
    }

    /// The time of something that happened then; or a later one, if the node has already been told that.
    pub(super) fn advance_to(&mut self, instant: Instant) -> Time {
        self.latest = self.latest.max(self.time(instant));
        self.latest
    }

    pub(super) fn time(&self, instant: Instant) -> Time {
        Time::ORIGIN + instant.saturating_duration_since(self.origin).into()
    }

    pub(super) fn instant(&self, time: Time) -> Instant {
        self.origin + (time - Time::ORIGIN).to_duration()
    }
}
