//! Frames forwarded for each CPU second by a real relay, beside a bare UDP relay and Mumble's server.
//!
//! A room is the most that a plan can give one relay: every link in use, and as many people talking at once as are
//! forwarded. Each relay is a process of its own, whose CPU time Linux reports, and a frame counts when it is heard.
//!
//! - At a call's load, each relay has one room. All run at once, and their sites share one event loop, since what a
//!   packet costs depends on what else is running.
//! - At saturation, each in turn has many rooms, and is left less of a core than they need. A speaker goes on only when
//!   the room has caught up, so the relay always has work waiting, and none is dropped. The sites keep the other core.

mod bare;
mod mumble;
mod relay;
#[path = "../support/mod.rs"]
mod support;

use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Result, ensure};
use proto::audio::FRAME;
use proto::limits::{LINKS, SPEAKERS};
use support::Process;
use tokio::net::UdpSocket;
use tokio::time::{interval, sleep};

const LOOPBACK: &str = "127.0.0.1:0";
const WARM_UP: Duration = Duration::from_secs(4);
const MEASURED: Duration = Duration::from_secs(20);
/// 20 ms at 32 kbit/s.
const FRAME_BYTES: usize = 80;
const SATURATING_ROOMS: usize = 16;
/// How much a saturated relay gets of the CPU time that it would take.
const SATURATING_SHARE: f64 = 0.4;
/// How many frames a room may have under way, and for how many ticks it waits for one that may be lost.
const WINDOW: usize = SPEAKERS;
const PATIENCE_TICKS: usize = 60;

/// A relay and its rooms.
struct Contender {
    name: &'static str,
    process: Process,
    rooms: Vec<Room>,
}

struct Room {
    /// Has a speaker say the frame with this index.
    say: Box<dyn FnMut(usize, i64) + Send>,
    /// The frames that have reached a listener.
    heard: Arc<AtomicUsize>,
}

impl Contender {
    /// It keeps only the rooms' counts.
    fn start_talking(&mut self) {
        let counts = self
            .rooms
            .iter()
            .map(|room| Room { say: Box::new(|_, _| ()), heard: room.heard.clone() })
            .collect();
        tokio::spawn(talk(std::mem::replace(&mut self.rooms, counts)));
    }

    /// The frames heard and the CPU time taken so far.
    fn reading(&self) -> Result<(usize, Duration)> {
        Ok((self.rooms.iter().map(|room| room.heard.load(Relaxed)).sum(), self.process.cpu_time()?))
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.split_first() {
        Some((role, sites)) if role == "bare-relay" => return bare::relay(sites),
        _ if !support::is_bench() => return Ok(()),
        _ => {}
    }
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
    let has_mumble = mumble::program().inspect_err(|cause| println!("{cause}")).is_ok();
    let kinds = if has_mumble { 0..3 } else { 0..2 };

    println!("At a call's load");
    report(&runtime()?.block_on(async {
        let mut contenders = Vec::new();
        for kind in kinds.clone() {
            contenders.push(start(kind, 1).await?);
        }
        for contender in &mut contenders {
            contender.start_talking();
            // No two relays are woken together.
            sleep(FRAME.to_duration() / 9).await;
        }
        measure(&contenders).await
    })?);

    println!("At saturation");
    ensure!(thread::available_parallelism()?.get() >= 2, "this needs two cores");
    let rival = Process(Command::new("sh").args(["-c", "while :; do :; done"]).spawn()?);
    confine(&rival.threads()?, 1, 0)?;
    confine(&[std::process::id().to_string()], 0, 0)?;
    let saturate = async |kind| {
        let mut contender = start(kind, SATURATING_ROOMS).await?;
        confine(&contender.process.threads()?, 1, 0)?;
        contender.start_talking();
        sleep(WARM_UP).await;
        let before = contender.process.cpu_time()?;
        sleep(WARM_UP).await;
        let share = SATURATING_SHARE * (contender.process.cpu_time()? - before).div_duration_f64(WARM_UP);
        // Beside the rival, each step of niceness takes a fifth off its weight.
        confine(
            &contender.process.threads()?,
            1,
            (1.0 / share - 1.0).log(1.25).clamp(0.0, 19.0).round() as u8,
        )?;
        measure(&[contender]).await
    };
    report(&kinds.map(|kind| runtime()?.block_on(saturate(kind))).collect::<Result<Vec<_>>>()?.concat());
    Ok(())
}

async fn start(kind: usize, rooms: usize) -> Result<Contender> {
    match kind {
        0 => relay::start(rooms).await,
        1 => bare::start(rooms).await,
        _ => mumble::start(rooms).await,
    }
}

/// Keeps threads to one core, at this niceness.
fn confine(threads: &[String], core: u8, niceness: u8) -> Result<()> {
    let script =
        format!("for thread; do taskset -cp {core} $thread && renice -n {niceness} -p $thread; done");
    let status =
        Command::new("sh").args(["-ec", &script, "-"]).args(threads).stdout(Stdio::null()).status()?;
    ensure!(status.success(), "this needs taskset and renice");
    Ok(())
}

/// Prints what each costs, and gives its name and its frames for each CPU second.
async fn measure(contenders: &[Contender]) -> Result<Vec<(&'static str, f64)>> {
    let read = || contenders.iter().map(Contender::reading).collect::<Result<Vec<_>>>();
    sleep(WARM_UP).await;
    let (began, before) = (Instant::now(), read()?);
    sleep(MEASURED).await;
    let (seconds, after) = (began.elapsed().as_secs_f64(), read()?);
    let mut rates = Vec::new();
    for ((before, after), Contender { name, .. }) in before.into_iter().zip(after).zip(contenders) {
        ensure!(after.0 > before.0, "the {name} forwards nothing");
        let (frames, cpu) = ((after.0 - before.0) as f64, (after.1 - before.1).as_secs_f64());
        let (load, share, rate) = (frames / seconds, 100.0 * cpu / seconds, frames / cpu);
        println!(
            "  {name:<15} {load:6.0} frames/s on {share:4.1}% of a core: {rate:7.0} for each CPU second"
        );
        rates.push((*name, rate));
    }
    Ok(rates)
}

fn report(rates: &[(&str, f64)]) {
    rates[1..].iter().for_each(|(name, rate)| println!("  ratio to the {name}: {:.2}", rates[0].1 / rate));
}

/// Each speaker has their own phase, so that no two frames of a room arrive together.
async fn talk(mut rooms: Vec<Room>) {
    let mut ticks = interval(FRAME.to_duration() / SPEAKERS as u32);
    // For each room, how many frames should have been heard, and for how many ticks too few have.
    let mut progress = vec![(0, 0); rooms.len()];
    for tick in 0.. {
        ticks.tick().await;
        for (room, (due, waited)) in rooms.iter_mut().zip(&mut progress) {
            let heard = room.heard.load(Relaxed);
            *due = if *waited < PATIENCE_TICKS { heard.max(*due) } else { heard };
            *waited = if *due - heard < WINDOW * (LINKS - 1) { 0 } else { *waited + 1 };
            if *waited == 0 {
                (room.say)(tick % SPEAKERS, (tick / SPEAKERS) as i64);
                *due += LINKS - 1;
            }
        }
    }
}

/// Counts the datagrams that come to a site's socket.
fn count_arrivals(socket: &std::net::UdpSocket, heard: Arc<AtomicUsize>) -> Result<()> {
    socket.set_nonblocking(true)?;
    let socket = UdpSocket::from_std(socket.try_clone()?)?;
    tokio::spawn(async move {
        while socket.recv(&mut [0; 2 * FRAME_BYTES]).await.is_ok() {
            heard.fetch_add(1, Relaxed);
        }
    });
    Ok(())
}
