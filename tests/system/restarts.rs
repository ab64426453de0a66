//! What outlasts a process, and what must not stop one: keys, bans, full disks and unread logs.

use std::process::{Command, Stdio};
use std::time::Instant;

use proto::invite::Invite;
use tempfile::TempDir;

use crate::harness::{
    Coordinator, Participant, Process, can_run, failure, hear_each_other, node, request, turnwise, wait_for,
};

fn keeping_keys(home: &TempDir, invite: &Invite, name: &str) -> Command {
    let mut command = node(invite, name);
    command.env_remove("TURNWISE_KEY_DIR").env("XDG_STATE_HOME", home.path());
    command
}

fn remove(coordinator: &Coordinator, name: &str) {
    let room = coordinator.api("GET /api/rooms/main", "").json();
    let node = room["participants"].as_array().unwrap().iter().find(|node| node["name"] == name).unwrap();
    assert_eq!(coordinator.api(&format!("DELETE /api/rooms/main/nodes/{}", node["id"]), "").status, 204);
}

#[test]
fn a_removal_shuts_out_one_of_a_users_two_nodes_until_it_is_lifted() {
    let (mut coordinator, home) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let invite = coordinator.invite.clone();
    let start = |name| Participant::start(name, &mut keeping_keys(&home, &invite, name));
    let (mut oslo, mut lima) = (start("oslo"), start("lima"));
    hear_each_other(&oslo, &lima);
    remove(&coordinator, "lima");
    lima.process.wait();
    oslo.process.kill();
    coordinator.restart();

    let oslo = start("oslo");
    assert!(
        failure(keeping_keys(&home, &invite, "lima").args(["--input=none", "--output=none"]))
            .contains("removed")
    );
    coordinator.process.logged("refused address=127.0.0.1 ");
    let bans = coordinator.api("GET /api/bans", "").json();
    assert_eq!((&bans[0]["name"], &bans[0]["room"]), (&"lima".into(), &"main".into()));
    assert_eq!(
        coordinator.api(&format!("DELETE /api/bans/{}", bans[0]["id"].as_str().unwrap()), "").status,
        204
    );
    coordinator.restart();
    hear_each_other(&oslo, &start("lima"));
    assert_eq!(
        std::fs::read_dir(home.path()).unwrap().count(),
        1,
        "keys are apart from a coordinator's state"
    );
}

#[test]
fn a_node_that_crashed_gets_its_name_back_with_its_key_or_without() {
    let (coordinator, home) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let lima = Participant::join(&coordinator.invite, "lima");
    for keeps_keys in [true, true, false] {
        let mut command = if keeps_keys {
            keeping_keys(&home, &coordinator.invite, "oslo")
        } else {
            node(&coordinator.invite, "oslo")
        };
        hear_each_other(&Participant::start("oslo", &mut command), &lima);
    }
}

#[test]
fn a_coordinator_with_nothing_new_to_say_writes_nothing() {
    use std::os::unix::fs::MetadataExt;
    let mut coordinator = Coordinator::start();
    let files = |coordinator: &Coordinator| {
        let files =
            std::fs::read_dir(coordinator.state_dir()).unwrap().map(|file| file.unwrap().metadata().unwrap());
        std::collections::BTreeSet::from_iter(files.map(|file| (file.ino(), file.modified().unwrap())))
    };
    // The invite is written before the certificate. Only a coordinator that answers has written all.
    let await_start = |coordinator: &Coordinator| assert_eq!(coordinator.api("GET /healthz", "").status, 200);
    await_start(&coordinator);
    let before = files(&coordinator);
    coordinator.restart();
    await_start(&coordinator);
    assert_eq!(files(&coordinator), before);
}

#[test]
fn a_recorder_whose_disk_fills_is_no_longer_listed_as_recording() {
    let able =
        Command::new("unshare").args(["--mount", "true"]).status().is_ok_and(|status| status.success());
    if !can_run(able, "root, to mount a small disk") {
        return;
    }
    let (coordinator, disk) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let mut command = Command::new("unshare");
    command
        .args(["--mount", "sh", "-c", r#"mount -t tmpfs -o size=256k small "$0" && exec "$@""#])
        .arg(disk.path());
    let oslo = node(&coordinator.invite, "oslo");
    command
        .arg(oslo.get_program())
        .args(oslo.get_args())
        .args(["--key-dir=/dev/null", "--record"])
        .arg(disk.path());
    let oslo = Participant::start("oslo", &mut command);
    let lima = Participant::join(&coordinator.invite, "lima");
    oslo.process.logged("saving has stopped");
    let listed =
        || coordinator.api("GET /api/rooms/main", "").json()["participants"][1]["recording"] == false;
    wait_for("the roster to follow", || listed().then_some(()));
    hear_each_other(&oslo, &lima);
    assert!(!lima.process.log().contains("left"));
}

#[test]
fn a_log_that_nobody_reads_stops_no_call() {
    let (coordinator, (_unread, mut log)) = (Coordinator::start(), std::io::pipe().unwrap());
    std::io::Write::write_all(&mut log, &[b'.'; 65_536]).unwrap();
    let (lima, start) = (Participant::join(&coordinator.invite, "lima"), Instant::now());
    let line = concat!(env!("CARGO_MANIFEST_DIR"), "/lab/speech/alto/00.opus");
    let mut oslo = node(&coordinator.invite, "oslo")
        .args(["--input", line, "--output=none", "--leave-at-end"])
        .stderr(log)
        .spawn()
        .unwrap();
    lima.hears_speech(start);
    lima.process.logged("left name=\"oslo\"");
    oslo.kill().and_then(|()| oslo.wait()).unwrap();
}

#[test]
fn a_closed_terminal_says_goodbye_unless_nohup_was_used() {
    let coordinator = Coordinator::start();
    let oslo = Participant::join(&coordinator.invite, "oslo");
    let (mut nohup, lima) = (Command::new("nohup"), node(&coordinator.invite, "lima"));
    let lima = Participant::start(
        "lima",
        nohup.arg(lima.get_program()).args(lima.get_args()).arg("--key-dir=/dev/null"),
    );
    let mut pune = Process::spawn(
        "pune",
        node(&coordinator.invite, "pune").args(["--input=none", "--output=none"]).stdin(Stdio::null()),
    );
    pune.logged("in the room");
    lima.process.signal("HUP");
    pune.signal("HUP");
    assert!(pune.wait().success());
    hear_each_other(&oslo, &lima);
    assert!(!coordinator.process.log().contains("vanished"));
}

#[test]
fn a_long_name_is_shown_whole_and_a_foreign_page_cannot_read_the_metrics() {
    let (coordinator, name) = (Coordinator::start(), "ก".repeat(25));
    let oslo = Participant::join(&coordinator.invite, "oslo");
    let _thai = Participant::join(&coordinator.invite, &name);
    oslo.process.logged(&format!("joined name=\"{name}\""));
    assert_eq!(turnwise().args(["join", "x", "--name=\u{3164}"]).output().unwrap().status.code(), Some(2));
    assert_eq!(request(oslo.http(), "GET /metrics", &["Host: rebound.example"], "").status, 421);
}
