//! A scenario's network on the real clock, between UDP ports.

use std::collections::BTreeMap;
use std::time::Instant;

use proto::Span;

use crate::Network;
use crate::files::{Kill, Scenario, Target};

pub(super) struct RealTimeNetwork {
    pub(super) network: Network,
    /// Who listens on each port. Nobody else can be reached.
    pub(super) ports: BTreeMap<u16, Target>,
    kills: Vec<Kill>,
    clock: Clock,
}

/// The scenario's time, which counts from the first turn.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    started: Instant,
    reading: Span,
}

impl Clock {
    /// A clock that shows this time now.
    pub(super) fn starting_at(reading: Span) -> Self {
        Self { started: Instant::now(), reading }
    }

    pub(super) fn at(self, instant: Instant) -> Span {
        self.reading + instant.saturating_duration_since(self.started).into()
    }

    pub(super) fn now(self) -> Span {
        self.at(Instant::now())
    }
}

impl RealTimeNetwork {
    pub(super) fn new(scenario: &Scenario, clock: Clock) -> Self {
        Self { network: Network::new(scenario), ports: BTreeMap::new(), kills: scenario.kills.clone(), clock }
    }

    /// How long a packet that is sent now takes, if it arrives. The dead send nothing, not even a goodbye.
    pub(super) fn carry(&mut self, from: u16, to: u16, bytes: usize) -> Option<Span> {
        let site = |port| match *self.ports.get(&port).filter(|&&target| !self.is_dead(target))? {
            Target::Site(site) => Some(site),
            Target::Coordinator => Some(0),
        };
        let (from, to, now) = (site(from)?, site(to)?, self.clock.now());
        Some(self.network.carry(from, to, now, bytes)? - now)
    }

    /// Whether the scenario has killed it by now.
    pub(super) fn is_dead(&self, target: Target) -> bool {
        self.kills.iter().any(|kill| kill.target == target && kill.at <= self.clock.now())
    }
}
