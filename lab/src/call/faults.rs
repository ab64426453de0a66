//! Fault injection: joins, kills, stalls, clock errors and tampering in a [`Call`].

use coordinator::Coordinator;
use node::{Event, Latency, Node, Request};
use proto::audio::BLOCK;
use proto::message::CoordinatorMessage;
use proto::{Name, Span, Time};

use super::{Call, host, secret};
use crate::network::Network;

/// A packet that a node is about to send to another.
pub struct Sending {
    /// When.
    pub at: Span,
    /// The sender's site.
    pub from: usize,
    /// The receiver's site.
    pub to: usize,
    /// An encoded [`proto::packet::Packet`].
    pub packet: Vec<u8>,
}

pub(super) type Tampering = Box<dyn FnMut(Sending) -> Vec<(Span, Vec<u8>)> + Send>;

pub(super) type ControlTampering = Box<dyn FnMut(usize, &mut CoordinatorMessage) + Send>;

pub(super) type Watcher = Box<dyn FnMut(usize, &Event) + Send>;

impl Call {
    /// Starts a new node at a site, in place of any that runs there.
    pub fn join(&mut self, site: usize) {
        self.join_with(site, |_| ());
    }

    /// The same, with settings of its own.
    pub fn join_with(&mut self, site: usize, change: impl FnOnce(&mut node::Settings)) {
        self.kill(site);
        let mut settings = self.setup.node_settings(&self.scenario, site);
        change(&mut settings);
        let host = &mut self.hosts[site];
        host.key = host::key_for(site, &mut self.rng);
        // Nothing in a simulation is secret, and each start has a key of its own.
        host.node =
            Some(Node::new(settings, secret().token(&room(), None), host.key.0, host.clock(self.now)));
        self.dial(site, Span::ZERO);
    }

    /// Has a site's node say goodbye and stop.
    pub fn leave(&mut self, site: usize) {
        self.request(site, Request::Leave);
        self.kill(site);
    }

    /// Stops a site's node with no goodbye.
    pub fn kill(&mut self, site: usize) {
        let host = &mut self.hosts[site];
        (host.node, host.id, host.session, host.timer) = (None, None, None, None);
        host.links.clear();
    }

    /// Hands a site's node a request, as its user would.
    pub fn request(&mut self, site: usize, request: Request) {
        self.with_node(site, |node, time| node.handle_request(time, request));
    }

    /// Acts as a host would, if the coordinator is running.
    pub fn host(&mut self, action: proto::meeting::HostAction) {
        self.with_coordinator(|coordinator, time| _ = coordinator.act(time, &room(), action));
    }

    /// Freezes a site's node. Its packets wait for it, and its sound is lost.
    pub fn stall(&mut self, site: usize, length: Span) {
        let until = &mut self.hosts[site].stalled_until;
        *until = Some(self.now + length).max(*until);
    }

    /// Has a site's network drop all UDP, or pass it again. Its node then moves to TCP, or back.
    pub fn block_udp(&mut self, site: usize, blocked: bool) {
        self.hosts[site].udp_blocked = blocked;
        self.review_transport(site);
    }

    /// Puts a site's clock forward.
    pub fn jump_clock(&mut self, site: usize, by: Span) {
        self.hosts[site].offset += by.abs();
    }

    /// Starts a new node at a site, on a clock that is so far ahead and so many parts in a million fast.
    pub fn set_clock(&mut self, site: usize, ahead: Span, ppm: f64) {
        (self.hosts[site].offset, self.hosts[site].drift) = (ahead, ppm / 1e6);
        self.join(site);
    }

    /// Shows every packet between nodes to `tamper`, which gives those to send in its place, each so much later.
    /// That can reorder, duplicate, forge and flood, or merely watch.
    pub fn tamper(&mut self, tamper: impl FnMut(Sending) -> Vec<(Span, Vec<u8>)> + Send + 'static) {
        self.tampering = Some(Box::new(tamper));
    }

    /// Shows every message from the coordinator, with the site that it is for, to `tamper`, which may change it.
    pub fn tamper_with_control(
        &mut self,
        tamper: impl FnMut(usize, &mut CoordinatorMessage) + Send + 'static,
    ) {
        self.control_tampering = Some(Box::new(tamper));
    }

    /// Shows every event of every node, with its site, to `watch`.
    pub fn watch(&mut self, watch: impl FnMut(usize, &Event) + Send + 'static) {
        self.watcher = Some(Box::new(watch));
    }

    /// Makes a site's sound card so many parts in a million fast, to the nearest hundred.
    pub fn detune_sound_card(&mut self, site: usize, ppm: f64) {
        self.hosts[site].block = BLOCK.scaled(1.0 - ppm / 1e6);
    }

    /// Makes a site's sound card hold sound back so long, and say so. Call it before the call runs.
    pub fn slow_sound_card(&mut self, site: usize, latency: Latency) {
        self.hosts[site].latency = latency;
    }

    /// Starts a coordinator that knows nothing but its secret, in place of any that runs.
    pub fn start_coordinator(&mut self) {
        self.kill_coordinator();
        let mut settings = coordinator::Settings::new(secret());
        settings.planner = self.setup.planner;
        self.coordinator = Some(Coordinator::new(settings, Time::ORIGIN + self.now, Span::ZERO));
    }

    /// Stops the coordinator with no goodbye.
    pub fn kill_coordinator(&mut self) {
        self.coordinator = None;
        self.hosts.iter_mut().flat_map(|host| &mut host.session).for_each(|session| session.known = false);
    }

    /// The network, to cut and heal.
    pub fn network(&mut self) -> &mut Network {
        &mut self.network
    }
}

fn room() -> Name {
    "lab".parse().expect("a plain word is a name")
}
