//! A call in virtual time: the real [`Node`]s and [`Coordinator`], on an emulated network, with scripted talkers.
//!
//! Nothing here decides anything for them. This module stands where their runtimes do: it owns the clocks, the
//! sound cards and the connections, and moves from one thing due to the next.

mod agenda;
mod control;
mod faults;
mod host;
mod links;

use coordinator::planner::Planner;
use coordinator::{Coordinator, Secret};
use node::{Action, Advice, Equalize, Event, Node, Playout, Repair, SecondPath, Status};
use proto::audio::{BLOCK, SILENCE};
use proto::{Bitrate, Span};

use crate::acoustics::Acoustics;
use crate::files::{Scenario, ScenarioFile, Target};
use crate::network::Network;
use crate::outcome::{Log, Outcome};
use crate::talk::Conversation;
use agenda::{Agenda, Due};
pub use faults::Sending;
use faults::Tampering;
use host::Host;

/// How long before the first turn the nodes join, as people do.
const SETTLING: Span = Span::secs(10);

/// The choices that a call is held with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// Every node's playout policy.
    pub playout: Playout,
    /// Every node's equalizer.
    pub equalize: Equalize,
    /// Every node's way of repair.
    pub repair: Repair,
    /// Every node's use of second paths.
    pub second_path: SecondPath,
    /// Every node's upload limit.
    pub max_upload: Option<Bitrate>,
    /// The coordinator's planner.
    pub planner: Planner,
    /// Whether each site's sound is cleaned up like a device's, and not sent as it is like a file's.
    pub microphones: bool,
}

/// How much of a call is kept. Each level holds the ones before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Keep {
    /// Nothing that grows with the call.
    Nothing,
    /// What became of each frame.
    Frames,
    /// All that each loudspeaker played.
    Sound,
}

/// A call under way. Times count from its first turn, and sites are numbered as in the scenario.
pub struct Call {
    scenario: Scenario,
    setup: Setup,
    now: Span,
    agenda: Agenda,
    network: Network,
    conversation: Conversation,
    hosts: Vec<Host>,
    rooms: Vec<Acoustics>,
    coordinator: Option<Coordinator>,
    /// When the coordinator's next timeout is on the agenda.
    coordinator_timer: Option<Span>,
    /// How many connections have been dialled.
    connections: u64,
    tampering: Option<Tampering>,
    rng: fastrand::Rng,
    log: Log,
}

impl Call {
    /// [`Self::of`] a scenario in silent rooms.
    pub fn new(scenario: &Scenario, setup: Setup, keep: Keep) -> Self {
        Self::of(&scenario.clone().into(), setup, keep)
    }

    /// A call whose nodes are about to join.
    pub fn of(file: &ScenarioFile, setup: Setup, keep: Keep) -> Self {
        let (scenario, silence) = (&file.scenario, Default::default());
        let room =
            |site| Acoustics::new(file.rooms.get(site).unwrap_or(&silence), scenario.seed ^ site as u64);
        let mut rng = fastrand::Rng::with_seed(scenario.seed);
        let mut call = Self {
            scenario: scenario.clone(),
            setup,
            now: -SETTLING,
            agenda: Agenda::default(),
            network: Network::new(scenario),
            conversation: Conversation::new(scenario),
            hosts: scenario.sites.iter().map(|_| Host::new(&mut rng)).collect(),
            rooms: (0..scenario.sites.len()).map(room).collect(),
            coordinator: None,
            coordinator_timer: None,
            connections: 0,
            tampering: None,
            log: Log::new(scenario.sites.len(), keep),
            rng,
        };
        call.start_coordinator();
        for site in 0..scenario.sites.len() {
            call.join(site);
            // Sound cards start at any sample of a block.
            let [microphone, loudspeaker] = [(); 2].map(|()| call.now + BLOCK * call.rng.i64(0..80) / 80);
            call.agenda.add(microphone, Due::Microphone(site));
            call.agenda.add(loudspeaker, Due::Loudspeaker(site));
        }
        scenario.kills.iter().for_each(|kill| call.agenda.add(kill.at, Due::Kill(kill.target)));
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
        while let Some((at, due)) = self.agenda.next_by(end) {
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
    pub fn status(&self, site: usize) -> Option<Status> {
        let host = &self.hosts[site];
        Some(host.node.as_ref()?.status(host.clock(self.now)))
    }

    /// What a site's node would tell its user about their microphone.
    pub fn advice(&self, site: usize) -> Option<Advice> {
        self.hosts[site].node.as_ref()?.advice()
    }

    /// Ends the call where it stands.
    pub fn outcome(mut self) -> Outcome {
        let statuses = Vec::from_iter((0..self.hosts.len()).map(|site| self.status(site)));
        for (site, status) in statuses.iter().enumerate() {
            for peer in status.iter().flat_map(|status| &status.peers) {
                let speaker = self.hosts[site].roster.get(&peer.id);
                let sentence = peer.heard.and_then(|heard| heard.unfinished);
                if let Some((&speaker, sentence)) = speaker.zip(sentence) {
                    self.log.judged(speaker, site, sentence);
                }
            }
        }
        Outcome::new(
            self.scenario,
            self.setup,
            self.conversation.turns().collect(),
            statuses,
            self.log,
            self.now,
        )
    }

    fn handle(&mut self, due: Due) {
        let now = self.now;
        if let Some(until) = due.waits_for().and_then(|site| self.hosts[site].stalled_at(now)) {
            return self.agenda.add(until, due);
        }
        match due {
            Due::Microphone(site) => {
                let latency = self.hosts[site].latency;
                let mut block = self.conversation.microphone(site, now - BLOCK - latency.input);
                self.rooms[site].pick_up(now - BLOCK - latency.input, &mut block);
                self.with_node(site, |node, time| {
                    node.handle_latency(latency);
                    node.handle_microphone(time, &block);
                });
                self.agenda.add(now + self.hosts[site].block, due);
            }
            Due::Loudspeaker(site) => {
                let block = self.with_node(site, Node::render).unwrap_or(SILENCE);
                let heard = now + self.hosts[site].latency.output;
                self.rooms[site].play(heard, &block);
                self.conversation.loudspeaker(site, heard, &block);
                self.log.record(site, heard, &block);
                self.agenda.add(now + self.hosts[site].block, due);
            }
            Due::Timeout(site) => {
                if self.hosts[site].timer.take_if(|at| *at <= now).is_some() {
                    self.with_node(site, Node::handle_timeout);
                }
            }
            Due::Send(site, path, packet) => self.transmit(site, path, packet),
            Due::Datagram(datagram) => self.deliver(datagram),
            Due::Acknowledge { from, to } => self.acknowledge(from, to),
            Due::Control(site, connection, step) => self.step(site, connection, step),
            Due::CoordinatorTimeout => {
                if self.coordinator_timer.take_if(|at| *at <= now).is_some() {
                    self.with_coordinator(Coordinator::handle_timeout);
                }
            }
            Due::Kill(Target::Site(site)) => self.kill(site),
            Due::Kill(Target::Coordinator) => self.kill_coordinator(),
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
            self.agenda.add(timeout, Due::Timeout(site));
        }
        while let Some(event) = self.hosts[site].node.as_mut()?.poll_event() {
            self.observe(site, time, event);
        }
        while let Some(action) = self.hosts[site].node.as_mut()?.poll_action() {
            match action {
                Action::Control(message) => self.tell_coordinator(site, message),
                Action::Send(path, packet) => self.send(site, path, packet),
                Action::Link(member) => self.hosts[site].link(&member, self.now),
                Action::Unlink(id) => self.hosts[site].unlink(id),
            }
        }
        Some(result)
    }

    fn observe(&mut self, site: usize, time: proto::Time, event: Event) {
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
