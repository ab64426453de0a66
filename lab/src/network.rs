//! A scenario's network: what becomes of a packet that one site sends to another.

use std::collections::HashMap;

use proto::Span;
use proto::audio::FRAME;

use crate::files::{Gilbert, LinkRule, Replay, Scenario};

/// The way between two hosts of one site, such as the first site's node and the coordinator.
const LOCAL_DELAY: Span = Span::micros(500);
/// What a link can deliver at each of the times in a trace of its capacity.
pub(crate) const DELIVERY_BYTES: u16 = 1500;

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
    deliveries: DeliveryQueue,
}

/// The queue before a link whose capacity follows a trace. As in Mahimahi, packets share a delivery by the byte, and
/// what nobody is waiting for is lost.
#[derive(Default)]
pub(crate) struct DeliveryQueue {
    /// How many of the trace's bytes are spent, counting from its time 0.
    spent: Option<i128>,
}

impl Network {
    /// The network of this scenario.
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let mut rng = fastrand::Rng::with_seed(scenario.seed);
        let rule = |rule: &LinkRule| Rule {
            rule: rule.clone(),
            floor: match &rule.trace {
                Some((Replay::Delays(trace), _)) => {
                    trace.delays.iter().flatten().min().copied().unwrap_or_default()
                }
                _ => Span::ZERO,
            },
            rng: rng.fork(),
            step: None,
            busy_until: None,
            deliveries: DeliveryQueue::default(),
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
        if let Some((Replay::Delays(trace), start)) = &self.rule.trace {
            let step = (sent + *start).as_micros().div_euclid(trace.period.as_micros());
            delay = trace.delays[step.rem_euclid(trace.delays.len() as i64) as usize]? - self.floor;
        }
        if self.rule.loss.is_some_and(|process| self.loses(&process, sent)) {
            return None;
        }
        if let Some((Replay::Capacity { deliveries, queue }, start)) = &self.rule.trace {
            delay = self.deliveries.wait(deliveries, sent + *start, bytes, *queue)?;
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

impl DeliveryQueue {
    /// How long a packet takes to get through, unless it would wait longer than the limit for its turn.
    pub(crate) fn wait(
        &mut self,
        deliveries: &[Span],
        now: Span,
        bytes: usize,
        limit: Option<Span>,
    ) -> Option<Span> {
        let (count, size) = (deliveries.len() as i128, i128::from(DELIVERY_BYTES));
        let length = deliveries.last()?.as_micros().max(1);
        // The trace repeats. Its last time is its length, so that belongs to the round that it ends.
        let round = (now.as_micros() - 1).div_euclid(length);
        let next = deliveries.partition_point(|&time| time < now - Span::micros(round * length));
        let wait_for = |byte: i128| {
            let delivery = byte.div_euclid(size);
            let start = Span::micros(delivery.div_euclid(count) as i64 * length);
            start + deliveries[delivery.rem_euclid(count) as usize] - now
        };
        let first = ((i128::from(round) * count + next as i128) * size).max(self.spent.unwrap_or(i128::MIN));
        if limit.is_some_and(|limit| wait_for(first) > limit) {
            return None;
        }
        Some(wait_for(*self.spent.insert(first + bytes.max(1) as i128) - 1))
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
    fn a_mahimahi_trace_delivers_so_many_bytes_at_each_of_its_times_over_and_over() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lte.up");
        std::fs::write(&path, "10\n10\n30\n500\n").unwrap();
        let arrivals = |keys: &str, packets: &[(i64, usize)]| {
            let mut network = network(&format!("trace = '{}'\n{keys}", path.display()));
            let arrival = |&(ms, bytes): &(i64, usize)| network.carry(0, 1, Span::ms(ms), bytes);
            Vec::from_iter(
                packets.iter().map(arrival).map(|arrival| arrival.map(|at| at.as_ms() as i64 - 40)),
            )
        };
        let packets = [(-495, 100), (0, 1400), (0, 1400), (0, 1400), (5, 400), (505, 100), (511, 100)];
        // The delivery at time 0 is the one that ends the round before.
        assert_eq!(arrivals("", &packets), [-490, 0, 10, 10, 30, 510, 530].map(Some));
        assert_eq!(arrivals("", &[(31, 100), (400, 100)]), [Some(500), Some(500)]);
        assert_eq!(arrivals("queue_ms = 200", &[(31, 100), (400, 100)]), [None, Some(500)]);
        assert_eq!(arrivals("trace_start_s = 0.025", &[(0, 100)]), [Some(5)]);
    }

    #[test]
    fn a_link_can_lose_more_than_half() {
        let mut network = network("loss_percent = 80");
        let lost = (0..100_000).filter(|&step| network.carry(0, 1, FRAME * step, 100).is_none()).count();
        assert!(lost.abs_diff(80_000) < 500, "{lost}");
    }
}
