//! Whatever keeps a node from starting gets one line with the cause and the way out.

use std::net::{TcpListener, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use proto::invite::Invite;

use crate::harness::{Coordinator, Participant, Process, failure, node, turnwise};

const NO_SOUND: [&str; 2] = ["--input=none", "--output=none"];

#[track_caller]
fn fails_with(command: &mut Command, text: &str) {
    let line = failure(command);
    assert!(line.contains(text) && line.contains("; "), "{line}");
}

#[test]
fn what_is_no_whole_invite_is_refused_without_being_shown() {
    let invite = Coordinator::start().invite.to_string();
    fails_with(turnwise().args(["join", "hello"]), "not an invite");
    let line = failure(turnwise().args(["join", &invite[..invite.len() - 3]]));
    assert!(line.contains("cut short") && !line.contains(&invite[20..40]), "{line}");
    fails_with(turnwise().args(["join", "--invite-file", "/no/such/invite"]), "/no/such/invite");
    fails_with(turnwise().args(["join", "--invite-file", "/dev/zero"]), "not an invite");
}

#[test]
fn an_invite_file_may_be_saved_as_utf_16() {
    let (coordinator, file) = (Coordinator::start(), tempfile::NamedTempFile::new().unwrap());
    let text = format!("\u{feff}\"{}\"\r\n", coordinator.invite);
    std::fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()).unwrap();
    let mut command = turnwise();
    command.args(["join", "--listen=127.0.0.1:0"]).args(NO_SOUND).env("TURNWISE_INVITE_FILE", file.path());
    Process::spawn("node", &mut command).logged("in the room");
}

#[test]
fn an_expired_invite_is_refused() {
    let coordinator = Coordinator::start();
    let made =
        turnwise().args(["invite", "--expires", "1s", "--state-dir"]).arg(coordinator.state_dir()).output();
    let invite: Invite = String::from_utf8(made.unwrap().stdout).unwrap().parse().unwrap();
    std::thread::sleep(Duration::from_millis(2100));
    fails_with(node(&invite, "oslo").args(NO_SOUND), "expired");
}

#[test]
fn a_name_that_is_taken_is_refused() {
    let coordinator = Coordinator::start();
    let _first = Participant::join(&coordinator.invite, "oslo");
    fails_with(node(&coordinator.invite, "oslo").args(NO_SOUND), "\"oslo\" is taken");
}

#[test]
fn a_join_that_fails_leaves_the_files_as_they_were() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let _namesake = Participant::join(&coordinator.invite, "oslo");
    std::fs::write(folder.path().join("old.wav"), "an earlier call").unwrap();
    for output in ["old.wav", "new.wav"] {
        let flags = ["--input=none", "--record=.", "--output", output];
        fails_with(node(&coordinator.invite, "oslo").args(flags).current_dir(&folder), "is taken");
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    assert_eq!(std::fs::read(folder.path().join("old.wav")).unwrap(), b"an earlier call");
}

#[test]
fn a_full_coordinator_is_said_to_be_full() {
    let coordinator = Coordinator::start_with(turnwise(), &["--listen=127.0.0.1:0", "--max-connections=1"]);
    let _first = Participant::join(&coordinator.invite, "oslo");
    fails_with(node(&coordinator.invite, "lima").args(NO_SOUND), "is full");
    assert!(
        crate::harness::metric(
            coordinator.http(),
            "turnwise_refusals_total{reason=\"too_many_connections\"}"
        ) > Some(0.0)
    );
}

#[test]
fn a_failure_is_json_in_a_json_log_and_no_panic_where_nobody_reads_it() {
    let log = turnwise().args(["join", "hello", "--log-format=json"]).output().unwrap().stderr;
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&log).unwrap()["level"], "ERROR");
    let (_, unread) = std::io::pipe().unwrap();
    assert_eq!(turnwise().args(["join", "hello"]).stderr(unread).status().unwrap().code(), Some(1));
}

#[test]
fn a_coordinator_that_never_answers_is_named() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let invite = Invite { coordinators: vec![address.clone()], ..Coordinator::start().invite };
    fails_with(node(&invite, "oslo").args(NO_SOUND), &format!("cannot reach the coordinator at {address}"));
}

#[test]
fn a_port_in_use_is_named() {
    let coordinator = Coordinator::start();
    let (invite, taken) = (coordinator.invite.to_string(), &coordinator.invite.coordinators[0]);
    fails_with(turnwise().args(["node", &invite, "--listen", taken]).args(NO_SOUND), "is in use");
    let web = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = web.local_addr().unwrap().port().to_string();
    fails_with(node(&coordinator.invite, "oslo").args(NO_SOUND).args(["--http", &port]), &port);
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_nothing_is_overwritten() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let notes = folder.path().join("notes.wav");
    std::fs::write(&notes, "not sound").unwrap();
    std::fs::hard_link(&notes, folder.path().join("alias.wav")).unwrap();
    for (flags, text) in [
        ("--input missing.wav --output notes.wav", "missing.wav"),
        ("--input notes.wav --output none", "notes.wav"),
        ("--input notes.wav --output ./notes.wav", "would be overwritten"),
        ("--input notes.wav --output alias.wav", "would be overwritten"),
        ("--input none --output missing/heard.wav", "missing/heard.wav"),
        ("--input none --output heard.mp3", "only WAV"),
        ("--input none --output none --record notes.wav", "notes.wav"),
        ("--input none --output none --trace notes.wav", "notes.wav"),
    ] {
        fails_with(node(&coordinator.invite, "oslo").args(flags.split(' ')).current_dir(&folder), text);
    }
    assert_eq!(std::fs::read(notes).unwrap(), b"not sound");
}

#[test]
fn a_closed_output_ends_the_call() {
    let coordinator = Coordinator::start();
    let mut command = node(&coordinator.invite, "oslo");
    let mut oslo =
        Process::spawn("oslo", command.args(["--input=none", "--output=-"]).stdout(Stdio::piped()));
    drop(oslo.child.stdout.take());
    assert_eq!(oslo.wait().code(), Some(1));
    oslo.logged("turnwise: cannot write the output");
}

#[test]
fn wrong_usage_exits_with_2() {
    for flags in
        ["", "x --name=", "x --playout=none", "x --max-upload=0", "x --http=web", "x --relay-only --input=-"]
    {
        let output = turnwise().arg("node").args(flags.split_whitespace()).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{flags}");
    }
}
