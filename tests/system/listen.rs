//! The listening test, through a real browser and through its API.

use std::net::SocketAddr;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::report::{hold, scenario};
use crate::harness::{Browser, Process, Response, failure, http_get, request, turnwise, wait_for};

const TYPED: &str = "=1+1<img src=x onerror=alert(1)>";

pub(super) struct Server {
    _process: Process,
    address: SocketAddr,
    listeners_key: String,
    operators_key: String,
}

impl Server {
    /// As a listener's page does.
    pub(super) fn ask(&self, line: &str, body: &str) -> Response {
        self.ask_with(&self.listeners_key, line, body)
    }

    fn ask_with(&self, key: &str, line: &str, body: &str) -> Response {
        request(self.address, line, &[&format!("Turnwise-Key: {key}")], body)
    }
}

pub(super) fn serve(folder: &Path, port: u16, flags: &[&str]) -> Server {
    let mut command = turnwise();
    command.args(["lab", "listen", "--http", &port.to_string()]).arg(folder).args(flags);
    let process = Process::spawn("listen", &mut command);
    let link = process.logged("For you alone:  http://");
    let (address, key) = link.split_once("/results#").unwrap();
    let listeners_key = process.logged(&format!("For listeners:  http://{address}/#"));
    Server { address: address.parse().unwrap(), listeners_key, operators_key: key.into(), _process: process }
}

fn recorded(scenarios: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    let scenarios: Vec<_> = scenarios.iter().map(|name| scenario(folder.path(), name)).collect();
    hold(&scenarios, folder.path(), &["--playout", "fixed,gong", "--no-report"]);
    folder
}

/// Plays each recording to its end, by keyboard.
fn listen(browser: &Browser, keys: &[&str]) {
    for (side, key) in keys.iter().enumerate() {
        assert_eq!(browser.texts("#answers :enabled").len(), 0, "no answer before listening");
        browser.press(key);
        let ended = format!("return document.querySelectorAll('audio')[{side}].ended");
        wait_for("the recording to end", || (browser.run(&ended) == true).then_some(()));
    }
    browser.shows("#answers :disabled", &[]);
}

#[test]
fn a_listener_plays_votes_reloads_and_finds_the_votes_in_the_results() {
    const ENTER: &str = "\u{e007}";
    let Some(browser) = Browser::start() else { return };
    let (folder, flags) = (recorded(&["call"]), ["--seconds", "1", "--ratings", "1", "--pairs", "1"]);
    let server = serve(folder.path(), 0, &flags);
    let address = server.address;
    browser.open(&format!("http://{address}/#{}", server.listeners_key));
    browser.shows("#welcome:not([hidden]) button", &["Start"]);
    browser.picture("listen-welcome");
    browser.press(&format!("{TYPED}{ENTER}"));
    browser.shows("#count", &["Trial 1 of 2"]);
    listen(&browser, &["a"]);
    browser.press("4cfine");
    browser.picture("listen-rating");
    browser.press(ENTER);
    browser.shows("#count", &["Trial 2 of 2"]);

    drop(server);
    let server = serve(folder.path(), address.port(), &flags);
    browser.open(&format!("http://{address}/"));
    browser.shows("#count", &["Trial 2 of 2"]);
    listen(&browser, &["a", "b"]);
    browser.press("2");
    browser.picture("listen-pair");
    browser.press(ENTER);
    browser.shows("#count", &["2 of 2 done"]);
    browser.picture("listen-end");

    browser.click("#results");
    browser.shows("#ratings td:nth-child(3)", &["4.00"]);
    assert_eq!(browser.texts("#pairs td")[2..], ["fixed", "gong", "0", "1", "0", "none"]);
    assert_eq!(browser.texts("#votes td:nth-child(2)"), [TYPED, TYPED]);
    assert_eq!(browser.texts("#votes td:last-child"), ["", "fine"]);
    browser.picture("listen-results");
    let operators_link = format!("http://{address}/results#{}", server.operators_key);
    browser.reloads_after(|browser| browser.open(&operators_link));
    browser.shows("#files a", &["votes.csv", "comparisons.csv"]);
    browser.shows("#whose", &["The latest votes"]);
    assert_eq!(browser.errors(), "");
}

#[test]
fn the_api_is_blind_and_strict_and_its_votes_train_the_classifier() {
    let folder = recorded(&["monday", "tuesday"]);
    let server = serve(folder.path(), 0, &["--ratings", "0"]);
    let api = format!("/api/{:032x}", 1);
    let post = |body: Value| server.ask(&format!("POST {api}"), &body.to_string());
    let get = |path: &str| server.ask(&format!("GET {path}"), "");
    assert!(failure(turnwise().args(["lab", "listen", "--http", "0"]).arg(folder.path())).contains("in use"));

    let mut response = get(&api);
    while let Some(trial) = response.json()["next"]["trial"].as_str() {
        let sound = |side| server.ask(&format!("HEAD {api}/sound/{trial}/{side}"), "").head;
        let [first, second] = [0, 1]
            .map(|side| sound(side).lines().filter(|line| !line.starts_with("date")).collect::<String>());
        assert!(first.contains("audio/wav") && first == second, "{first}\n{second}");
        assert!(!["fixed", "gong", "day", "Lagos"].iter().any(|clue| response.body.contains(clue)));
        assert_eq!(get(&format!("{api}/results")).status, 403);
        for path in [api.clone(), format!("{api}/sound/{trial}/0"), "/api/results".into()] {
            assert_eq!(http_get(server.address, &path).0, 403, "{path} needs a key");
        }
        let ballot = json!({ "trial": trial, "answer": "first" }).to_string();
        assert_eq!(server.ask_with(&"0".repeat(32), &format!("POST {api}"), &ballot).status, 403);

        assert_eq!(post(json!({ "trial": trial, "answer": "good" })).status, 422);
        assert_eq!(post(json!({ "trial": trial, "answer": "same", "name": "n".repeat(65) })).status, 422);
        assert_eq!(
            post(json!({ "trial": trial, "answer": "same", "comment": "n".repeat(5000) })).status,
            413
        );
        assert_eq!(post(json!({ "trial": "other", "answer": "same" })).status, 404);
        post(json!({ "trial": trial, "answer": "same", "name": TYPED }));
        response = post(json!({ "trial": trial, "answer": "first" }));
    }
    assert_eq!(response.json(), json!({ "done": 6, "total": 6, "next": null }));
    assert_eq!(get("/api/nobody").status, 400);
    assert_eq!(get("/api/results/votes.csv").status, 403);
    let votes = server.ask_with(&server.operators_key, "GET /api/results/votes.csv", "");
    assert!(votes.body.contains(&format!(",'{TYPED},")));

    let json_of = |args: [&str; 2], path: &Path, flags: &[&str]| -> Value {
        serde_json::from_slice(&turnwise().args(args).arg(path).args(flags).output().unwrap().stdout).unwrap()
    };
    let results = json_of(["lab", "listen"], folder.path(), &["--results", "--json"]);
    assert_eq!(results["pairs"].as_array().unwrap().iter().filter(|pair| pair["same"] == 1).count(), 6);
    for file in ["listeners.key", "votes.jsonl", "votes.csv", "comparisons.csv"] {
        super::report::assert_private(&folder.path().join(file));
    }
    assert_eq!(
        json_of(["lab", "train"], &folder.path().join("comparisons.csv"), &["--json"])["comparisons"],
        6
    );
}
