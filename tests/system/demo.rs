//! `turnwise demo`.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use crate::harness::{Process, failure, turnwise};

/// East and west are closer through the hub, and the spare dies before anybody speaks.
const DETOUR: &str = r#"
    sites = ["hub", "east", "west", "spare"]
    delay_ms = [[0, 60, 60, 300], [60, 0, 400, 300], [60, 400, 0, 300], [300, 300, 300, 0]]
    conversation = { order = ["east", "west"] }
    kill = [{ at_s = 0, target = "spare" }]
"#;

/// How many seconds of a recording are loud.
fn speech_s(recording: &Path) -> f64 {
    let samples: Vec<i16> =
        hound::WavReader::open(recording).unwrap().samples().map(Result::unwrap).collect();
    let is_loud = |block: &&[i16]| block.iter().any(|sample| sample.unsigned_abs() > 300);
    samples.chunks(480).filter(is_loud).count() as f64 / 100.0
}

#[test]
fn a_demo_carries_speech_over_the_emulated_links_and_says_how() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("detour.toml"), DETOUR).unwrap();
    let output =
        turnwise().args(["demo", "detour.toml", "--out", "heard"]).current_dir(&folder).output().unwrap();
    let (report, progress) =
        (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    println!("{progress}{report}");
    assert!(output.status.success() && progress.contains("west speaks"));

    let rows = report.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let rows: Vec<_> = rows.filter(|row| row.first() == Some(&"east")).collect();
    assert_eq!(rows[0], ["east", "direct", "-", "via", "hub"]);
    assert_eq!(rows[1][1], "100%");
    assert!(rows[1][2].parse::<f64>().unwrap() > 120.0, "nothing is faster than the links");
    assert!(!report.contains("spare"));

    let heard = |site: &str| speech_s(&folder.path().join(format!("heard/{site}.heard.wav")));
    assert!(heard("east") > 1.0 && heard("west") > 1.0 && heard("hub") > heard("east") + 1.0);
    assert_eq!(heard("spare"), 0.0);
    super::report::assert_private(&folder.path().join("heard"));
    let turns = fs::read_to_string(folder.path().join("heard/turns.csv")).unwrap();
    assert!(turns.lines().map(|line| line.split(',').next().unwrap()).eq(["speaker", "east", "west"]));
}

#[test]
fn a_demo_heeds_added_delay_noise_and_blocked_udp() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = r#"
        sites = ["hub", "east", "west"]
        without_udp = ["west"]
        delay_ms = [[0, 100, 100], [100, 0, 5], [100, 5, 0]]
        conversation = { order = ["east"] }
        link = [{ from = "hub", to = "west", delay_ms = 150 }]
        noise = [{ site = "west", kind = "chatter", level_db = -26, from_s = 0 }]
    "#;
    fs::write(folder.path().join("call.toml"), scenario).unwrap();
    let output = turnwise().args(["demo", "call.toml", "--out", "."]).current_dir(&folder).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    let west = report.lines().rfind(|line| line.trim_start().starts_with("west")).unwrap();
    let delay_ms: f64 = west.split_whitespace().nth(2).unwrap().parse().unwrap();
    assert!(delay_ms > 100.0 + 100.0 + 150.0, "{report}");
    assert!(speech_s(&folder.path().join("east.heard.wav")) > 1.0, "east hears only west's room");
}

#[test]
fn talkers_who_wait_for_silence_refuse_noisy_rooms() {
    for command in ["demo --join noisy-rooms", "lab testbed --scenario noisy-rooms services"] {
        assert!(failure(turnwise().args(command.split(' '))).contains("[[noise]] or [[echo]]"), "{command}");
    }
}

#[test]
fn a_demo_that_is_interrupted_keeps_what_was_heard() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Process::spawn("demo", turnwise().arg("demo").current_dir(&folder).stdout(Stdio::null()));
    demo.logged("frankfurt speaks");
    demo.signal("INT");
    assert!(demo.wait().success());
    assert!(speech_s(&folder.path().join("turnwise-demo/frankfurt.heard.wav")) > 0.5);
}

#[test]
fn a_demo_that_could_not_be_saved_does_not_start() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(failure(turnwise().args(["demo", "--out"]).arg(file.path())).contains("choose another --out"));
}
