//! Calls between real processes on loopback.

use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Instant;

use proto::invite::Invite;

use crate::harness::{Coordinator, Participant, Process, hear_each_other, http_get, metric, node, wait_for};

fn peers(site: &Participant) -> Option<f64> {
    metric(site.http(), "turnwise_node_peers")
}

#[test]
fn speech_comes_out_of_the_others_and_not_of_its_speaker() {
    let (coordinator, start) = (Coordinator::start(), Instant::now());
    let [oslo, lima, pune] =
        ["oslo", "lima", "pune"].map(|name| Participant::join(&coordinator.invite, name));
    oslo.is_heard_by(&[&lima, &pune]);
    assert!(oslo.speech_since(start).is_empty());
    pune.is_heard_by(&[&oslo, &lima]);
}

#[test]
fn a_call_outlives_its_coordinator_and_returns_to_it_with_no_ghost() {
    let mut coordinator = Coordinator::start();
    let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&coordinator.invite, name));
    hear_each_other(&oslo, &lima);

    coordinator.process.kill();
    oslo.process.logged("lost the coordinator");
    hear_each_other(&oslo, &lima);

    coordinator.restart();
    let pune = Participant::join(&coordinator.invite, "pune");
    pune.is_heard_by(&[&oslo, &lima]);
    for site in [&oslo, &lima, &pune] {
        wait_for("a roster of three", || (peers(site) == Some(2.0)).then_some(()));
    }
    assert!(!oslo.process.log().contains("left"));
}

#[test]
fn a_node_that_slept_until_it_was_forgotten_comes_back_under_its_name() {
    let coordinator = Coordinator::start();
    let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&coordinator.invite, name));
    hear_each_other(&oslo, &lima);
    lima.process.signal("STOP");
    oslo.process.logged("left name=\"lima\"");
    lima.process.signal("CONT");
    hear_each_other(&oslo, &lima);
    assert_eq!((peers(&oslo), peers(&lima)), (Some(1.0), Some(1.0)));
}

#[test]
fn an_invite_works_if_any_of_its_coordinators_does() {
    let (coordinator, stranger) = (Coordinator::start(), Coordinator::start());
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let coordinators = vec![
        silent.local_addr().unwrap().to_string(),
        stranger.invite.coordinators[0].clone(),
        coordinator.invite.coordinators[0].replace("127.0.0.1", "localhost"),
    ];
    let oslo = Participant::join(&Invite { coordinators, ..coordinator.invite.clone() }, "oslo");
    assert_eq!(http_get(oslo.http(), "/metrics").0, 200);
    coordinator.process.logged("oslo");
}

#[test]
fn a_node_plays_silence_and_is_unhealthy_until_its_coordinator_comes() {
    let mut coordinator = Coordinator::start();
    coordinator.process.kill();
    let mut command = node(&coordinator.invite, "oslo");
    let mut oslo = Process::spawn(
        "oslo",
        command.args(["--input=none", "--output=-", "--http=0"]).stdout(Stdio::piped()),
    );
    let mut first_blocks = [1; 9600];
    std::io::Read::read_exact(oslo.child.stdout.as_mut().unwrap(), &mut first_blocks).unwrap();
    assert_eq!(first_blocks, [0; 9600]);
    let http = oslo.logged("serving metrics address=").parse().unwrap();
    assert_eq!(http_get(http, "/healthz").0, 503);

    coordinator.restart();
    wait_for("health", || (http_get(http, "/healthz").0 == 200).then_some(()));
}

#[test]
fn a_reader_that_stops_holds_up_neither_the_call_nor_the_goodbye() {
    let coordinator = Coordinator::start();
    let mut command = node(&coordinator.invite, "oslo");
    let mut oslo =
        Process::spawn("oslo", command.args(["--input=none", "--output=-"]).stdout(Stdio::piped()));
    oslo.logged("parts are left out");
    let lima = Participant::join(&coordinator.invite, "lima");
    lima.process.logged("linked directly");
    oslo.signal("INT");
    assert!(oslo.wait().success());
    lima.process.logged("left name=\"oslo\"");
    assert!(!oslo.log().contains("lost the coordinator"));
}

#[test]
fn a_relay_joins_with_no_sound_and_is_known_as_one() {
    let coordinator = Coordinator::start();
    let _relay = Process::spawn("relay", node(&coordinator.invite, "frankfurt").arg("--relay-only"));
    let oslo = Participant::join(&coordinator.invite, "oslo");
    oslo.process.logged("joined as a relay name=\"frankfurt\"");
    oslo.process.logged("linked directly name=\"frankfurt\"");
}

#[test]
fn metrics_tell_of_each_peer_until_it_leaves() {
    let coordinator = Coordinator::start();
    let [oslo, lima] = ["oslo", "São Paulo"].map(|name| Participant::join(&coordinator.invite, name));
    lima.is_heard_by(&[&oslo]);
    assert!(metric(oslo.http(), "turnwise_node_frames_played_total{speaker=\"São Paulo\"}") > Some(0.0));
    wait_for("a link", || metric(oslo.http(), "turnwise_node_link_delay_seconds{peer=\"São Paulo\"}"));

    let mut promtool = std::process::Command::new("promtool");
    let promtool = promtool.args(["check", "metrics"]).stdin(Stdio::piped()).spawn();
    if crate::harness::can_run(promtool.is_ok(), "promtool, for a part of it") {
        let (mut promtool, page) = (promtool.unwrap(), http_get(oslo.http(), "/metrics").1);
        std::io::Write::write_all(&mut promtool.stdin.take().unwrap(), page.as_bytes()).unwrap();
        assert!(promtool.wait().unwrap().success());
    }

    lima.process.signal("TERM");
    wait_for("the series to go", || (!http_get(oslo.http(), "/metrics").1.contains("Paulo")).then_some(()));
}
