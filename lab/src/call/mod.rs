//! A call in virtual time: the real [`Node`]s and [`Coordinator`], on an emulated network, with scripted talkers.
//!
//! Nothing here decides anything for them. This module stands where their runtimes do: it owns the clocks, the
//! sound cards and the connections, and moves from one thing due to the next.

mod control;
mod event_queue;
mod faults;
mod host;
mod links;
mod transport;

use coordinator::{Connection, Coordinator, Secret};
use node::{Event, Node, Output, Path, Snapshot};
use proto::Span;
use proto::audio::{BLOCK, SILENCE};

use crate::acoustics::Acoustics;
use crate::disorder::Disorders;
use crate::files::{Scenario, Target};
use crate::network::Network;
use crate::outcome::{Log, Outcome};
use crate::setup::{Keep, Setup};
use crate::talk::Conversation;
use control::Step;
use event_queue::EventQueue;
pub use faults::Sending;
use faults::{ControlTampering, Tampering, Watcher};
use host::Host;
use links::Datagram;

/// How long before the first turn the nodes join, as people do.
const SETTLING: Span = Span::secs(10);

/// Something that is to happen.
enum Scheduled {
    Microphone(usize),
    Loudspeaker(usize),
    Timeout(usize),
    /// A site sends a packet that was tampered with.
    Send(usize, Path, Vec<u8>),
    Datagram(Datagram),
    /// A site's QUIC must acknowledge another's packets, if nothing has carried that since.
    Acknowledge {
        from: usize,
        to: usize,
    },
    Control(usize, Connection, Step),
    CoordinatorTimeout,
    Kill(Target),
}

impl Scheduled {
    /// The site whose stall puts this off. Sound cards wait for nobody.
    fn waits_for(&self) -> Option<usize> {
        match self {
            Self::Timeout(site) | Self::Datagram(Datagram { to: site, .. }) => Some(*site),
            Self::Control(site, _, step) => Some(*site).filter(|_| step.is_at_node()),
            _ => None,
        }
    }
}

/// A call under way. Times count from its first turn, and sites are numbered as in the scenario.
pub struct Call {
    scenario: Scenario,
    setup: Setup,
    now: Span,
    queue: EventQueue<Scheduled>,
    network: Network,
    /// Of the packets between nodes, and of those to and from the coordinator. Each draws its own random numbers.
    disorders: Disorders,
    coordinator_disorders: Disorders,
    conversation: Conversation,
    hosts: Vec<Host>,
    rooms: Vec<Acoustics>,
    coordinator: Option<Coordinator>,
    /// When the coordinator's next timeout is queued.
    coordinator_timer: Option<Span>,
    /// How many connections have been dialled.
    connections: u64,
    tampering: Option<Tampering>,
    control_tampering: Option<ControlTampering>,
    watcher: Option<Watcher>,
    rng: fastrand::Rng,
    log: Log,
}

impl Call {
    /// A call whose nodes are about to join.
    pub fn new(scenario: &Scenario, setup: Setup, keep: Keep) -> Self {
        let mut rng = fastrand::Rng::with_seed(scenario.seed);
        let mut call = Self {
            scenario: scenario.clone(),
            setup,
            now: -SETTLING,
            queue: EventQueue::new(),
            network: Network::new(scenario),
            disorders: Disorders::new(&scenario.links, scenario.seed),
            coordinator_disorders: Disorders::new(&scenario.links, !scenario.seed),
            conversation: Conversation::new(scenario),
            hosts: scenario.sites.iter().map(|_| Host::new(&mut rng)).collect(),
            rooms: (0..scenario.sites.len()).map(|site| Acoustics::new(scenario, site)).collect(),
            coordinator: None,
            coordinator_timer: None,
            connections: 0,
            tampering: None,
            control_tampering: None,
            watcher: None,
            log: Log::new(scenario.sites.len(), keep),
            rng,
        };
        call.start_coordinator();
        for site in 0..scenario.sites.len() {
            call.hosts[site].udp_blocked = scenario.without_udp.contains(&site);
            call.join(site);
            // Sound cards start at any sample of a block.
            let [microphone, loudspeaker] = [(); 2].map(|()| call.now + BLOCK * call.rng.i64(0..80) / 80);
            call.queue.add(microphone, Scheduled::Microphone(site));
            call.queue.add(loudspeaker, Scheduled::Loudspeaker(site));
        }
        scenario.kills.iter().for_each(|kill| call.queue.add(kill.at, Scheduled::Kill(kill.target)));
        call
    }

    /// Holds the call to its end, telling `progress` the share of the turns that have begun.
    pub fn hold(mut self, mut progress: impl FnMut(f64)) -> Outcome {
        while !self.conversation.is_over(self.now) {
            self.run_until(self.now + Span::ms(100));
            progress(self.conversation.progress());
        }
        self.outcome()
    }

    /// Lets everything happen that is due up to this time.
    pub fn run_until(&mut self, end: Span) {
        while let Some((at, due)) = self.queue.next_by(end) {
            self.now = at;
            self.handle(due);
        }
        self.now = self.now.max(end);
    }

    /// The time that the call has reached.
    pub fn now(&self) -> Span {
        self.now
    }

    /// A site's node as it stands, if it is running.
    pub fn snapshot(&self, site: usize) -> Option<Snapshot> {
        let host = &self.hosts[site];
        Some(host.node.as_ref()?.snapshot(host.clock(self.now)))
    }

    /// Ends the call where it stands.
    pub fn outcome(mut self) -> Outcome {
        let snapshots = Vec::from_iter((0..self.hosts.len()).map(|site| self.snapshot(site)));
        for (site, snapshot) in snapshots.iter().enumerate() {
            snapshot.iter().for_each(|snapshot| self.log.finish(site, snapshot, &self.hosts[site].roster));
        }
        Outcome::new(
            self.scenario,
            self.setup,
            self.conversation.turns().collect(),
            snapshots,
            self.log,
            self.now,
        )
    }

    fn handle(&mut self, due: Scheduled) {
        let now = self.now;
        if let Some(until) = due.waits_for().and_then(|site| self.hosts[site].stalled_at(now)) {
            return self.queue.add(until, due);
        }
        match due {
            Scheduled::Microphone(site) => {
                let latency = self.hosts[site].latency;
                let mut block = self.conversation.microphone(site, now - BLOCK - latency.input);
                self.rooms[site].pick_up(now - BLOCK - latency.input, &mut block);
                self.log.picked_up(site, &block);
                self.with_node(site, |node, time| {
                    node.handle_latency(latency);
                    node.handle_microphone(time, &block);
                });
                self.queue.add(now + self.hosts[site].block, due);
            }
            Scheduled::Loudspeaker(site) => {
                let block = self.with_node(site, Node::render).unwrap_or(SILENCE);
                let heard = now + self.hosts[site].latency.output;
                self.rooms[site].play(heard, &block);
                self.conversation.loudspeaker(site, heard, &block);
                self.log.record(site, heard, &block);
                self.queue.add(now + self.hosts[site].block, due);
            }
            Scheduled::Timeout(site) => {
                if self.hosts[site].timer.take_if(|at| *at <= now).is_some() {
                    self.with_node(site, Node::handle_timeout);
                }
            }
            Scheduled::Send(site, path, packet) => self.transmit(site, path, packet),
            Scheduled::Datagram(datagram) => self.deliver(datagram),
            Scheduled::Acknowledge { from, to } => self.acknowledge(from, to),
            Scheduled::Control(site, connection, step) => self.step(site, connection, step),
            Scheduled::CoordinatorTimeout => {
                if self.coordinator_timer.take_if(|at| *at <= now).is_some() {
                    self.with_coordinator(Coordinator::handle_timeout);
                }
            }
            Scheduled::Kill(Target::Site(site)) => self.kill(site),
            Scheduled::Kill(Target::Coordinator) => self.kill_coordinator(),
        }
    }

    /// Calls a site's node, if it is running and not stalled, and carries out what it asks.
    fn with_node<T>(&mut self, site: usize, call: impl FnOnce(&mut Node, proto::Time) -> T) -> Option<T> {
        let host = &mut self.hosts[site];
        let time = Some(host.clock(self.now)).filter(|_| host.stalled_at(self.now).is_none())?;
        let node = host.node.as_mut()?;
        let result = call(node, time);
        // A clock that drifts rounds, so a timeout is never now again.
        let timeout = self.now + (node.poll_timeout() - time).max(Span::micros(1));
        if host.timer.is_none_or(|at| timeout < at) {
            host.timer = Some(timeout);
            self.queue.add(timeout, Scheduled::Timeout(site));
        }
        while let Some(event) = self.hosts[site].node.as_mut()?.poll_event() {
            self.observe(site, time, event);
        }
        while let Some(action) = self.hosts[site].node.as_mut()?.poll_output() {
            match action {
                Output::Control(message) => self.tell_coordinator(site, message),
                Output::Send(path, packet) => self.send(site, path, packet),
                Output::Link(member) => self.hosts[site].link(&member, self.now),
                Output::Unlink(id) => self.hosts[site].unlink(id),
                _ => {}
            }
        }
        Some(result)
    }

    fn observe(&mut self, site: usize, time: proto::Time, event: Event) {
        self.watcher.iter_mut().for_each(|watch| watch(site, &event));
        let (now, host) = (self.now, &mut self.hosts[site]);
        match &event {
            Event::Welcomed { id, .. } => host.id = Some(*id),
            Event::Joined(member) => _ = host.roster.insert(member.id, host::site_of(member.key)),
            _ => {}
        }
        self.log.observe(
            site,
            now,
            &event,
            |local| now + (local - time),
            &host.roster,
            &mut self.conversation,
        );
    }
}

/// The same in every call, so that every run gives the same bytes.
fn secret() -> Secret {
    Secret::from([0; 32])
}
