//! A scenario's network: what becomes of a packet that one site sends to another.

use std::collections::HashMap;

use proto::Span;
use proto::audio::FRAME;

use crate::files::{Gilbert, LinkRule, Scenario};

/// The way between two hosts of one site, such as the first site's node and the coordinator.
const LOCAL_DELAY: Span = Span::micros(500);

/// The links between a scenario's sites. It reads no clock, so virtual and real time can both use it.
pub struct Network {
    delay: Vec<Vec<Span>>,
    rules: Vec<Rule>,
    /// When each link delivers its latest packet, which no later one overtakes.
    delivered: HashMap<(usize, usize), Span>,
    cut: Vec<(usize, usize)>,
}

/// A rule, with the state that all of its links share.
struct Rule {
    rule: LinkRule,
    /// The least delay of its trace.
    floor: Span,
    rng: fastrand::Rng,
    /// The step that its loss process has reached, and whether that loses packets.
    step: Option<(i64, bool)>,
    /// When its bottleneck will have sent all that it holds.
    busy_until: Option<Span>,
}

impl Network {
    /// The network of this scenario.
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let mut rng = fastrand::Rng::with_seed(scenario.seed);
        let rule = |rule: &LinkRule| Rule {
            rule: rule.clone(),
            floor: rule
                .trace
                .as_ref()
                .and_then(|(trace, _)| trace.delays.iter().flatten().min().copied())
                .unwrap_or_default(),
            rng: rng.fork(),
            step: None,
            busy_until: None,
        };
        let rules = scenario.links.iter().map(rule).collect();
        Self { delay: scenario.delay.clone(), rules, delivered: HashMap::new(), cut: Vec::new() }
    }

    /// When a packet of so many bytes on the wire arrives, if it does. Times count from the first turn, and
    /// packets must be offered in the order of their sending.
    pub(crate) fn carry(&mut self, from: usize, to: usize, sent: Span, bytes: usize) -> Option<Span> {
        if from == to {
            return Some(sent + LOCAL_DELAY);
        }
        if self.cut.contains(&(from, to)) {
            return None;
        }
        let matches = |rule: &&mut Rule| rule.rule.holds(from, to, sent);
        let added: Option<Span> =
            self.rules.iter_mut().filter(matches).map(|rule| rule.delay(sent, bytes)).sum();
        let arrival = sent + self.delay[from][to] + added?;
        Some(
            *self
                .delivered
                .entry((from, to))
                .and_modify(|last| *last = arrival.max(*last))
                .or_insert(arrival),
        )
    }

    /// Drops everything between two sites, both ways, until [`heal`](Self::heal).
    pub fn cut(&mut self, a: usize, b: usize) {
        self.cut.extend([(a, b), (b, a)]);
    }

    /// Mends every cut.
    pub fn heal(&mut self) {
        self.cut.clear();
    }

    pub(crate) fn is_cut(&self, a: usize, b: usize) -> bool {
        self.cut.contains(&(a, b))
    }

    pub(crate) fn round_trip(&self, a: usize, b: usize) -> Span {
        (self.delay[a][b] + self.delay[b][a]).max(LOCAL_DELAY * 2)
    }
}

impl Rule {
    /// What the rule adds to a packet's delay, unless it loses the packet.
    fn delay(&mut self, sent: Span, bytes: usize) -> Option<Span> {
        let mut delay = Span::ZERO;
        if let Some((trace, start)) = &self.rule.trace {
            let step = (sent + *start).as_micros().div_euclid(trace.period.as_micros());
            delay = trace.delays[step.rem_euclid(trace.delays.len() as i64) as usize]? - self.floor;
        }
        if self.rule.loss.is_some_and(|process| self.loses(&process, sent)) {
            return None;
        }
        if let Some(bottleneck) = &self.rule.bottleneck {
            let backlog = self.busy_until.map_or(Span::ZERO, |until| (until - sent).max(Span::ZERO));
            if backlog > bottleneck.queue {
                return None;
            }
            let wait = backlog + Span::from_ms(bytes as f64 * 8.0 / bottleneck.rate_kbps);
            self.busy_until = Some(sent + wait);
            delay += wait;
        }
        Some(delay)
    }

    /// Steps a Gilbert process (Gong 2012, 2.3.3) up to this time.
    fn loses(&mut self, process: &Gilbert, sent: Span) -> bool {
        if process.share >= 1.0 {
            return true;
        }
        let recover = 1.0 / process.burst;
        let fail = recover * process.share / (1.0 - process.share);
        let now = sent.as_micros().div_euclid(FRAME.as_micros());
        let (step, mut losing) = self.step.unwrap_or((now, false));
        for _ in step..now {
            losing = if losing { self.rng.f64() >= recover } else { self.rng.f64() < fail };
        }
        self.step = Some((now.max(step), losing));
        losing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn network(rule: &str) -> Network {
        let text = format!(
            "sites = ['a', 'b']\ndelay_ms = [[0, 40], [50, 0]]\n[conversation]\norder = ['a']\n\
             [[link]]\nfrom = 'a'\nto = 'b'\n{rule}"
        );
        Network::new(&Scenario::parse("test", &text, ".".as_ref()).unwrap())
    }

    #[test]
    fn a_loss_process_has_the_share_and_the_bursts_that_were_asked_for() {
        let mut network = network("loss_percent = 5\nburst = 4");
        let lost: Vec<bool> =
            (0..200_000).map(|step| network.carry(0, 1, FRAME * step, 100).is_none()).collect();
        let count = lost.iter().filter(|&&lost| lost).count() as f64;
        let bursts = lost.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
        assert!(
            (count / 2000.0 - 5.0).abs() < 0.3 && (count / bursts - 4.0).abs() < 0.2,
            "{count} in {bursts}"
        );
        assert_eq!(network.carry(1, 0, Span::ZERO, 100), Some(Span::ms(50)));
    }

    #[test]
    fn a_bottleneck_charges_each_packet_its_size_and_drops_past_its_queue() {
        let mut network = network("rate_kbps = 40\nqueue_ms = 50");
        let arrivals = [100, 200, 100].map(|bytes| network.carry(0, 1, Span::ZERO, bytes));
        assert_eq!(arrivals, [Some(Span::ms(60)), Some(Span::ms(100)), None]);
    }

    #[test]
    fn a_link_can_lose_more_than_half() {
        let mut network = network("loss_percent = 80");
        let lost = (0..100_000).filter(|&step| network.carry(0, 1, FRAME * step, 100).is_none()).count();
        assert!(lost.abs_diff(80_000) < 500, "{lost}");
    }
}
