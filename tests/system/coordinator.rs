//! The coordinator as a process: its start and end, its files and logs, and what it takes from the network.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use proto::control::{Refusal, Report, Token};
use proto::invite::Invite;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::net::{self, tunnel};
use serde_json::Value;
use tokio::time::timeout;

use crate::harness::{Coordinator, Process, Puppet, WAIT_LIMIT, failure, turnwise};

fn coordinator_in(directory: &Path) -> Command {
    let mut command = turnwise();
    command.arg("coordinator").arg("--state-dir").arg(directory).env("TURNWISE_LISTEN", "127.0.0.1:0");
    command
}

#[test]
fn what_keeps_it_from_starting_gets_one_line_with_the_way_out() {
    let (running, home) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let web = TcpListener::bind("127.0.0.1:0").unwrap();
    let web = web.local_addr().unwrap().to_string();
    fs::create_dir(home.path().join("damaged")).unwrap();
    fs::write(home.path().join("damaged/key"), "turnwise key 1\n").unwrap();
    for (directory, flags, text) in [
        ("state", format!("--listen {}", running.invite.coordinators[0]), "is in use"),
        ("state", format!("--http {web}"), "cannot serve HTTP"),
        ("state", "--invite-file missing/invite".into(), "cannot write \"missing/invite\""),
        ("state", "--invite-file state/key".into(), "holds the coordinator's state"),
        ("state", "--redis hunter2".into(), "--redis is not a URL"),
        ("state", format!("--redis redis://:hunter2@{web}"), "cannot use Redis"),
        ("damaged", String::new(), "\"damaged/key\" is damaged"),
        ("damaged/key", String::new(), "cannot read"),
    ] {
        let line =
            failure(coordinator_in(directory.as_ref()).args(flags.split_whitespace()).current_dir(&home));
        assert!(line.contains(text) && line.contains("; ") && !line.contains("hunter2"), "{line}");
    }
    let line = failure(turnwise().args(["invite", "--state-dir", "unused"]).current_dir(&home));
    assert!(line.contains("no coordinator has run"), "{line}");
}

#[tokio::test]
async fn an_invite_made_while_it_is_down_works_once_it_is_back() {
    let mut coordinator = Coordinator::start();
    coordinator.process.kill();
    let invite = coordinator.invite_to("São Paulo");
    coordinator.restart();
    assert_eq!(Puppet::join(&invite, "oslo").await.welcome.room.as_str(), "São Paulo");
}

#[tokio::test]
async fn it_stops_cleanly_with_no_secret_in_its_output_and_tells_nobody_that_anybody_left() {
    let home = tempfile::tempdir().unwrap();
    let mut command = coordinator_in(home.path());
    command.args(["--http=0", "--log-format=json", "--log-level=trace", "--invite-file=invite"]);
    let mut process = Process::spawn("coordinator", command.current_dir(&home).stdout(Stdio::piped()));
    process.logged("listening");
    let read = |file| fs::read_to_string(home.path().join(file)).unwrap();
    let invite: Invite = read("invite").parse().unwrap();

    let name = r#"","level":"ERROR"} \"#;
    let (_first, mut second) = (Puppet::join(&invite, name).await, Puppet::join(&invite, "lima").await);
    process.signal("TERM");
    while let Ok(message) = second.inbox.read().await {
        assert!(
            matches!(message, CoordinatorMessage::Routes(_) | CoordinatorMessage::Meeting(_)),
            "{message:?}"
        );
    }
    assert!(process.wait().success());

    let log = process.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["name"] == name && line["level"] == "INFO"), "{log}");
    let secrets = [read("invite"), read("admin-token"), read("key")].concat();
    assert!(secrets.lines().all(|secret| !log.contains(secret)), "{log}");
    assert_eq!(std::io::read_to_string(process.child.stdout.take().unwrap()).unwrap(), "");
}

#[tokio::test]
async fn a_refusal_arrives_before_the_connection_closes() {
    let coordinator = Coordinator::start();
    let forged = Invite { token: Token(vec![0; 64]), ..coordinator.invite.clone() };
    assert_eq!(Puppet::knock(&forged, "oslo", false).await.err(), Some(Refusal::Invalid));
}

#[tokio::test]
async fn a_node_of_another_protocol_is_told_the_coordinators_and_the_log_names_the_side_to_upgrade() {
    let coordinator = Coordinator::start();
    let (invite, address) = (&coordinator.invite, coordinator.invite.coordinators[0].parse().unwrap());
    for (preamble, advice) in
        [(b"turnwise\0\x01\0\x02", "upgrade the node"), (b"turnwise\0\x09\0\x09", "upgrade the coordinator")]
    {
        let connection = Puppet::endpoint().dial_coordinator(address, invite.key).await.unwrap();
        let (mut stream, mut answer) = connection.open_bi().await.unwrap();
        stream.write_all(preamble).await.unwrap();
        assert_eq!(answer.read_to_end(100).await.unwrap(), b"turnwise\0\x03\0\x03");
        timeout(WAIT_LIMIT, connection.closed()).await.unwrap();
        coordinator.process.logged(advice);
    }
}

#[tokio::test]
async fn nonsense_a_huge_message_and_a_flood_each_end_only_their_own_connection() {
    let coordinator = Coordinator::start();
    let (invite, address) = (&coordinator.invite, coordinator.invite.coordinators[0].parse().unwrap());
    for garbage in [
        &b"GET / HTTP/1.1\r\n"[..],
        b"turnwise\0\x03\0\x03\xff\xff\xff\xff",
        b"turnwise\0\x03\0\x03\0\0\0\x01\x77",
    ] {
        let connection = Puppet::endpoint().dial_coordinator(address, invite.key).await.unwrap();
        let (mut stream, _answers) = connection.open_bi().await.unwrap();
        stream.write_all(garbage).await.unwrap();
        timeout(WAIT_LIMIT, connection.closed()).await.unwrap();
    }

    let mut flooder = Puppet::join(invite, "flooder").await;
    for _ in 0..5000 {
        flooder.control.write(&NodeMessage::Report(Report::default())).await.ok();
    }
    assert_eq!(flooder.refusal().await, Refusal::Misbehaved);
    assert_eq!(Puppet::join(invite, "oslo").await.welcome.roster.len(), 1);
}

#[tokio::test]
async fn connections_are_limited_and_those_that_say_no_hello_lose_their_place() {
    let coordinator = Coordinator::start_with(turnwise(), &["--listen=127.0.0.1:0", "--max-connections=2"]);
    let (invite, address) = (&coordinator.invite, coordinator.invite.coordinators[0].parse().unwrap());
    let endpoint = Puppet::endpoint();
    let dial = || endpoint.dial_coordinator(address, invite.key);
    let (mute, greeter) = (dial().await.unwrap(), dial().await.unwrap());
    let _streams = net::open_stream(&greeter).await.unwrap();
    assert!(dial().await.is_err());

    // Both keep their connections alive, so only the coordinator's deadlines can end them.
    timeout(WAIT_LIMIT, async { tokio::join!(mute.closed(), greeter.closed()) }).await.unwrap();
    Puppet::join(invite, "oslo").await;
}

#[tokio::test]
async fn a_tunnelled_packet_arrives_under_its_true_senders_id() {
    let coordinator = Coordinator::start();
    let oslo = Puppet::join(&coordinator.invite, "oslo").await;
    let lima = Puppet::join(&coordinator.invite, "lima").await;
    for datagram in [vec![1].into(), tunnel::wrap(oslo.welcome.id, b"speech")] {
        lima.connection.send_datagram(datagram).unwrap();
    }
    let datagram = oslo.connection.read_datagram().await.unwrap();
    assert_eq!(tunnel::unwrap(&datagram), Some((lima.welcome.id, &b"speech"[..])));
}
