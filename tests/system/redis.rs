//! Two coordinators that share their rooms through a real Redis.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use proto::control::Refusal;
use proto::invite::Invite;
use tempfile::TempDir;

use crate::harness::{
    Coordinator, Frames, Participant, Process, Puppet, can_run, failure, free_port, is_installed, metric,
    shell, turnwise, wait_for,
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

    fn coordinators(&self) -> [Coordinator; 2] {
        coordinators(&format!("unix://{}/socket", self.home.path().display()))
    }
}

/// Two coordinators, each with a copy of one key in a state directory of its own.
fn coordinators(redis: &str) -> [Coordinator; 2] {
    let flags = ["--listen=127.0.0.1:0", "--redis", redis];
    let first = Coordinator::start_with(turnwise(), &flags);
    let second = first.twin(&flags);
    [first, second]
}

/// Starts a Redis or a Sentinel on a port, with these lines of configuration.
fn serve(home: &TempDir, port: u16, settings: &str, flags: &[&str]) -> Process {
    let file = home.path().join(format!("{port}.conf"));
    fs::write(&file, format!("bind 127.0.0.1\nport {port}\n{settings}\n")).unwrap();
    let mut command = Command::new("redis-server");
    let process =
        Process::spawn("redis", command.arg(file).args(flags).current_dir(home).stdout(Stdio::null()));
    wait_for("Redis", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
    process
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

impl Call {
    fn start([mut owner, mut spare]: [Coordinator; 2]) -> Self {
        let coordinators = [&owner, &spare].map(|each| each.invite.coordinators[0].clone()).into();
        let invite = Invite { coordinators, ..owner.invite.clone() };
        let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&invite, name));
        if metric(owner.http(), PARTICIPANTS) == Some(0.0) {
            std::mem::swap(&mut owner, &mut spare);
        }
        assert_eq!([&owner, &spare].map(|each| metric(each.http(), PARTICIPANTS).unwrap()), [2.0, 0.0]);

        oslo.talk(true);
        lima.hears_speech(Instant::now());
        Self { invite, owner, spare, _oslo: oslo, before: Frames::of(&lima, "oslo"), lima }
    }

    /// Waits until a room can open, and checks that this one is still in one place and whole.
    async fn has_redis_again(&self) {
        let back = Instant::now();
        while refusal(&self.spare.invite_to("other")).await.is_some() {
            assert!(back.elapsed() < crate::harness::WAIT_LIMIT, "no room opened");
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        assert_eq!(refusal(&self.spare.invite).await, Some(Refusal::Elsewhere));
        self.has_lost_no_speech();
    }

    #[track_caller]
    fn has_lost_no_speech(&self) {
        self.before.assert_none_lost_since(&self.lima);
        assert!(!self.lima.process.log().contains("left"));
    }
}

#[test]
fn when_a_coordinator_dies_no_speech_is_lost_and_a_newcomer_gets_in() {
    let Some(redis) = Redis::start() else { return };
    let mut call = Call::start(redis.coordinators());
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
    let call = Call::start(redis.coordinators());
    let both = [&call.owner, &call.spare];
    redis.process.kill();
    both.iter().for_each(|each| wait_until(each, "turnwise_redis_up", 0));

    assert_eq!(refusal(&call.spare.invite).await, Some(Refusal::Elsewhere));
    Participant::join(&call.invite, "pune").hears_speech(Instant::now());

    redis.process = Redis::launch(&redis.home);
    both.iter().for_each(|each| wait_until(each, "turnwise_redis_up", 1));
    call.has_redis_again().await;
}

#[tokio::test]
async fn a_failover_by_sentinel_loses_no_speech_and_splits_no_room() {
    if !can_run(is_installed("redis-server"), "redis-server") {
        return;
    }
    let (home, [master, replica, sentinel, absent]) =
        (tempfile::tempdir().unwrap(), [(); 4].map(|()| free_port()));
    let password = "requirepass s3cret\nmasterauth s3cret\nrepl-diskless-sync-delay 0";
    let mut first = serve(&home, master, password, &[]);
    let _second = serve(&home, replica, &format!("{password}\nreplicaof 127.0.0.1 {master}"), &[]);
    let ask = |port, question| shell(&format!("redis-cli -p {port} {question}"));
    wait_for("the replica", || {
        ask(replica, "-a s3cret info").contains("master_link_status:up").then_some(())
    });
    let watching = format!(
        "sentinel monitor calls 127.0.0.1 {master} 1\nsentinel auth-pass calls s3cret\n\
         sentinel down-after-milliseconds calls 2000\nsentinel failover-timeout calls 5000"
    );
    let _sentinel = serve(&home, sentinel, &watching, &["--sentinel"]);
    wait_for("the Sentinel", || {
        ask(sentinel, "sentinel replicas calls").contains("link-status\nok").then_some(())
    });

    let call = Call::start(coordinators(&format!(
        "redis+sentinel://:s3cret@127.0.0.1:{absent},127.0.0.1:{sentinel}/calls"
    )));
    first.kill();
    let killed = Instant::now();
    [&call.owner, &call.spare].iter().for_each(|each| _ = each.process.logged("Redis is back"));
    println!("the coordinators had the new master after {:.1?}", killed.elapsed());
    assert!(ask(replica, "-a s3cret role").starts_with("master"));
    call.has_redis_again().await;
}

#[tokio::test]
async fn redis_over_tls_is_used_only_if_its_certificate_is_trusted() {
    if !can_run(is_installed("redis-server"), "redis-server") {
        return;
    }
    let (home, [plain, port]) = (tempfile::tempdir().unwrap(), [(); 2].map(|()| free_port()));
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    fs::write(home.path().join("cert.pem"), made.cert.pem()).unwrap();
    fs::write(home.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    let tls = format!("tls-port {port}\ntls-cert-file cert.pem\ntls-key-file key.pem\ntls-auth-clients no");
    let _redis = serve(&home, plain, &tls, &[]);
    let flags = ["--listen=127.0.0.1:0", &format!("--redis=rediss://localhost:{port}")];
    assert!(
        failure(turnwise().arg("coordinator").args(flags).arg("--state-dir").arg(home.path().join("state")))
            .contains("certificate")
    );

    let mut trusting = turnwise();
    trusting.env("SSL_CERT_FILE", home.path().join("cert.pem"));
    let coordinator = Coordinator::start_with(trusting, &flags);
    let _oslo = Puppet::join(&coordinator.invite, "oslo").await;
    assert!(shell(&format!("redis-cli -p {plain} keys '*'")).contains(":room:main"));
}
