//! Two coordinators that share their rooms through a real Redis.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use proto::control::Refusal;
use proto::invite::Invite;
use tempfile::TempDir;

use crate::harness::{
    Coordinator, Participant, Process, Puppet, can_run, is_installed, metric, turnwise, wait_for,
};

const PARTICIPANTS: &str = "turnwise_participants";

/// Listens on a socket in its own folder, and keeps nothing across a restart.
struct Redis {
    process: Process,
    home: TempDir,
}

impl Redis {
    fn start() -> Option<Self> {
        can_run(is_installed("redis-server"), "redis-server").then(|| {
            let home = tempfile::tempdir().unwrap();
            Self { process: Self::launch(&home), home }
        })
    }

    fn launch(home: &TempDir) -> Process {
        let socket = home.path().join("socket");
        fs::remove_file(&socket).ok();
        let mut command = Command::new("redis-server");
        command.args(["--port", "0", "--save", "", "--unixsocket", "socket"]).current_dir(home);
        let process = Process::spawn("redis", command.stdout(Stdio::null()));
        wait_for("Redis", || socket.exists().then_some(()));
        process
    }

    /// Two coordinators, each with a copy of one key in a state directory of its own.
    fn coordinators(&self) -> [Coordinator; 2] {
        let url = format!("--redis=unix://{}/socket", self.home.path().display());
        let flags = ["--listen=127.0.0.1:0", &url];
        let first = Coordinator::start_with(turnwise(), &flags);
        let second = first.twin(&flags);
        [first, second]
    }
}

fn wait_until(coordinator: &Coordinator, series: &str, value: u8) {
    let reached = || metric(coordinator.http(), series) == Some(value.into());
    wait_for(&format!("{series} to be {value}"), || reached().then_some(()));
}

async fn refusal(invite: &Invite) -> Option<Refusal> {
    Puppet::knock(invite, "visitor", false).await.err()
}

#[tokio::test]
async fn a_room_is_on_one_coordinator_and_a_removal_holds_on_both() {
    let Some(redis) = Redis::start() else { return };
    let [first, second] = redis.coordinators();
    let (withdrawn, oslo) = (second.invite.clone(), Puppet::join(&first.invite, "oslo").await);
    assert_eq!(refusal(&second.invite).await, Some(Refusal::Elsewhere));
    assert_eq!(refusal(&second.invite_to("other")).await, None);

    first.api(&format!("DELETE /api/rooms/main/nodes/{}", oslo.welcome.id.number()), "");
    wait_for("the ban to spread", || (second.invite_in_file() != withdrawn).then_some(()));
    assert_eq!(refusal(&withdrawn).await, Some(Refusal::Withdrawn));
}

#[tokio::test]
async fn a_coordinator_that_stalled_past_its_lease_gives_the_room_up() {
    let Some(redis) = Redis::start() else { return };
    let [first, second] = redis.coordinators();
    let mut oslo = Puppet::join(&first.invite, "oslo").await;
    first.process.signal("STOP");
    // To wait for the lease to run out would race with QUIC's idle timeout.
    let flushed =
        Command::new("redis-cli").args(["-s", "socket", "flushall"]).current_dir(&redis.home).output();
    assert_eq!(flushed.unwrap().stdout, b"OK\n");
    let _lima = Puppet::join(&second.invite, "lima").await;
    first.process.signal("CONT");
    assert_eq!(oslo.refusal().await, Refusal::Elsewhere);
}

#[test]
fn a_lock_and_a_mute_outlast_a_failover() {
    let Some(redis) = Redis::start() else { return };
    let [mut first, second] = redis.coordinators();
    let (oslo, mut invite) = (Participant::join(&first.invite, "oslo"), first.invite.clone());
    invite.coordinators.extend(second.invite.coordinators.clone());
    let _lima = Participant::join(&invite, "lima");
    drop(oslo);
    for action in ["lock", "mute_all"] {
        assert_eq!(
            first.api("POST /api/rooms/main/meeting", &format!(r#"{{"action": "{action}"}}"#)).status,
            204
        );
    }
    let stored = || {
        Command::new("sh")
            .args(["-c", "redis-cli -s socket get $(redis-cli -s socket keys '*:meeting:main')"])
            .current_dir(&redis.home)
            .output()
    };
    wait_for("Redis to have it", || {
        String::from_utf8(stored().unwrap().stdout).unwrap().contains(r#""all_muted":true"#).then_some(())
    });
    first.process.kill();
    wait_until(&second, PARTICIPANTS, 1);
    let meeting = second.api("GET /api/rooms/main/meeting", "").json();
    assert!(meeting["locked"] == true && meeting["muted"][0].is_number(), "{meeting}");
}

/// Oslo talks to Lima without a break.
struct Call {
    /// Lists both coordinators.
    invite: Invite,
    owner: Coordinator,
    spare: Coordinator,
    _oslo: Participant,
    lima: Participant,
    /// Lima's frames once the call was under way.
    before: Frames,
}

/// Frames are numbered, so any that an outage swallowed count as lost when the next one comes.
struct Frames {
    played: f64,
    lost: f64,
}

impl Frames {
    fn of(listener: &Participant) -> Self {
        let count = |what| {
            metric(listener.http(), &format!("turnwise_node_frames_{what}_total{{speaker=\"oslo\"}}"))
                .unwrap()
        };
        // A busy machine makes frames late, which is no coordinator's doing.
        Self { played: count("played"), lost: count("concealed") - count("late") }
    }
}

impl Call {
    fn start(redis: &Redis) -> Self {
        let [mut owner, mut spare] = redis.coordinators();
        let coordinators = [&owner, &spare].map(|each| each.invite.coordinators[0].clone()).into();
        let invite = Invite { coordinators, ..owner.invite.clone() };
        let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&invite, name));
        if metric(owner.http(), PARTICIPANTS) == Some(0.0) {
            std::mem::swap(&mut owner, &mut spare);
        }
        assert_eq!([&owner, &spare].map(|each| metric(each.http(), PARTICIPANTS).unwrap()), [2.0, 0.0]);

        oslo.talk(true);
        lima.hears_speech(Instant::now());
        Self { invite, owner, spare, _oslo: oslo, before: Frames::of(&lima), lima }
    }

    #[track_caller]
    fn has_lost_no_speech(&self) {
        self.lima.hears_speech(Instant::now());
        // A frame that is concealed counts as lost until it has come late.
        let whole = |after: &Frames| after.played > self.before.played && after.lost <= self.before.lost;
        let after = wait_for("every frame to have come", || Some(Frames::of(&self.lima)).filter(whole));
        println!("{} frames were played", after.played - self.before.played);
        assert!(!self.lima.process.log().contains("left"));
    }
}

#[test]
fn when_a_coordinator_dies_no_speech_is_lost_and_a_newcomer_gets_in() {
    let Some(redis) = Redis::start() else { return };
    let mut call = Call::start(&redis);
    call.owner.process.kill();
    let killed = Instant::now();

    let pune = Participant::join(&call.invite, "pune");
    let joined = killed.elapsed();
    println!(
        "the newcomer was in after {joined:.1?}, and heard speech after {:.1?}",
        pune.hears_speech(killed)
    );
    wait_until(&call.spare, PARTICIPANTS, 3);
    call.has_lost_no_speech();
}

#[tokio::test]
async fn losing_redis_ends_no_call_and_splits_no_room() {
    let Some(mut redis) = Redis::start() else { return };
    let call = Call::start(&redis);
    let both = [&call.owner, &call.spare];
    redis.process.kill();
    both.iter().for_each(|each| wait_until(each, "turnwise_redis_up", 0));

    assert_eq!(refusal(&call.spare.invite).await, Some(Refusal::Elsewhere));
    Participant::join(&call.invite, "pune").hears_speech(Instant::now());

    redis.process = Redis::launch(&redis.home);
    both.iter().for_each(|each| wait_until(each, "turnwise_redis_up", 1));
    let back = Instant::now();
    while refusal(&call.spare.invite_to("other")).await.is_some() {
        assert!(back.elapsed() < crate::harness::WAIT_LIMIT, "no room opened");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    assert_eq!(refusal(&call.spare.invite).await, Some(Refusal::Elsewhere));
    call.has_lost_no_speech();
}
