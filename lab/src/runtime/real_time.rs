//! A scenario's network on the real clock, between UDP ports.

use std::collections::BTreeMap;
use std::time::Instant;

use proto::Span;

use crate::Network;
use crate::disorder::Disorders;
use crate::files::{Kill, Scenario, Target};

pub(super) struct RealTimeNetwork {
    pub(super) network: Network,
    /// Who listens on each port. Nobody else can be reached.
    pub(super) ports: BTreeMap<u16, Target>,
    disorders: Disorders,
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
        Self {
            network: Network::new(scenario),
            ports: BTreeMap::new(),
            disorders: Disorders::new(&scenario.links, scenario.seed),
            kills: scenario.kills.clone(),
            clock,
        }
    }

    /// How long a packet that is sent now takes: no delay if it is lost, and two if it comes twice.
    /// The dead send nothing, not even a goodbye.
    pub(super) fn carry(&mut self, from: u16, to: u16, bytes: usize) -> Vec<Span> {
        let site = |port| match *self.ports.get(&port).filter(|&&target| !self.is_dead(target))? {
            Target::Site(site) => Some(site),
            Target::Coordinator => Some(0),
        };
        let (Some(from), Some(to), now) = (site(from), site(to), self.clock.now()) else { return Vec::new() };
        let Some(arrival) = self.network.carry(from, to, now, bytes) else { return Vec::new() };
        self.disorders.delays(from, to, now).map(|later| arrival + later - now).collect()
    }

    /// Whether the scenario has killed it by now.
    pub(super) fn is_dead(&self, target: Target) -> bool {
        self.kills.iter().any(|kill| kill.target == target && kill.at <= self.clock.now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_delays_holds_back_and_doubles_packets_in_real_time() {
        let text = "sites = ['a', 'b']\ndelay_ms = [[0, 40], [40, 0]]\nconversation = { order = ['a'] }\n\
                    [[link]]\nfrom = 'a'\nto = 'b'\ndelay_ms = 100\nreorder_percent = 100\nduplicate_percent = 100";
        let scenario = Scenario::parse("test", text, ".".as_ref()).unwrap();
        let mut wires = RealTimeNetwork::new(&scenario, Clock::starting_at(Span::ZERO));
        wires.ports.extend([(1, Target::Site(0)), (2, Target::Site(1))]);
        let [first, second] = wires.carry(1, 2, 100)[..] else { panic!("it must come twice") };
        assert!(first == Span::ms(170) && (first..=Span::ms(200)).contains(&second));
        assert_eq!(wires.carry(2, 1, 100), [Span::ms(40)]);
    }
}
