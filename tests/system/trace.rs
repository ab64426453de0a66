//! `turnwise lab trace`, run as a user runs it.

use std::fs;
use std::path::Path;
use std::process::Output;

use serde_json::Value;

use crate::harness::turnwise;

const PING: &str = "\
[100.040] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=63 time=40.0 ms
[100.090] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=63 time=70.0 ms
[100.110] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=63 time=50.0 ms
";

fn trace(folder: &Path, arguments: &[&str]) -> Output {
    turnwise().current_dir(folder).args(["lab", "trace"]).args(arguments).output().unwrap()
}

#[test]
fn a_ping_log_is_summed_up_as_it_is_and_halved_only_on_request_and_only_once() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("ping.txt"), PING).unwrap();

    let summary: Value = serde_json::from_slice(&trace(folder, &["ping.txt", "--json"]).stdout).unwrap();
    assert_eq!(summary["packets"], 4);
    assert_eq!(summary["loss_percent"], 25.0);
    assert_eq!(summary["median_ms"], 50.0);

    assert!(trace(folder, &["ping.txt", "--halve", "--out", "half.txt"]).status.success());
    assert_eq!(
        fs::read_to_string(folder.join("half.txt")).unwrap(),
        "# one-way\n# period_ms=20\n20\n35\n-1\n25\n"
    );
    super::report::assert_private(&folder.join("half.txt"));
    assert_eq!(trace(folder, &["half.txt", "--halve"]).status.code(), Some(1));
}

#[test]
fn the_original_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let original = folder.path().join("ping.txt");
    fs::write(&original, PING).unwrap();
    assert_eq!(trace(folder.path(), &["ping.txt", "--out", "./ping.txt"]).status.code(), Some(1));
    assert_eq!(fs::read_to_string(original).unwrap(), PING);
}

#[test]
fn another_file_in_the_way_is_kept_and_the_same_trace_is_not_kept_twice() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::write(at("ping.txt"), PING).unwrap();
    fs::write(at("home.txt"), "31\n").unwrap();
    for _ in 0..2 {
        assert!(trace(folder.path(), &["ping.txt", "--out", "home.txt"]).status.success());
    }
    assert_eq!(fs::read_to_string(at("home.txt.earlier.1")).unwrap(), "31\n");
    assert!(
        fs::read_to_string(at("home.txt")).unwrap().starts_with("# round-trip")
            && !at("home.txt.earlier.2").exists()
    );
}

#[test]
fn a_period_is_called_assumed_until_it_is_set_and_mahimahis_times_are_called_what_they_are() {
    let folder = tempfile::tempdir().unwrap();
    let printed = |arguments: &[&str]| String::from_utf8(trace(folder.path(), arguments).stdout).unwrap();
    fs::write(folder.path().join("ping.txt"), PING.replace("[100.", "[at ")).unwrap();
    assert!(
        printed(&["ping.txt"])
            .contains("1000.0 ms for 4.0 s (the period is assumed; set it with --period-ms)")
    );
    assert!(printed(&["ping.txt", "--period-ms", "50"]).contains("50.0 ms for 0.2 s\n"));

    fs::write(folder.path().join("steady.down"), "1\n").unwrap();
    let report = printed(&["steady.down"]);
    assert!(report.contains("Mahimahi") && report.contains("12000 kbit/s"), "{report}");
}

#[test]
fn a_files_name_cannot_turn_a_message_around() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a\u{202e}"), PING).unwrap();
    let output = trace(folder.path(), &["a\u{202e}", "--out", "a\u{202e}"]);
    assert!(String::from_utf8_lossy(&output.stderr).starts_with("turnwise: a\\u{202e}: --out would"));
}
