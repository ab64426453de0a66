//! The coordinator's HTTP port: who may use it, the API and the metrics.

use std::io::Write;
use std::process::{Command, Stdio};

use proto::control::{Refusal, Token};
use proto::invite::Invite;
use proto::message::CoordinatorMessage;
use serde_json::json;

use crate::harness::{Coordinator, Puppet, can_run, is_installed, metric, request};

#[tokio::test]
async fn all_but_metrics_and_health_needs_the_admin_token() {
    let coordinator = Coordinator::start();
    let oslo = Puppet::join(&coordinator.invite, "oslo").await;
    let (address, token) = (coordinator.http(), coordinator.admin_token());
    assert!(address.ip().is_loopback());

    let removal = format!("DELETE /api/rooms/main/nodes/{}", oslo.welcome.id.number());
    let cut_short = format!("Authorization: Bearer {}", &token[..token.len() - 1]);
    for line in ["GET /", "GET /main.js", "GET /api/rooms", "GET /other", "POST /api/invites", &removal] {
        for headers in [&[][..], &[cut_short.as_str()], &["Authorization: Basic Og=="]] {
            let refusal = request(address, line, headers, "");
            assert_eq!(refusal.status, 401, "{line} {headers:?}");
            assert!(refusal.head.contains("application/json") && refusal.head.contains("basic realm"));
            assert!(refusal.json()["error"].as_str().unwrap().contains("admin-token"));
        }
    }
    for line in ["GET /metrics", "GET /healthz"] {
        assert_eq!(request(address, line, &[], "").status, 200);
    }
    assert!(coordinator.api("GET /", "").head.contains("content-security-policy: default-src 'none'"));

    // What a form on another site could send from the admin's browser.
    let headers = [&format!("Authorization: Bearer {token}"), "Content-Type: text/plain"];
    assert_eq!(request(address, "POST /api/invites", &headers, r#"{"room":"main"}"#).status, 415);
}

#[tokio::test]
async fn the_api_invites_lists_and_closes() {
    let coordinator = Coordinator::start();
    let made = coordinator.api("POST /api/invites", r#"{"room": "a/b ü", "expires": "1h"}"#).json();
    let invite: Invite = made["invite"].as_str().unwrap().parse().unwrap();
    let for_relays = coordinator.api("POST /api/invites", r#"{"role": "relay"}"#).json();
    assert!(for_relays["invite"].is_string() && for_relays["link"].is_null(), "{for_relays}");
    let mut oslo = Puppet::join(&invite, "oslo").await;
    let _relay = Puppet::knock(&invite, "hub", true).await.unwrap();

    let listed = coordinator.api("GET /api/rooms", "").json();
    assert_eq!(listed, json!([{ "name": "a/b ü", "participants": 1, "relays": 1 }]));
    let room = coordinator.api("GET /api/rooms/a%2Fb%20%C3%BC", "").json();
    assert_eq!([&room["participants"][0]["name"], &room["relays"][0]["name"]], ["oslo", "hub"]);

    assert_eq!(coordinator.api("DELETE /api/rooms/a%2Fb%20%C3%BC", "").status, 204);
    assert_eq!(oslo.refusal().await, Refusal::RoomClosed);
    assert_eq!(coordinator.api("GET /api/rooms", "").json(), json!([]));
}

#[test]
fn the_api_says_what_is_wrong_with_a_request() {
    let coordinator = Coordinator::start();
    for (line, body, status, text) in [
        ("GET /api/rooms/main", "", 404, "nobody is in the room"),
        ("GET /api/rooms/%1b", "", 400, "invisible character"),
        ("DELETE /api/rooms/main/nodes/7", "", 404, "has no node 7"),
        ("DELETE /api/rooms/main/nodes/oslo", "", 400, "oslo"),
        ("POST /api/invites", "{", 400, "JSON"),
        ("POST /api/invites", r#"{"role": "host"}"#, 422, "missing field `room`"),
        ("POST /api/invites", r#"{"room": "main", "expires": "soon"}"#, 422, "such as 90m"),
        ("POST /api/invites", r#"{"room": "main", "expiry": "1h"}"#, 422, "unknown field"),
        ("POST /api/invites", &" ".repeat(16 * 1024 + 1), 413, "limit"),
    ] {
        let response = coordinator.api(line, body);
        assert_eq!(response.status, status, "{line} {}", response.body);
        assert!(response.json()["error"].as_str().unwrap().contains(text), "{}", response.body);
    }
}

#[tokio::test]
async fn a_removal_withdraws_the_invite_replaces_it_in_its_file_and_outlasts_a_restart() {
    let mut coordinator = Coordinator::start();
    let used = coordinator.invite.clone();
    let (mut lima, mut oslo) = (Puppet::join(&used, "lima").await, Puppet::join(&used, "oslo").await);
    let line = format!("DELETE /api/rooms/main/nodes/{}", lima.welcome.id.number());
    assert_eq!(coordinator.api(&line, "").status, 204);
    assert_eq!(lima.refusal().await, Refusal::Removed);
    while oslo.inbox.read().await.unwrap() != CoordinatorMessage::Left(lima.welcome.id) {}

    let replacement = coordinator.invite_in_file();
    coordinator.restart();
    assert_eq!(Puppet::knock(&used, "disguise", false).await.err(), Some(Refusal::Withdrawn));
    assert_eq!(coordinator.invite_in_file(), replacement);
    Puppet::join(&replacement, "pune").await;
}

#[tokio::test]
async fn the_metrics_count_what_happened_name_nobody_and_satisfy_promtool() {
    let coordinator = Coordinator::start();
    let mut oslo = Puppet::join(&coordinator.invite, "oslo").await;
    let _relay = Puppet::knock(&coordinator.invite, "hub", true).await.unwrap();
    let forged = Invite { token: Token(Vec::new()), ..coordinator.invite.clone() };
    assert!(Puppet::knock(&forged, "lima", false).await.is_err());
    assert!(Puppet::knock(&coordinator.invite, "oslo", false).await.is_err());
    while !matches!(oslo.inbox.read().await.unwrap(), CoordinatorMessage::Routes(_)) {}

    let value = |series| metric(coordinator.http(), &format!("turnwise_{series}")).unwrap();
    let series = ["rooms", "participants", "relays", "joins_total", r#"refusals_total{reason="invalid"}"#];
    assert_eq!(series.map(value), [1.0, 1.0, 1.0, 2.0, 1.0]);
    assert!(value("plans_total") >= 1.0 && value("planning_seconds_sum") > 0.0);

    let text = request(coordinator.http(), "GET /metrics", &[], "").body;
    assert!(!text.contains("oslo") && !text.contains("main"), "{text}");
    if can_run(is_installed("promtool"), "promtool, from Prometheus") {
        let mut promtool =
            Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
        promtool.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        assert!(promtool.wait().unwrap().success());
    }
}
