//! Random joins, leaves, kills, partitions, blocked UDP, stalls and clock jumps, and then a network that is whole again.
//!
//! `SEEDS=1000` tries the first thousand seeds, and `SEEDS=17..18` only that one.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use node::Request;
use proto::Span;
use turnwise_lab::files::Scenario;
use turnwise_lab::{Call, Setup};

use crate::harness::*;

const FAULTS: usize = 8;
/// How long after the last fault everybody must hear everybody.
const RECOVERY_S: f64 = 5.0;
/// How much longer a node that died without a word may stay in the rosters.
const HAUNTING_S: f64 = 5.0;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Join(usize),
    Leave(usize),
    Kill(usize),
    Stall(usize, Span),
    JumpClock(usize, Span),
    Cut(usize, usize),
    /// Cuts the sites below this one off from the rest.
    Partition(usize),
    Heal,
    BlockUdp(usize, bool),
    KillCoordinator,
    StartCoordinator,
}

struct Simulation {
    call: Call,
    sites: usize,
    coordinator_runs: bool,
    stalled_until: Span,
}

impl Fault {
    fn random(rng: &mut Rng, sites: usize) -> Self {
        let site = rng.usize(..sites);
        match rng.u8(..14) {
            0 | 1 => Self::Join(site),
            2 => Self::Leave(site),
            3 => Self::Kill(site),
            4 => Self::Stall(site, secs(12.0 * rng.f64().powi(2))),
            5 => Self::JumpClock(site, secs(10_f64.powf(6.0 * rng.f64() - 2.0))),
            6 => Self::Cut(site, (site + rng.usize(1..sites)) % sites),
            7 => Self::Partition(rng.usize(1..sites)),
            8 => Self::Heal,
            9 => Self::KillCoordinator,
            10 | 11 => Self::BlockUdp(site, true),
            12 => Self::BlockUdp(site, false),
            _ => Self::StartCoordinator,
        }
    }
}

impl Simulation {
    fn inflict(&mut self, fault: Fault) {
        let call = &mut self.call;
        println!("{}: {fault:?}", call.now());
        match fault {
            Fault::Join(site) => call.join(site),
            Fault::Leave(site) => call.leave(site),
            Fault::Kill(site) => call.kill(site),
            Fault::Stall(site, length) => {
                call.stall(site, length);
                self.stalled_until = self.stalled_until.max(call.now() + length);
            }
            Fault::JumpClock(site, by) => call.jump_clock(site, by),
            Fault::Cut(a, b) => call.network().cut(a, b),
            Fault::Partition(first) => {
                (0..first).for_each(|a| (first..self.sites).for_each(|b| call.network().cut(a, b)))
            }
            Fault::Heal => call.network().heal(),
            Fault::BlockUdp(site, blocked) => call.block_udp(site, blocked),
            Fault::KillCoordinator => {
                call.kill_coordinator();
                self.coordinator_runs = false;
            }
            Fault::StartCoordinator => {
                call.start_coordinator();
                self.coordinator_runs = true;
            }
        }
    }

    /// A new node starts unmuted, and a stalled one misses commands.
    fn hush(&mut self) {
        (0..self.sites).for_each(|site| self.call.request(site, Request::Mute(true)));
    }

    /// Where UDP is blocked it stays so.
    fn make_whole(&mut self) {
        self.call.run_until(self.stalled_until);
        self.hush();
        self.inflict(Fault::Heal);
        if !self.coordinator_runs {
            self.inflict(Fault::StartCoordinator);
        }
    }
}

fn simulate(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let sites = rng.usize(3..=5);
    let delays: Vec<f64> = (0..sites * sites).map(|_| 5.0 + 145.0 * rng.f64()).collect();
    let scenario = Scenario { seed, ..room(sites, |a, b| delays[a.min(b) * sites + a.max(b)]) };
    let call = humming(scenario, Setup::default());
    let mut simulation = Simulation { call, sites, coordinator_runs: true, stalled_until: Span::ZERO };
    let packets = tap(&mut simulation.call);
    for _ in 0..FAULTS {
        wait(&mut simulation.call, 6.0 * rng.f64().powi(2));
        simulation.inflict(Fault::random(&mut rng, sites));
        simulation.hush();
        hum(&mut simulation.call, &[rng.usize(..sites)], 0.1);
    }
    simulation.make_whole();

    let mut call = simulation.call;
    let alive = Vec::from_iter((0..sites).filter(|&site| call.snapshot(site).is_some()));
    wait(&mut call, RECOVERY_S);
    let roll_call = hum(&mut call, &alive, 0.2);
    wait(&mut call, HAUNTING_S);
    let outcome = call.outcome();

    for &listener in &alive {
        let others = || alive.iter().copied().filter(|&site| site != listener);
        for speaker in others() {
            let missed = missed(&outcome, speaker, listener, roll_call.clone());
            assert_eq!(missed, 0, "site {listener} missed frames of site {speaker}");
            let mut frames = outcome.frames(speaker, listener, Span::ZERO..outcome.end);
            assert!(frames.all(|(_, fate)| !fate.repeated), "site {listener} repeated site {speaker}");
        }
        let peers = &outcome.snapshots[listener].as_ref().unwrap().peers;
        let mut roster = Vec::from_iter(peers.iter().map(|peer| peer.profile.name.as_str()));
        roster.sort_unstable();
        assert_eq!(
            roster,
            Vec::from_iter(others().map(|site| &outcome.scenario.sites[site])),
            "at {listener}"
        );
    }
    let mut hops = BTreeSet::new();
    for (sending, packet) in packets.try_iter() {
        for frame in packet.frames.iter().filter(|frame| !frame.copy) {
            let hop = (sending.from, sending.to, frame.speaker, frame.number.widen(0));
            assert!(hops.insert(hop), "a loop: {hop:?} again at {}", sending.at);
        }
    }
}

fn seeds() -> Range<u64> {
    let seeds = std::env::var("SEEDS").unwrap_or("12".into());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", seeds.as_str()));
    let number = |text: &str| text.parse::<u64>().expect("SEEDS is a count, or a range such as 17..18");
    number(first)..number(end)
}

#[test]
fn once_the_network_is_whole_everyone_hears_everyone_with_no_ghost_loop_or_repeat() {
    let fails = |&seed: &u64| {
        println!("seed {seed}");
        std::panic::catch_unwind(|| simulate(seed)).is_err()
    };
    assert_eq!(Vec::from_iter(seeds().filter(fails)), [0; 0], "these seeds failed");
}
