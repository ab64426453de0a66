//! A meeting as an operator's own service sees and runs it: the API, and webhooks.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::*;

const SECRET: &str = "a secret of the operator's";

fn with_webhooks(receiver: &TcpListener) -> Coordinator {
    let url = format!("--webhook=http://{}/hook", receiver.local_addr().unwrap());
    let secret = format!("--webhook-secret=whsec_{}", data_encoding::BASE64.encode(SECRET.as_bytes()));
    Coordinator::start_with(turnwise(), &["--listen=127.0.0.1:0", &url, &secret])
}

/// Takes one webhook, has OpenSSL check its signature, and gives its id and its body.
fn receive(receiver: &TcpListener, status: u16) -> (String, Value) {
    receiver.set_nonblocking(true).unwrap();
    let mut stream = BufReader::new(wait_for("a webhook", || receiver.accept().ok()).0);
    stream.get_ref().set_nonblocking(false).unwrap();
    let head =
        Vec::from_iter(stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
    let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(&format!("{name}: "))).unwrap();
    let mut body = String::new();
    stream.by_ref().take(header("content-length").parse().unwrap()).read_to_string(&mut body).unwrap();
    write!(stream.get_ref(), "HTTP/1.1 {status} X\r\ncontent-length: 0\r\nconnection: close\r\n\r\n")
        .unwrap();

    let signed = format!("{}.{}.{body}", header("webhook-id"), header("webhook-timestamp"));
    let sign = r#"printf %s "$0" | openssl dgst -sha256 -hmac "$1" -binary | openssl base64"#;
    let signature = Command::new("sh").args(["-c", sign, &signed, SECRET]).output().unwrap().stdout;
    assert_eq!(header("webhook-signature"), format!("v1,{}", String::from_utf8(signature).unwrap().trim()));
    (header("webhook-id").into(), serde_json::from_str(&body).unwrap())
}

#[test]
fn webhooks_are_signed_and_in_order_and_a_receiver_that_hangs_or_fails_holds_nothing_up() {
    if !can_run(is_installed("openssl"), "openssl") {
        return;
    }
    let receiver = TcpListener::bind("127.0.0.1:0").unwrap();
    let coordinator = with_webhooks(&receiver);
    // The first is not even read until this call is over.
    let [mut oslo, mut lima] = ["oslo", "lima"].map(|name| Participant::join(&coordinator.invite, name));
    oslo.is_heard_by(&[&lima]);
    for site in [&mut oslo, &mut lima] {
        site.process.signal("TERM");
        site.process.wait();
    }
    let (failed, mut taken) = (receive(&receiver, 500).0, Vec::<(String, Value)>::new());
    while taken.last().is_none_or(|(_, body)| body["type"] != "room.closed") {
        taken.push(receive(&receiver, 204));
    }
    assert_eq!(taken[0].0, failed);
    taken.dedup();
    assert_eq!(
        json!(Vec::from_iter(taken.iter().map(|(_, body)| [&body["type"], &body["data"]["name"]]))),
        json!([
            ["room.opened", null],
            ["participant.joined", "oslo"],
            ["participant.joined", "lima"],
            ["participant.left", "oslo"],
            ["participant.left", "lima"],
            ["room.closed", null]
        ])
    );
}

#[test]
fn the_api_runs_a_meeting() {
    let coordinator = Coordinator::start();
    let act = |action: Value| coordinator.api("POST /api/rooms/main/meeting", &action.to_string()).status;
    assert_eq!(act(json!({ "action": "lock" })), 404);
    let lobby =
        coordinator.api("POST /api/invites", r#"{"room": "main", "role": "lobby"}"#).json()["invite"].take();
    let oslo = Participant::join(&coordinator.invite, "oslo");
    let lima = std::thread::scope(|scope| {
        let mut command = node(&lobby.as_str().unwrap().parse().unwrap(), "lima");
        let knocking = scope.spawn(move || Participant::start("lima", &mut command));
        let waiting =
            || coordinator.api("GET /api/rooms/main/meeting", "").json()["waiting"][0]["ticket"].as_u64();
        assert_eq!(act(json!({ "action": "admit", "who": wait_for("a knock", waiting) })), 204);
        knocking.join().unwrap()
    });
    lima.is_heard_by(&[&oslo]);

    let id = coordinator.api("GET /api/rooms/main", "").json()["participants"][0]["id"].take();
    lima.talk(true);
    oslo.hears_speech(std::time::Instant::now());
    assert_eq!([json!({ "action": "mute", "who": id }), json!({ "action": "lock" })].map(act), [204; 2]);
    let is_quiet =
        || oslo.speech_since(std::time::Instant::now() - std::time::Duration::from_secs(3)).is_empty();
    wait_for("the mute", || is_quiet().then_some(()));
    let refusal = failure(node(&coordinator.invite, "pune").args(["--input=none", "--output=none"]));
    assert!(refusal.contains("locked the room"), "{refusal}");
    assert_eq!([json!({ "action": "dance" }), json!({ "action": "admit", "who": 1 })].map(act), [422, 404]);
    assert_eq!(act(json!({ "action": "remove", "who": id })), 204);
    lima.process.logged("removed you from the room");
}
