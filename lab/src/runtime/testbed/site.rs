//! One site's process: a real node, behind the scenario's links, with a talker who never stops; or a real relay.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use coordinator::runtime::{Inviter, Lifetime, State};
use node::runtime::{Call, CallConfig, Relay, RelayConfig, serve_node_metrics, serve_relay_metrics};
use node::{Event, Request};
use proto::invite::Invite;
use proto::meeting::Role;
use proto::{NodeId, Span};
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::{Error, Folder, Report, services, unknown_site};
use crate::Setup;
use crate::files::{Scenario, Target};
use crate::runtime::real_time::{Clock, RealTimeNetwork};
use crate::runtime::socket::Connection;
use crate::runtime::sound_card;
use crate::talk::RoundTalker;

/// The sites' ports follow this one in order, so a port tells whose a packet is.
const COORDINATOR_PORT: u16 = 7400;
/// The scenario's time 0 comes this long after the coordinator's start, when all containers should be up.
const SETTLING: Span = Span::secs(30);
/// How soon a cut takes hold.
const TICK: Duration = Duration::from_millis(250);

/// All that is outside the node.
struct World {
    wires: RealTimeNetwork,
    talker: RoundTalker,
    roster: BTreeMap<NodeId, usize>,
    last_heard: BTreeMap<NodeId, Instant>,
}

/// One site, and its ways to the outside.
struct Site<'a> {
    scenario: &'a Scenario,
    folder: &'a Folder,
    world: Arc<Mutex<World>>,
    report: Report,
}

/// Runs the site of this Compose service, until `stop` is ready or the scenario kills it.
///
/// A relay is a regional one if it can read the coordinator's state directory, and so make its own invite.
pub async fn run_site(
    scenario: &Scenario,
    service: &str,
    folder: &Folder,
    state_dir: Option<&Path>,
    http: SocketAddr,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<(), Error> {
    let services = services(scenario);
    let index = services.iter().position(|known| known == service);
    let index = index.ok_or_else(|| unknown_site(service, services.iter()))?;
    let (invite, age) = folder.invite()?;
    let world = Arc::new(Mutex::new(World::new(scenario, index, Span::from(age) - SETTLING)));

    let address = (Ipv4Addr::UNSPECIFIED, port_of(index)).into();
    let has_udp = !scenario.without_udp.contains(&index);
    let shared = world.clone();
    let carry = move |from, to, bytes| lock(&shared).wires.carry(from, to, bytes);
    let connection =
        Connection::open(address, has_udp, invite, COORDINATOR_PORT, carry).await.map_err(Error::Socket)?;

    let (site, service) = (scenario.sites[index].clone(), service.into());
    let report = Report { index, site, service, running: true, coordinated: false, hears: Vec::new() };
    let (site, settings) =
        (Site { scenario, folder, world, report }, Setup::default().node_settings(scenario, index));
    match state_dir
        .filter(|_| settings.profile.relay && has_udp)
        .and_then(|state_dir| relay_invite(state_dir, &connection.invite))
    {
        Some(invite) => {
            site.relay(
                Relay::new(RelayConfig::new(invite, settings.profile.name), connection.socket),
                http,
                stop,
            )
            .await
        }
        None => site.take_part(connection.call(settings), http, stop).await,
    }
}

fn relay_invite(state_dir: &Path, usual: &Invite) -> Option<Invite> {
    let inviter = Inviter::new(&State::open(state_dir).ok()?, &[], None).ok()?;
    Some(inviter.invite_as(Role::Relay, usual.room.clone(), "never".parse::<Lifetime>().ok()?))
}

impl Site<'_> {
    async fn take_part(
        self,
        mut config: CallConfig,
        http: SocketAddr,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> Result<(), Error> {
        let (scenario, world, talker) = (self.scenario, self.world.clone(), self.world.clone());
        sound_card::plug_in(&mut config, move |_, _| lock(&talker).talker.microphone());
        let mut call = Call::with_config(config).map_err(|cause| self.failure(cause))?;
        let (snapshot, remote, mut events) = (call.snapshots(), call.remote(), call.events());
        tokio::spawn(async move {
            stop.await;
            remote.request(Request::Leave);
        });
        let http = serve_node_metrics(http, call.snapshots());
        let listen = async {
            while let Some(event) = events.recv().await {
                lock(&world).observe(scenario, event);
            }
        };
        let call = async { tokio::join!(call.run(), listen).0.map(drop) };
        self.watch(call, http, |report| report.renew(&snapshot.borrow(), &lock(&world).last_heard)).await
    }

    async fn relay(
        self,
        relay: Relay,
        http: SocketAddr,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> Result<(), Error> {
        let (handle, stopped) = (relay.handle(), relay.handle());
        tokio::spawn(async move {
            stop.await;
            stopped.drain();
        });
        let http = serve_relay_metrics(http, &handle);
        self.watch(relay.run(), http, |report| report.coordinated = handle.status().coordinators > 0).await
    }

    /// Keeps the report and the cuts up to date, for as long as the work goes on.
    async fn watch(
        mut self,
        work: impl Future<Output = Result<(), node::runtime::Error>>,
        http: std::io::Result<SocketAddr>,
        renew: impl Fn(&mut Report),
    ) -> Result<(), Error> {
        self.folder.announce(&self.report, http.map_err(|cause| self.failure(cause.into()))?.port())?;
        let (mut work, mut ticks, mut errand) = (pin!(work), tokio::time::interval(TICK), None);
        while !lock(&self.world).wires.is_dead(Target::Site(self.report.index)) {
            tokio::select! {
                outcome = &mut work => return outcome.map_err(|cause| self.failure(cause)),
                _ = ticks.tick() => renew(&mut self.report),
            }
            if errand.as_ref().is_none_or(JoinHandle::is_finished) {
                errand = Some(exchange(self.folder.clone(), self.report.clone(), self.world.clone()));
            }
        }
        info!("killed, as the scenario says");
        Ok(())
    }

    fn failure(&self, cause: node::runtime::Error) -> Error {
        Error::Node(self.report.site.clone(), cause)
    }
}

/// Leaves the report and takes the cuts, on a thread where a slow disk cannot hold up the sound.
fn exchange(folder: Folder, report: Report, world: Arc<Mutex<World>>) -> JoinHandle<()> {
    tokio::task::spawn_blocking(move || {
        let cuts = folder.cuts();
        lock(&world).set_cuts(&cuts);
        folder.publish(&report).unwrap_or_else(|cause| warn!("{cause}"));
    })
}

impl World {
    fn new(scenario: &Scenario, site: usize, now: Span) -> Self {
        let mut wires = RealTimeNetwork::new(scenario, Clock::starting_at(now));
        wires.ports.insert(COORDINATOR_PORT, Target::Coordinator);
        wires.ports.extend((0..scenario.sites.len()).map(|site| (port_of(site), Target::Site(site))));
        let talker = RoundTalker::new(scenario, site);
        Self { wires, talker, roster: BTreeMap::new(), last_heard: BTreeMap::new() }
    }

    fn observe(&mut self, scenario: &Scenario, event: Event) {
        match event {
            Event::Joined(member) => {
                let name_of = |site| Setup::default().node_settings(scenario, site).profile.name;
                let site = (0..scenario.sites.len()).find(|&site| name_of(site) == member.profile.name);
                self.roster.extend(site.map(|site| (member.id, site)));
            }
            Event::Played { speaker, concealed: false, hangover: false, .. } => {
                self.last_heard.insert(speaker, Instant::now());
                self.roster.get(&speaker).into_iter().for_each(|&site| self.talker.hear(site));
            }
            _ => {}
        }
    }

    fn set_cuts(&mut self, cuts: &[(usize, usize)]) {
        self.wires.network.heal();
        cuts.iter().for_each(|&(a, b)| self.wires.network.cut(a, b));
    }
}

fn port_of(site: usize) -> u16 {
    COORDINATOR_PORT + 1 + site as u16
}

fn lock(world: &Mutex<World>) -> MutexGuard<'_, World> {
    world.lock().unwrap_or_else(PoisonError::into_inner)
}
