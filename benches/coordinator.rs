//! What a real `turnwise coordinator` process costs while it holds 100 nodes, and then 1,000.
//!
//! The nodes are in rooms of five. They speak real QUIC and report as in a lively call, but carry no audio.
//! The figures come from `/proc`, so this needs Linux.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use coordinator::runtime::{Inviter, Lifetime, State};
use proto::control::{Hearing, Hello, LinkFigures, Profile, REPORT_PERIOD, Report, SecondPaths, Silence};
use proto::invite::Invite;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::net::{self, Endpoint, Identity, Purpose, Receiver, Sender};
use proto::{NodeId, SealingKey, Share, Span};
use tokio::task::JoinSet;
use tokio::time::{Instant, interval_at, sleep};

const SIZES: [usize; 2] = [100, 1000];
const ROOM: usize = 5;
/// Nodes of different rooms share these, so that the usual limit of 1,024 open files is enough.
const SOCKETS: usize = 100;
/// For every room to have its first trees.
const SETTLING: Duration = Duration::from_secs(4);
const MEASURING: Duration = Duration::from_secs(14);

struct Process(Child);

#[derive(Clone, Copy)]
struct Cost {
    cores: f64,
    megabytes: f64,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    println!("{:>6} {:>6} {:>12} {:>14}", "nodes", "rooms", "% of a core", "peak memory");
    let mut costs = Vec::new();
    for nodes in SIZES {
        let cost = measure(nodes).await?;
        println!("{nodes:>6} {:>6} {:>12.2} {:>11.1} MB", nodes / ROOM, 100.0 * cost.cores, cost.megabytes);
        costs.push(cost);
    }
    let (few, many) = (costs[0], costs[1]);
    let (cpu, memory) = (many.cores / few.cores, many.megabytes / few.megabytes);
    println!("Ten times the nodes cost {cpu:.1} times the CPU and {memory:.1} times the memory.");
    ensure!(many.cores < 0.5 && many.megabytes < 500.0, "the target is under half a core and 500 MB");
    ensure!(cpu.max(memory) <= 12.0, "the target is at most twelve times");
    Ok(())
}

async fn measure(count: usize) -> Result<Cost> {
    let home = tempfile::tempdir()?;
    let mut process = Process::start(home.path()).await?;
    let inviter = Inviter::new(&State::open(home.path())?, &[], None)?;
    let endpoint =
        |_| Ok(Endpoint::new(net::bind(([127, 0, 0, 1], 0).into())?, &Identity::random(), Purpose::Link)?);
    let endpoints = (0..SOCKETS).map(endpoint).collect::<Result<Vec<_>>>()?;

    let mut nodes = JoinSet::new();
    for wave in 0..count / SOCKETS {
        let mut joining = JoinSet::new();
        for (endpoint, number) in endpoints.iter().zip(wave * SOCKETS..) {
            let invite = inviter.invite(format!("room {}", number / ROOM).parse()?, Lifetime::default());
            joining.spawn(Node::join(endpoint.clone(), invite, number));
        }
        while let Some(node) = joining.join_next().await {
            nodes.spawn(node??.talk());
        }
    }
    sleep(SETTLING).await;

    let (start, before) = (Instant::now(), process.cpu_time()?);
    tokio::select! {
        () = sleep(MEASURING) => {}
        ended = nodes.join_next() => bail!("a node lost its seat: {ended:?}"),
    }
    let cores = (process.cpu_time()? - before).div_duration_f64(start.elapsed());
    ensure!(process.0.try_wait()?.is_none(), "the coordinator has ended");
    Ok(Cost { cores, megabytes: process.peak_megabytes()? })
}

impl Process {
    async fn start(home: &Path) -> Result<Self> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_turnwise"));
        command.args(["coordinator", "--listen=127.0.0.1:0", "--log-level=warn"]);
        command.args(["--state-dir=.", "--invite-file=invite"]).current_dir(home);
        let mut process = Self(command.spawn()?);
        while !home.join("invite").exists() {
            ensure!(process.0.try_wait()?.is_none(), "the coordinator did not start");
            sleep(Duration::from_millis(10)).await;
        }
        Ok(process)
    }

    /// The scheduler counts nanoseconds, where `stat` has only ticks of 10 ms.
    fn cpu_time(&self) -> Result<Duration> {
        let of_thread = |thread: fs::DirEntry| {
            let text = fs::read_to_string(thread.path().join("schedstat"))?;
            Ok(Duration::from_nanos(text.split(' ').next().unwrap_or_default().parse()?))
        };
        fs::read_dir(format!("/proc/{}/task", self.0.id()))?.map(|thread| of_thread(thread?)).sum()
    }

    fn peak_megabytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM in /proc")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

struct Node {
    id: NodeId,
    neighbours: BTreeSet<NodeId>,
    random: fastrand::Rng,
    control: Sender<NodeMessage>,
    inbox: Receiver<CoordinatorMessage>,
}

impl Node {
    async fn join(endpoint: Endpoint, invite: Invite, number: usize) -> Result<Self> {
        let connection = endpoint.dial_coordinator(invite.coordinators[0].parse()?, invite.key).await?;
        let (mut control, mut inbox) = net::open_stream(&connection).await?;
        let hello = Hello {
            token: invite.token,
            pass: None,
            sealing_key: Some(SealingKey(Identity::random().public().0)),
            profile: Profile { name: format!("site {number}").parse()?, relay: false, recording: false },
            addresses: Vec::new(),
            former: None,
            max_upload: None,
            second_paths: SecondPaths::default(),
        };
        control.write(&NodeMessage::Hello(hello)).await?;
        let CoordinatorMessage::Welcome(welcome) = inbox.read().await? else {
            bail!("node {number} was refused")
        };
        let random = fastrand::Rng::with_seed(number as u64);
        Ok(Self { id: welcome.id, neighbours: BTreeSet::new(), random, control, inbox })
    }

    /// Reports at a phase of its own, as independent nodes do, until the connection fails.
    async fn talk(mut self) -> Result<()> {
        let period = REPORT_PERIOD.to_duration();
        let mut ticks = interval_at(Instant::now() + period.mul_f64(self.random.f64()), period);
        loop {
            tokio::select! {
                message = self.inbox.read() => if let CoordinatorMessage::Routes(routes) = message? {
                    self.neighbours = routes.neighbours;
                },
                _ = ticks.tick() => {
                    let report = NodeMessage::Report(self.report());
                    self.control.write(&report).await?;
                }
            }
        }
    }

    /// Every figure moves every second, so each room always has a digest to send and a plan to review.
    fn report(&mut self) -> Report {
        let random = &mut self.random;
        let mut report = Report { speaking: random.usize(..ROOM) == 0, ..Report::default() };
        for &other in &self.neighbours {
            let delay = Span::ms(20 + i64::from(self.id.number() ^ other.number()) % 150 + random.i64(0..3));
            let (jitter, loss) = (Span::ms(random.i64(2..8)), Share::new(0.01 * random.f64()));
            report.links.insert(other, LinkFigures { delay, jitter, loss, ..LinkFigures::default() });
            report
                .hearings
                .insert(other, Hearing { need: delay + Span::ms(60), centi_mos: random.u16(380..440) });
        }
        let silence = |_| Silence { length: Span::ms(random.i64(300..1500)), own: random.bool() };
        Report { silences: (0..proto::limits::SILENCES).map(silence).collect(), ..report }
    }
}
