//! Regional relays, as real processes. On loopback only thin uplinks make one useful, so that is what nodes claim.

use std::net::SocketAddr;
use std::time::Instant;

use serde_json::Value;
use tokio::sync::mpsc;

use crate::harness::*;

const THIN: &str = "--max-upload=200";

/// Waits until one of the relays has sent on a second of speech, and gives which.
fn in_use(relays: &[Relay]) -> usize {
    let forwarded = || relays.iter().map(|relay| relay.metric("frames_forwarded_total"));
    let before: Vec<_> = forwarded().collect();
    wait_for("a relay to be used", || forwarded().zip(&before).position(|(now, before)| now > before + 100.0))
}

#[test]
fn a_relay_is_drained_in_mid_call_with_no_gap_and_its_successor_outlives_a_restart() {
    let mut coordinator = Coordinator::start();
    let mut relays = vec![Relay::enrol(&coordinator, "old", &[])];
    let [oslo, lima, pune] = ["oslo", "lima", "pune"]
        .map(|name| Participant::start(name, node(&coordinator.invite, name).arg(THIN)));
    oslo.talk(true);
    in_use(&relays);
    let before = [&lima, &pune].map(|listener| Frames::of(listener, "oslo"));

    let (mut old, start) =
        (std::mem::replace(&mut relays[0], Relay::enrol(&coordinator, "new", &[])), Instant::now());
    assert_eq!(http_get(old.http(), "/readyz").0, 200);
    old.process.signal("TERM");
    old.process.logged("draining rooms=1");
    assert_eq!(["/readyz", "/healthz"].map(|path| http_get(old.http(), path).0), [503, 200]);
    assert!(old.process.wait().success() && old.process.log().contains("drained"));
    println!("drained in {:.1?}", start.elapsed());
    in_use(&relays);

    coordinator.restart();
    relays[0].process.logged_times("enrolled", 2);
    wait_for("the room to be back", || {
        (metric(coordinator.http(), "turnwise_relays") == Some(1.0)).then_some(())
    });
    in_use(&relays);
    before[0].assert_none_lost_since(&lima);
    before[1].assert_none_lost_since(&pune);
}

#[test]
fn one_relay_serves_the_rooms_of_a_load_test_up_to_its_capacity() {
    let coordinator = Coordinator::start();
    let relay = Relay::enrol(&coordinator, "relay", &["--max-rooms=3", "--threads=2"]);
    let mut load = turnwise();
    load.args([
        "load",
        "--rooms=4",
        "--people=3",
        THIN,
        "--settle=12s",
        "--duration=3s",
        "--json",
        "--state-dir",
    ]);
    let report: Value =
        serde_json::from_slice(&load.arg(coordinator.state_dir()).output().unwrap().stdout).unwrap();
    println!("{report}");
    assert!(report["nodes"] == 12 && report["via_relay"] == 0.75, "{report}");
    let [due, lost] = ["frames_due", "frames_lost"].map(|count| report[count].as_u64().unwrap());
    assert!(due > 0 && lost < due / 2, "{report}");
    assert!(relay.metric("frames_forwarded_total") > 0.0);
}

#[test]
fn a_relay_needs_its_own_kind_of_invite_and_stops_when_that_is_withdrawn() {
    let coordinator = Coordinator::start();
    let with =
        |invite: &str| failure(turnwise().args(["relay", invite, "--listen=127.0.0.1:0", "--log-level=off"]));
    assert!(with(&coordinator.invite.to_string()).contains("turnwise invite --relay"));
    let mut relay = Relay::enrol(&coordinator, "relay", &[]);
    assert_eq!(coordinator.api("DELETE /api/relays/nobody", "").status, 404);
    assert_eq!(coordinator.api("DELETE /api/relays/relay", "").status, 204);
    assert!(!relay.process.wait().success() && relay.process.log().contains("withdrew"));
}

#[tokio::test(flavor = "multi_thread")]
async fn guests_of_a_relay_outlive_the_coordinator_and_a_drain_waits_for_them() {
    let (mut coordinator, address) = (Coordinator::start(), SocketAddr::from(([127, 0, 0, 1], free_port())));
    let flags =
        ["--listen=", "--public-address=", "--web-url=http://"].map(|flag| format!("{flag}{address}"));
    let mut relay = Relay::enrol(&coordinator, "relay", &[&flags[0], &flags[1], &flags[2], "--max-guests=2"]);
    let answer = async |gateway, invite: String| {
        let mut page = Signalling::open(gateway).await;
        page.send(serde_json::json!({ "type": "hello", "invite": invite, "secret": "AAAA" })).await;
        page.read().await.unwrap()
    };
    let (link, own) = (coordinator.invite.to_string(), coordinator.invite.coordinators[0].parse().unwrap());
    assert_eq!(answer(own, link.clone()).await["gateways"][0], format!("ws://{address}/turnwise/guest"));
    assert_eq!(answer(address, Coordinator::start().invite.to_string()).await["reason"], "invalid");

    let ((heard, mut frames), mut phones) = (mpsc::unbounded_channel(), Vec::new());
    for (name, level) in [("Ada", -25), ("Finn", -100)] {
        let (phone, heard) = (Softphone::join(address, &link, name).await, heard.clone());
        phones.push(tokio::spawn(phone.run(move |_| (vec![0x78; 80], level), move |_| _ = heard.send(()))));
    }
    let mut hears = async |count| {
        while frames.try_recv().is_ok() {}
        for _ in 0..count {
            tokio::time::timeout(WAIT_LIMIT, frames.recv()).await.expect("speech has stopped");
        }
    };
    hears(100).await;
    assert_eq!(answer(own, link).await["gateways"], serde_json::json!([]), "it is full");
    coordinator.process.kill();
    relay.process.signal("TERM");
    // Longer than it takes a node to find that its coordinator has gone.
    hears(400).await;
    assert_eq!([relay.metric("coordinators"), relay.metric("guests")], [0.0, 2.0]);
    phones.iter().for_each(|phone| phone.abort());
    assert!(relay.process.wait().success() && relay.process.log().contains("drained"));
}

#[test]
fn a_relay_stops_when_its_invite_expires() {
    let coordinator = Coordinator::start();
    let invite = coordinator.new_invite(&["--relay", "--expires=5s"]);
    let mut relay = Process::spawn("relay", turnwise().args(["relay", &invite, "--listen=127.0.0.1:0"]));
    coordinator.process.logged("a relay enrolled");
    assert_eq!(relay.wait().code(), Some(1));
    relay.logged("the invite has expired");
}
