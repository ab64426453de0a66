//! `turnwise plan`, run as a user would.

use std::process::Output;

use serde_json::{Value, json};

use crate::harness::turnwise;

/// Round trips. Cairo lies on a shorter way between the other two, and nobody has measured Oslo.
const MATRIX: &str =
    "site,Lisbon,Cairo,Delhi,Oslo\nLisbon,0,60,200,\nCairo,60,0,80,\nDelhi,200,80,0,\nOslo,,,,0\n";

fn plan(args: &[&str]) -> Output {
    plan_of(MATRIX, args)
}

fn plan_of(matrix: &str, args: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("matrix.csv");
    std::fs::write(&path, matrix).unwrap();
    turnwise().arg("plan").arg(path).args(args).output().unwrap()
}

#[test]
fn json_gives_each_speakers_tree_and_the_one_way_delays() {
    let output = plan(&["--round-trip", "--sites", "lisbon,Cairo,Delhi", "--json"]);
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(printed["trees"]["Lisbon"], json!({"Cairo": "Lisbon", "Delhi": "Cairo"}));
    assert_eq!([&printed["worst_ms"], &printed["bound_worst_ms"]], [70.0, 70.0]);
    assert!(output.stderr.is_empty());
}

#[test]
fn a_site_out_of_reach_is_named_and_the_others_are_still_planned() {
    let output = plan(&["--dot"]);
    assert!(String::from_utf8_lossy(&output.stdout).contains("80 ms: Lisbon, Cairo"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("no path joins Lisbon and Oslo"));
}

#[test]
fn a_wrong_site_fails_and_a_wrong_option_is_wrong_usage() {
    for (args, status, message) in [
        (["--sites", "Lisbon,Lima"], 1, "no site \"Lima\""),
        (["--sites", "Lisbon,lisbon"], 1, "twice"),
        (["--sites", "Lisbon,Oslo"], 1, "no delay between any two"),
        (["--planner", "ring"], 2, "mesh, star, greedy, trees"),
        (["--fan-out", "0"], 2, "--fan-out"),
    ] {
        let output = plan(&args);
        assert_eq!(output.status.code(), Some(status));
        assert!(String::from_utf8_lossy(&output.stderr).contains(message), "{args:?}");
    }
}

#[test]
fn a_triangle_is_mirrored_and_a_warning_cannot_turn_the_text_around() {
    let output = plan_of(",a,b\na,0,60\nb,60,0\nc\u{202e},70,90\n", &["--json", "--planner", "mesh"]);
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["worst_ms"], 90.0);
    assert!(String::from_utf8_lossy(&output.stderr).contains("but not both: c\\u{202e};"));
}
