//! A whole call in one process, on loopback.

use std::collections::BTreeMap;
use std::future::pending;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use coordinator::runtime::{Server, ServerConfig, State};
use node::runtime::Call;
use node::{Event, Snapshot};
use proto::audio::BLOCK;
use proto::invite::Invite;
use proto::{NodeId, Span, Time};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::real_time::{Clock, RealTimeNetwork};
use super::socket::Connection;
use super::{Error, sound_card};
use crate::acoustics::Acoustics;
use crate::files::{Scenario, Target};
use crate::outcome::Log;
use crate::talk::Conversation;
use crate::{Keep, Outcome, Setup, Turn};

/// Time to join and to measure the links, so that the first turn finds a plan.
const SETTLING: Span = Span::secs(8);
/// When a call is cut short, so much of the last speech may not have arrived yet, and is not counted as lost.
const ON_ITS_WAY: Span = Span::secs(1);
/// As often as a node renews its snapshot.
const TICK: Duration = Duration::from_millis(100);
const ANY_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// How far a demo has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The share of the turns that have begun.
    pub share: f64,
    /// The site that began the latest.
    pub speaker: Option<usize>,
}

/// All that is outside the nodes.
struct World {
    wires: RealTimeNetwork,
    conversation: Conversation,
    log: Log,
    roster: BTreeMap<NodeId, usize>,
}

#[derive(Clone)]
struct Demo {
    clock: Clock,
    coordinator_port: u16,
    world: Arc<Mutex<World>>,
}

/// Holds a call in real time on the current tokio runtime, to its end or until `stop` is ready.
pub async fn hold_demo(
    scenario: &Scenario,
    stop: impl Future<Output = ()>,
    mut progress: impl FnMut(Progress),
) -> Result<Outcome, Error> {
    let socket = proto::net::bind(ANY_PORT)?;
    let demo = Demo::new(scenario, socket.local_addr().map_err(Error::Socket)?.port());
    let server = Server::open(ServerConfig::default(), State::ephemeral(), socket).await?;
    let mut processes = JoinSet::new();
    let mut nodes = Vec::new();
    for (site, name) in scenario.sites.iter().cloned().enumerate() {
        let call = demo.join(scenario, site, server.invite()).await?;
        nodes.push(call.snapshots());
        // A node that the scenario has killed runs on, cut off from everything, and is left out of the figures.
        processes.spawn(async move { call.run().await.err().map(|cause| Error::Node(name, cause)) });
    }
    processes.spawn(async {
        server.run(pending()).await;
        None
    });

    let (mut stop, mut ticks) = (pin!(stop), tokio::time::interval(TICK));
    while !demo.world().conversation.is_over(demo.clock.now()) {
        tokio::select! {
            () = &mut stop => break,
            Some(ended) = processes.join_next() => match ended {
                Ok(failure) => failure.map_or(Ok(()), Err)?,
                Err(crash) => std::panic::resume_unwind(crash.into_panic()),
            },
            _ = ticks.tick() => progress(demo.review(&nodes)),
        }
    }

    let world = &mut *demo.world();
    let snapshot = |(site, node): (usize, &watch::Receiver<Snapshot>)| {
        (!world.wires.is_dead(Target::Site(site))).then(|| node.borrow().clone())
    };
    let snapshots = Vec::from_iter(nodes.iter().enumerate().map(snapshot));
    let mut log = std::mem::replace(&mut world.log, Log::new(nodes.len(), Keep::Nothing));
    for (site, snapshot) in snapshots.iter().enumerate() {
        snapshot.iter().for_each(|snapshot| log.finish(site, snapshot, &world.roster));
    }
    let end = demo.clock.now();
    let mut turns: Vec<Turn> = world.conversation.turns().collect();
    turns.retain_mut(|turn| {
        turn.spoken.end = turn.spoken.end.min(end - ON_ITS_WAY);
        !turn.spoken.is_empty()
    });
    Ok(Outcome::new(scenario.clone(), Setup::default(), turns, snapshots, log, end))
}

impl Demo {
    fn new(scenario: &Scenario, coordinator_port: u16) -> Self {
        let clock = Clock::starting_at(-SETTLING);
        let mut wires = RealTimeNetwork::new(scenario, clock);
        wires.ports.insert(coordinator_port, Target::Coordinator);
        let (conversation, log) = (Conversation::new(scenario), Log::new(scenario.sites.len(), Keep::Sound));
        let world = Arc::new(Mutex::new(World { wires, conversation, log, roster: BTreeMap::new() }));
        Self { clock, coordinator_port, world }
    }

    fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Wires a site's node to the network, its talker and the log.
    async fn join(&self, scenario: &Scenario, site: usize, invite: Invite) -> Result<Call, Error> {
        let demo = self.clone();
        let carry = move |from, to, bytes| {
            let mut world = demo.world();
            if from != demo.coordinator_port {
                world.log.sent(site, demo.clock.now(), bytes);
            }
            world.wires.carry(from, to, bytes)
        };
        let has_udp = !scenario.without_udp.contains(&site);
        let connection = Connection::open(ANY_PORT, has_udp, invite, self.coordinator_port, carry)
            .await
            .map_err(Error::Socket)?;
        self.world().wires.ports.insert(connection.port, Target::Site(site));

        let (demo, mut room) = (self.clone(), Acoustics::new(scenario, site));
        let mut config = connection.call(Setup::default().node_settings(scenario, site));
        sound_card::plug_in(&mut config, move |instant, played| {
            let (mut world, at) = (demo.world(), demo.clock.at(instant));
            world.log.record(site, at, played);
            world.conversation.loudspeaker(site, at, played);
            let mut block = world.conversation.microphone(site, at - BLOCK);
            room.pick_up(at - BLOCK, &mut block);
            room.play(at, played);
            block
        });

        let mut call =
            Call::with_config(config).map_err(|cause| Error::Node(scenario.sites[site].clone(), cause))?;
        let (demo, origin, mut events) = (self.clone(), self.clock.at(call.origin()), call.events());
        tokio::spawn(async move {
            while let Some(event) = events.recv().await {
                let World { conversation, log, roster, .. } = &mut *demo.world();
                if let Event::Welcomed { id, .. } = event {
                    roster.insert(id, site);
                }
                let true_time = |time: Time| origin + (time - Time::ORIGIN);
                log.observe(site, demo.clock.now(), &event, true_time, roster, conversation);
            }
        });
        Ok(call)
    }

    /// Notes the plan that each node follows.
    fn review(&self, nodes: &[watch::Receiver<Snapshot>]) -> Progress {
        let World { conversation, log, roster, .. } = &mut *self.world();
        for (site, node) in nodes.iter().enumerate() {
            let snapshot = node.borrow();
            let routes = snapshot.peers.iter().map(|peer| (peer.id, peer.via, None));
            log.routed(site, self.clock.now(), routes, roster);
        }
        let latest = conversation.turns().max_by_key(|turn| turn.spoken.start);
        Progress { share: conversation.progress(), speaker: latest.map(|turn| turn.speaker) }
    }
}
