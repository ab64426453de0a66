//! A load test: fills rooms of a real deployment with nodes that talk in turn, and counts what they hear.
//!
//! The nodes send recorded frames and neither open nor decode any, so that one machine can be a thousand of them.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use audio::opus::Encoder;
use node::runtime::{Call, CallConfig, Remote, SharedSocket};
use node::{Delivery, EncodedFrame, Event, Request, Settings, Snapshot};
use proto::audio::{FRAME, level_db};
use proto::invite::Invite;
use proto::{Bitrate, Time};
use serde::Serialize;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use super::Error;
use crate::files::Voice;

/// The time between two nodes' joins.
const JOIN_GAP: Duration = Duration::from_millis(20);
/// How long each speaker talks, in frames.
const TURN_FRAMES: i64 = 250;
/// The silence on either side of the measuring, in which all that was said arrives.
const PAUSE: Duration = Duration::from_secs(1);
/// A frame of the recording that is quieter than this is left out, so that the talk never stops.
const SPEECH_DB: f32 = -40.0;
const SPEECH_RATE: Bitrate = Bitrate::kbps(32);
const PHASES: u32 = 19;
/// How many rooms' nodes share a socket.
const ROOMS_PER_SOCKET: usize = 25;

/// What to put on a deployment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Load {
    /// One for each room.
    pub invites: Vec<Invite>,
    /// The nodes in each room.
    pub people: usize,
    /// What each says that it may upload. A little has the planner send speech through relays.
    pub max_upload: Option<Bitrate>,
    /// How long they talk, once all have joined, before anything is counted.
    pub settling: Duration,
    /// How long they then talk.
    pub measuring: Duration,
}

/// How far a load test has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadPhase {
    /// The nodes are joining.
    Joining,
    /// They talk, while their rooms find routes and relays.
    Settling,
    /// They talk, and count.
    Measuring,
    /// They are leaving.
    Leaving,
}

/// What the nodes heard while they counted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LoadReport {
    /// The rooms.
    pub rooms: usize,
    /// The nodes in all of them.
    pub nodes: usize,
    /// The frames that were said, times their listeners.
    pub frames_due: u64,
    /// Those that never came.
    pub frames_lost: u64,
    /// Those that came only as a copy.
    pub frames_repaired: u64,
    /// The median time from a frame's saying to its arrival, in ms.
    pub transit_median_ms: Option<u64>,
    /// Its 99th percentile.
    pub transit_p99_ms: Option<u64>,
    /// The share of speakers and listeners between whom the last hop was a relay's, at the end.
    pub via_relay: f64,
}

#[derive(Default)]
struct Tally {
    said: u64,
    repaired: u64,
    /// How many frames came after each whole number of ms.
    transits: BTreeMap<u64, u64>,
}

type SharedTally = Arc<Mutex<Tally>>;

impl Load {
    /// Rooms of five, which settle for 20 s and count for 30.
    pub fn new(invites: Vec<Invite>) -> Self {
        Self {
            invites,
            people: 5,
            max_upload: None,
            settling: Duration::from_secs(20),
            measuring: Duration::from_secs(30),
        }
    }

    /// Runs on the current tokio runtime. It fails as soon as any node does.
    pub async fn run(&self, mut progress: impl FnMut(LoadPhase)) -> Result<LoadReport, Error> {
        let (tally, talking, mut calls) = (SharedTally::default(), watch::Sender::new(true), JoinSet::new());
        let (frames, mut remotes, mut socket) = (recording(), Vec::new(), None);
        progress(LoadPhase::Joining);
        for (room, invite) in self.invites.iter().enumerate() {
            if room % ROOMS_PER_SOCKET == 0 {
                socket = Some(
                    SharedSocket::new(proto::net::bind((Ipv6Addr::UNSPECIFIED, 0).into())?)
                        .map_err(Error::Socket)?,
                );
            }
            for person in 1..=self.people {
                let name = format!("{person} in {}", invite.room);
                let mut call = self
                    .call(invite, person, socket.clone())
                    .map_err(|cause| Error::Node(name.clone(), cause))?;
                call.on_event(count_into(tally.clone(), call.origin()));
                remotes.push(call.remote());
                calls.spawn(async { call.run().await.map_err(|cause| Error::Node(name, cause)) });
                wait(JOIN_GAP, &mut calls).await?;
            }
            tokio::spawn(talk(
                remotes[room * self.people..].to_vec(),
                frames.clone(),
                talking.subscribe(),
                room,
            ));
        }
        for (phase, length) in [(LoadPhase::Settling, self.settling), (LoadPhase::Measuring, self.measuring)]
        {
            *lock(&tally) = Tally::default();
            progress(phase);
            talking.send_replace(true);
            wait(length, &mut calls).await?;
            talking.send_replace(false);
            wait(PAUSE, &mut calls).await?;
        }
        progress(LoadPhase::Leaving);
        remotes.iter().for_each(|remote| remote.request(Request::Leave));
        let snapshots: Vec<_> = calls.join_all().await.into_iter().collect::<Result<_, _>>()?;
        Ok(self.report(&lock(&tally), &snapshots))
    }

    fn call(
        &self,
        invite: &Invite,
        person: usize,
        socket: Option<SharedSocket>,
    ) -> Result<Call, node::runtime::Error> {
        // Two load tests may share a room.
        let name = format!("load-{}-{person}", std::process::id()).parse().expect("it is a name");
        let mut config = CallConfig::new(invite.clone(), Settings::new(name));
        (config.settings.delivery, config.settings.max_upload) = (Delivery::Discard, self.max_upload);
        (config.socket, config.quiet) = (socket, true);
        Call::with_config(config)
    }

    fn report(&self, tally: &Tally, snapshots: &[Snapshot]) -> LoadReport {
        let (came, frames_due) =
            (tally.transits.values().sum::<u64>(), tally.said * (self.people as u64 - 1));
        let percentile = |percent: u64| {
            let mut passed = 0;
            tally.transits.iter().find_map(|(&ms, count)| {
                passed += count;
                (passed * 100 >= came * percent).then_some(ms)
            })
        };
        let via_relay = |snapshot: &Snapshot| {
            let is_relay = |id| snapshot.peers.iter().any(|peer| peer.id == id && peer.profile.relay);
            snapshot.peers.iter().filter(|peer| !peer.profile.relay && peer.via.is_some_and(is_relay)).count()
        };
        LoadReport {
            rooms: self.invites.len(),
            nodes: snapshots.len(),
            frames_due,
            frames_lost: frames_due.saturating_sub(came),
            frames_repaired: tally.repaired,
            transit_median_ms: percentile(50),
            transit_p99_ms: percentile(99),
            via_relay: snapshots.iter().map(via_relay).sum::<usize>() as f64
                / (snapshots.len() * (self.people - 1)).max(1) as f64,
        }
    }
}

/// Lets time pass, unless a node fails.
async fn wait(length: Duration, calls: &mut JoinSet<Result<Snapshot, Error>>) -> Result<(), Error> {
    tokio::select! {
        () = sleep(length) => Ok(()),
        Some(Ok(Err(failure))) = calls.join_next() => Err(failure),
    }
}

/// The built-in speech as Opus, without its pauses.
fn recording() -> Arc<[EncodedFrame]> {
    let (speech, mut encoder) = (Voice::built_in(0).utterances.concat(), Encoder::default());
    encoder.set_bitrate(SPEECH_RATE.as_bps());
    let loud = speech.as_chunks().0.iter().filter(|frame| level_db(&frame[..]) > SPEECH_DB);
    loud.map(|frame| EncodedFrame::new(0, level_db(&frame[..]), encoder.encode(frame).into())).collect()
}

/// Has a room's nodes talk in turn, until the test is over.
async fn talk(room: Vec<Remote>, frames: Arc<[EncodedFrame]>, talking: watch::Receiver<bool>, place: usize) {
    // Real rooms do not all send at the same moment.
    sleep(FRAME.to_duration() * (place as u32 % PHASES) / PHASES).await;
    let mut ticks = interval(FRAME.to_duration());
    for (index, frame) in (0..).zip(frames.iter().cycle()).take_while(|_| talking.has_changed().is_ok()) {
        ticks.tick().await;
        if *talking.borrow() {
            let speaker = &room[(index / TURN_FRAMES) as usize % room.len()];
            speaker.send_frame(EncodedFrame::new(index, frame.level_db, frame.payload.clone()));
        }
    }
}

fn count_into(tally: SharedTally, origin: Instant) -> impl FnMut(&Event) {
    move |event| match *event {
        Event::Spoke { .. } => lock(&tally).said += 1,
        Event::Arrived { captured, copy, .. } => {
            let (transit, mut tally) =
                (Time::ORIGIN + origin.elapsed().into() - captured - FRAME, lock(&tally));
            *tally.transits.entry(transit.as_ms().round() as u64).or_default() += 1;
            tally.repaired += u64::from(copy);
        }
        _ => {}
    }
}

fn lock(tally: &SharedTally) -> MutexGuard<'_, Tally> {
    tally.lock().unwrap_or_else(PoisonError::into_inner)
}
