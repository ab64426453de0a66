//! One site's process: a real node, behind the scenario's links, with a talker who never stops.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use node::runtime::{Call, CallConfig, SharedSocket, serve_node_metrics};
use node::{Event, Request};
use proto::{NodeId, Span};
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::{Error, Folder, Report, services, unknown_site};
use crate::Setup;
use crate::files::{Scenario, Target};
use crate::runtime::real_time::{Clock, RealTimeNetwork};
use crate::runtime::{socket, sound_card};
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

/// Runs the site of this Compose service, until `stop` is ready or the scenario kills it.
pub async fn run_site(
    scenario: &Scenario,
    service: &str,
    folder: &Folder,
    http: SocketAddr,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<(), Error> {
    let services = services(scenario);
    let index = services.iter().position(|known| known == service);
    let index = index.ok_or_else(|| unknown_site(service, services.iter()))?;
    let site = scenario.sites[index].clone();
    let failed = |cause| Error::Node(scenario.sites[index].clone(), cause);
    let (invite, age) = folder.invite()?;
    let world = Arc::new(Mutex::new(World::new(scenario, index, Span::from(age) - SETTLING)));

    let (address, shared) = ((Ipv4Addr::UNSPECIFIED, port_of(index)).into(), world.clone());
    let carry = move |from, to, bytes| lock(&shared).wires.carry(from, to, bytes);
    let socket = socket::bind(address, COORDINATOR_PORT, carry).await.map_err(Error::Socket)?;
    let shared = world.clone();
    let mut config = CallConfig::new(invite, Setup::default().node_settings(scenario, index));
    config.socket = Some(SharedSocket::new(socket).map_err(Error::Socket)?);
    // TCP would get round the emulated links.
    config.tcp_fallback = false;
    sound_card::plug_in(&mut config, move |_, _| lock(&shared).talker.microphone());

    let mut call = Call::with_config(config).map_err(failed)?;
    let (status, remote, mut events) = (call.status(), call.remote(), call.events());
    tokio::spawn(async move {
        stop.await;
        remote.request(Request::Leave);
    });

    let mut report =
        Report { index, site, service: service.into(), running: true, coordinated: false, hears: Vec::new() };
    let http = serve_node_metrics(http, call.status()).map_err(|cause| failed(cause.into()))?;
    folder.announce(&report, http.port())?;

    let (mut call, mut ticks) = (pin!(call.run()), tokio::time::interval(TICK));
    let mut errand = None;
    while !lock(&world).wires.is_dead(Target::Site(index)) {
        tokio::select! {
            outcome = &mut call => return outcome.map(drop).map_err(failed),
            Some(event) = events.recv() => lock(&world).observe(scenario, event),
            _ = ticks.tick() => {
                report.renew(&status.borrow(), &lock(&world).last_heard);
                if errand.as_ref().is_none_or(JoinHandle::is_finished) {
                    errand = Some(exchange(folder.clone(), report.clone(), world.clone()));
                }
            }
        }
    }
    info!("killed, as the scenario says");
    Ok(())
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
                let site = (0..scenario.sites.len()).find(|&site| port_of(site) == member.address.port());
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
