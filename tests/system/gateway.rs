//! The gateway's signalling and its limits, with no browser.

use std::net::SocketAddr;

use proto::invite::Invite;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::harness::*;

fn port_of(coordinator: &Coordinator) -> SocketAddr {
    coordinator.invite.coordinators[0].parse().unwrap()
}

fn hello(invite: &Invite) -> Value {
    json!({ "type": "hello", "invite": invite.to_string(), "secret": "AAAA" })
}

/// The kinds and reasons of all that the gateway says to these messages, until it hangs up.
async fn answers(coordinator: &Coordinator, messages: &[Value]) -> Vec<String> {
    let (mut page, mut answers) = (Signalling::open(port_of(coordinator)).await, Vec::new());
    for message in messages {
        page.send(message.clone()).await;
    }
    while let Some(answer) = page.read().await {
        answers.push(answer["reason"].as_str().or(answer["type"].as_str()).unwrap().into());
    }
    answers
}

#[tokio::test]
async fn a_page_that_breaks_a_rule_or_a_limit_is_hung_up_on_and_never_joins() {
    let (coordinator, other) = (Coordinator::start(), Coordinator::start());
    let offer =
        json!({ "ufrag": "abcd", "pwd": "abcd", "fingerprint": "", "ssrc": 1, "opus": 111, "level": 99 });
    let join = |name: &str| json!({ "type": "join", "name": name, "offer": offer, "sealing_key": "C".repeat(42) + "A=" });
    let good = hello(&coordinator.invite);
    for (messages, expected) in [
        (vec![hello(&other.invite), join("Ada")], &["invalid"][..]),
        (vec![join("Ada")], &[]),
        (vec![json!("hello")], &[]),
        (vec![json!({ "type": "hello", "invite": "x".repeat(300_000), "secret": "" })], &[]),
        (vec![good.clone(), join("\u{202e}Ada")], &["invited", "bad_name"]),
        (vec![good.clone(), join("Ada")], &["invited", "unsupported"]),
        (
            vec![good.clone(), json!({ "type": "join", "name": "Ada", "offer": offer })],
            &["invited", "cannot_seal"],
        ),
        (vec![good], &["invited"]),
    ] {
        assert_eq!(answers(&coordinator, &messages).await, expected);
    }
    assert_eq!(metric(coordinator.http(), "turnwise_joins_total"), Some(0.0));
}

#[tokio::test]
async fn a_page_that_is_still_writing_learns_why_it_was_refused() {
    let (coordinator, other) = (Coordinator::start(), Coordinator::start());
    let mut page = Signalling::open(port_of(&coordinator)).await;
    // The gateway's first ping is then ahead of the refusal, and is answered after it was sent.
    for message in [hello(&other.invite), json!({ "type": "ping" }), json!({ "type": "ping" })] {
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        page.send(message).await;
    }
    assert_eq!(page.read().await.unwrap()["reason"], "invalid");
}

#[tokio::test]
async fn frames_pass_unread_and_a_link_cannot_send_a_guests_node_elsewhere() {
    let coordinator = Coordinator::start();
    let bystander = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let coordinators = vec![bystander.local_addr().unwrap().to_string()];
    let (link, (heard, mut frames)) =
        (Invite { coordinators, ..coordinator.invite.clone() }.to_string(), mpsc::unbounded_channel());
    for (name, level) in [("Ada", -25), ("Finn", -100)] {
        let (phone, heard) = (Softphone::join(port_of(&coordinator), &link, name).await, heard.clone());
        tokio::spawn(phone.run(
            move |_| (format!("no Opus, from {name}").into(), level),
            move |frame| _ = heard.send(frame.to_vec()),
        ));
    }
    for _ in 0..50 {
        assert_eq!(
            tokio::time::timeout(WAIT_LIMIT, frames.recv()).await.unwrap().unwrap(),
            b"no Opus, from Ada"
        );
    }
    bystander.set_nonblocking(true).unwrap();
    assert!(bystander.recv(&mut [0; 1500]).is_err());
}

#[test]
fn links_follow_the_flags_of_the_coordinator() {
    let start =
        |flags: &[&str]| Coordinator::start_with(turnwise(), &[&["--listen=127.0.0.1:0"], flags].concat());
    for (flag, expected) in [
        ("--public-address=calls.example.org:443", "https://calls.example.org/#turnwise:"),
        ("--web-url=https://example.org/calls", "https://example.org/calls/#turnwise:"),
    ] {
        let coordinator = start(&[flag]);
        let made = coordinator.api("POST /api/invites", r#"{"room": "main"}"#).json();
        assert!(
            coordinator.link(&[]).starts_with(expected)
                && made["link"].as_str().unwrap().starts_with(expected)
        );
    }
    let closed = start(&["--no-guests"]);
    assert_eq!(http_get(port_of(&closed), "/").0, 404);
    assert!(
        failure(turnwise().args(["invite", "--link", "--state-dir"]).arg(closed.state_dir()))
            .contains("--no-guests")
    );
    assert!(request(port_of(&start(&[])), "GET /", &[], "").head.contains("default-src 'none'"));
}
