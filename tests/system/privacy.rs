//! What the machine's other users, a log's readers and a link's later holders can and cannot get.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, SystemTime};

use node::runtime::{Call, CallConfig};
use node::{Event, Request, Settings};
use proto::invite::Invite;

use crate::harness::*;

const DAY: Duration = Duration::from_secs(24 * 3600);

fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

/// Checks that a text says that something expires so long from now, give or take a slow machine.
#[track_caller]
fn assert_expires_in(text: &str, life: Duration) {
    let stated = text.split_once("It expires on ").unwrap().1.split_once(" UTC").unwrap().0;
    let end = humantime::parse_rfc3339_weak(&stated.replace(" at ", " ")).unwrap();
    assert!(
        (life - 2 * WAIT_LIMIT..=life).contains(&end.duration_since(SystemTime::now()).unwrap()),
        "{text}"
    );
}

#[test]
fn whatever_makes_an_invite_says_its_room_role_and_end() {
    let coordinator = Coordinator::start();
    let said = |flags: &[&str]| {
        let made = turnwise()
            .arg("invite")
            .args(flags)
            .arg("--state-dir")
            .arg(coordinator.state_dir())
            .output()
            .unwrap();
        assert_eq!(String::from_utf8(made.stdout).unwrap().lines().count(), 1);
        String::from_utf8(made.stderr).unwrap()
    };
    for (flags, grant, life) in [
        (&["--link"][..], "a participant in the room \"main\"", DAY),
        (&["--host", "--room=standup", "--expires=7d"], "a host of the room \"standup\"", 7 * DAY),
        (&["--lobby"], "waits in the lobby of the room \"main\"", DAY),
    ] {
        let terms = said(flags);
        assert!(terms.contains(grant), "{terms}");
        assert_expires_in(&terms, life);
    }
    assert_eq!(said(&["--relay"]), "Whoever has it can be a relay for every room. It never expires.\n");
    assert!(said(&["--expires=100000y"]).contains("9999-12-31"));

    let made = coordinator.api("POST /api/invites", r#"{"room": "sales", "role": "host"}"#).json();
    assert!(made["room"] == "sales" && made["role"] == "host" && made["expires"].is_string(), "{made}");
    assert_expires_in(&coordinator.process.logged("a host of the room \"sales\""), DAY);
    coordinator.process.logged("room=\"main\" role=\"participant\" expires=\"never\"");
}

#[test]
fn the_link_that_a_terminal_is_shown_at_the_start_lasts_a_day() {
    if !can_run(is_installed("script"), "util-linux's script") {
        return;
    }
    let home = tempfile::tempdir().unwrap();
    let command = format!(
        "exec '{}' coordinator --listen=127.0.0.1:0 --state-dir=state 2>errors",
        env!("CARGO_BIN_EXE_turnwise")
    );
    let mut terminal = std::process::Command::new("script");
    terminal
        .args(["--flush", "--command", &command, "screen"])
        .current_dir(&home)
        .stdin(Stdio::piped())
        .stdout(Stdio::null());
    let _terminal = Process::spawn("terminal", &mut terminal);
    let holding = |file, text| {
        wait_for(text, || fs::read_to_string(home.path().join(file)).ok().filter(|all| all.contains(text)))
    };
    assert_expires_in(&holding("errors", "makes more"), DAY);
    let screen = holding("screen", "Browsers will warn");
    let shown = Vec::from_iter(screen.lines().filter_map(|line| line.parse::<Invite>().ok()));
    assert!(shown.len() == 2 && shown[0] == shown[1], "{screen}");
    assert_expires_in(&coordinator::runtime::InviteTerms::of(&shown[0]).unwrap().to_string(), DAY);
}

#[tokio::test]
async fn recordings_traces_and_saved_invites_are_their_owners_alone_and_no_log_holds_chat() {
    const SECRET: &str = "the merger is on Friday";
    let coordinator = Coordinator::start_with(turnwise(), &["--listen=127.0.0.1:0", "--log-level=trace"]);
    let home = tempfile::tempdir().unwrap();
    let at = |path: &str| home.path().join(path);
    fs::write(at("heard.wav"), "yesterday's call").unwrap();
    let mut command = node(&coordinator.invite, "oslo");
    command.args([
        "--record=calls/today",
        "--trace=links",
        "--input=none",
        "--output=heard.wav",
        "--log-level=trace",
    ]);
    let mut oslo = Process::spawn("oslo", command.current_dir(&home));
    oslo.logged("in the room");

    let mut lima = Call::with_config(CallConfig::new(
        coordinator.invite.clone(),
        Settings::new("lima".parse().unwrap()),
    ))
    .unwrap();
    let remote = lima.remote();
    lima.on_event(move |event| {
        if let Event::Joined(_) = event {
            remote.request(Request::Chat(SECRET.parse().unwrap()));
        }
    });
    tokio::spawn(lima.run());
    let files = [
        "calls/today/chat.txt",
        "calls/today/mix.wav",
        "calls/today/track-oslo.wav",
        "links/from-lima.txt",
        "heard.wav",
    ]
    .map(at);
    let awaited = files.clone();
    tokio::task::spawn_blocking(move || {
        wait_for("the files", || awaited.iter().all(|file| file.exists()).then_some(()))
    })
    .await
    .unwrap();
    oslo.signal("TERM");
    assert!(oslo.wait().success());

    assert_eq!(files.each_ref().map(mode), [0o600; 5]);
    assert_eq!(["calls", "calls/today", "links"].map(at).map(mode), [0o700; 3]);
    assert_eq!(fs::read_to_string(at("heard.earlier-1.wav")).unwrap(), "yesterday's call");
    assert!(fs::read_to_string(&files[0]).unwrap().contains(SECRET));
    oslo.logged("wrote name=\"lima\"");
    assert!(!(oslo.log() + &coordinator.process.log()).contains("merger"));

    let saved = fs::File::create(at("relay.invite")).unwrap();
    saved.set_permissions(PermissionsExt::from_mode(0o644)).unwrap();
    turnwise()
        .args(["invite", "--relay", "--state-dir"])
        .arg(coordinator.state_dir())
        .stdout(saved)
        .output()
        .unwrap();
    assert_eq!(mode(at("relay.invite")), 0o600);
}

#[cfg(target_os = "linux")]
#[test]
fn no_secret_stays_in_the_process_list() {
    let listed = |process: &Process| {
        fs::read_to_string(format!("/proc/{}/cmdline", process.child.id())).unwrap().replace('\0', " ")
    };
    let secret = format!("whsec_{}", "c2Vj".repeat(8));
    let webhook = format!("--webhook=http://127.0.0.1:{}/hunter2", free_port());
    let coordinator =
        Coordinator::start_with(turnwise(), &["--webhook-secret", &secret, &webhook, "--listen=127.0.0.1:0"]);
    let command = listed(&coordinator.process);
    assert!(
        command.contains(" coordinator --listen=127.0.0.1:0 --state-dir") && !command.contains("webhook"),
        "{command}"
    );
    assert!(metric(coordinator.http(), "turnwise_webhook_failures_total").is_some());

    let flags = ["--name", "oslo", "--input=none", "--output=none", "--require-e2ee"];
    let oslo = Process::spawn("oslo", turnwise().args(["join", &coordinator.link(&[])]).args(flags));
    oslo.logged("in the room");
    assert!(listed(&oslo).ends_with(&format!("turnwise join {} ", flags.join(" "))), "{}", listed(&oslo));
}

#[test]
fn a_node_with_an_ended_invite_returns_to_its_meeting_after_restarts_and_not_to_the_next() {
    let (mut coordinator, keys) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let made = SystemTime::now();
    let short = coordinator.new_invite(&["--expires=6s"]).parse().unwrap();
    let visitor = || {
        let mut command = node(&short, "visitor");
        command.env("TURNWISE_KEY_DIR", keys.path());
        command
    };
    let first_visit = Participant::start("visitor", &mut visitor());
    let oslo = Participant::join(&coordinator.invite, "oslo");
    wait_for("the invite's end", || (made.elapsed().unwrap() > Duration::from_secs(8)).then_some(()));
    coordinator.restart();
    [&oslo, &first_visit].into_iter().for_each(|member| member.process.logged_times("in the room", 2));
    drop(first_visit);
    let mut second_visit = Participant::start("visitor", &mut visitor());
    oslo.is_heard_by(&[&second_visit]);

    assert_eq!(coordinator.api("POST /api/rooms/main/meeting", r#"{"action": "end"}"#).status, 204);
    second_visit.process.wait();
    let _next_meeting = Participant::join(&coordinator.invite, "pune");
    assert!(failure(visitor().args(["--input=none", "--output=none"])).contains("the invite has expired"));
}
