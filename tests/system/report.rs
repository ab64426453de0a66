//! What `lab run --out` leaves, and its report in a real browser.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Browser, failure, turnwise, wait_for};

/// Markup, as far as a site's name can hold it, and a file's.
pub(super) const SITE: &str = "&lt;b&gt; & 'São'";
const NAME: &str = if cfg!(unix) { "<!--<script>" } else { "call" };

/// A short call of three sites, in which the first loses much of what the second says.
pub(super) fn scenario(folder: &Path, name: &str) -> PathBuf {
    let path = folder.join(format!("{name}.toml"));
    let text = format!(
        r#"sites = ["Berlin", "Lagos", "{SITE}"]
        delay_ms = [[0, 60, 100], [60, 0, 190], [100, 190, 0]]
        conversation.order = ["Berlin", "Lagos", "{SITE}", "Berlin", "Lagos"]
        link = [{{ from = "Lagos", to = "*", loss_percent = 25, burst = 2 }}]"#
    );
    fs::write(&path, text).unwrap();
    path
}

/// Gives the line of JSON of each run.
pub(super) fn hold(scenarios: &[PathBuf], out: &Path, flags: &[&str]) -> Vec<Value> {
    let output = turnwise()
        .args(["lab", "run", "--json"])
        .args(scenarios)
        .arg("--out")
        .arg(out)
        .args(flags)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

/// Nobody else may read this file, or this folder and all that it holds.
#[track_caller]
pub(super) fn assert_private(path: &Path) {
    use std::os::unix::fs::PermissionsExt;
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    fs::read_dir(path).into_iter().flatten().for_each(|entry| assert_private(&entry.unwrap().path()));
}

#[test]
fn one_command_runs_and_draws_each_papers_comparison() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("papers.html");
    let command = turnwise()
        .args(["lab", "papers", "five-cities", "bursty-path", "--json", "--out"])
        .arg(&page)
        .output();
    let lines = String::from_utf8(command.unwrap().stdout).unwrap();
    let findings =
        Vec::from_iter(lines.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()));
    let first_measure =
        |paper: usize, method: usize| findings[paper]["measures"][0][1][method].as_f64().unwrap();
    assert!(findings.len() == 4 && first_measure(0, 4) < first_measure(0, 1), "{lines}");
    if let Some(browser) = Browser::start() {
        browser.open(&format!("file://{}", page.display()));
        assert_eq!(browser.texts(".bar").len(), 2 * 5 + 2 * 4 + 6 + 4);
    }
}

#[test]
fn the_same_runs_give_the_same_report_and_each_keeps_its_own_folder() {
    let folder = TempDir::new().unwrap();
    let call = [scenario(folder.path(), "call")];
    let [one, two, bare] = ["one", "two", "bare"].map(|name| folder.path().join(name));
    let runs = hold(&call, &one, &["--playout", "gong,gong"]);
    hold(&call, &two, &["--playout", "gong,gong"]);
    hold(&call, &bare, &["--no-report"]);

    assert!(fs::read(one.join("report.html")).unwrap() == fs::read(two.join("report.html")).unwrap());
    assert!(["run", "run-2"].iter().all(|run| one.join(run).join("Lagos.heard.wav").exists()));
    assert_private(&one);
    assert!(bare.join("run.json").exists() && !bare.join("report.html").exists());
    assert_eq!(json!([runs[0]["listeners_prefer"], runs[1]["listeners_prefer"]]), json!([null, "neither"]));
}

#[test]
fn new_runs_neither_replace_earlier_ones_nor_mix_with_them() {
    let folder = TempDir::new().unwrap();
    let (call, out) = ([scenario(folder.path(), "call")], folder.path().join("out"));
    let listing = |path: &str| {
        let names = fs::read_dir(out.join(path)).unwrap().map(|entry| entry.unwrap().file_name());
        let mut names = Vec::from_iter(names.map(|name| name.into_string().unwrap()));
        names.sort();
        names
    };
    hold(&call, &out.join("apart"), &["--no-report"]);
    for _ in 0..2 {
        hold(&call, &out, &["--playout", "fixed,gong"]);
        assert_eq!(listing(""), ["apart", "fixed", "gong", "report.html"]);
    }
    let gong = fs::read(out.join("gong/Berlin.heard.wav")).unwrap();

    hold(&call, &out, &["--playout", "fixed,auto", "--no-report"]);
    assert_eq!(listing(""), ["apart", "auto", "earlier.1", "fixed"]);
    assert_eq!(listing("earlier.1"), ["gong", "report.html"]);
    assert!(fs::read(out.join("earlier.1/gong/Berlin.heard.wav")).unwrap() == gong);

    hold(&call, &out, &["--playout", "gong", "--no-report"]);
    hold(&call, &out, &["--no-report"]);
    assert_eq!(listing("earlier.2"), ["auto", "fixed"]);
    assert!(fs::read(out.join("earlier.3/Berlin.heard.wav")).unwrap() == gong);
    assert!(fs::read(out.join("Berlin.heard.wav")).unwrap() != gong);
}

#[test]
fn the_papers_page_is_not_written_over_a_scenario() {
    let folder = TempDir::new().unwrap();
    let call = scenario(folder.path(), "call");
    let text = fs::read(&call).unwrap();
    let refusal = failure(turnwise().args(["lab", "papers"]).arg(&call).arg("--out").arg(&call));
    assert!(refusal.contains("part of a scenario") && fs::read(&call).unwrap() == text, "{refusal}");
}

#[test]
fn the_report_draws_and_plays_the_run_that_is_chosen() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let runs = hold(&[scenario(folder.path(), NAME)], folder.path(), &["--repair", "off,auto"]);
    assert_eq!(runs[1]["listeners_prefer"], "this", "{}", runs[1]);
    browser.open(&format!("file://{}", folder.path().join("report.html").display()));

    browser.shows("#figures td:first-child", &[NAME, NAME]);
    assert!(browser.texts("#figures td:last-child")[1].starts_with("prefer this"));
    assert_eq!(browser.texts("figcaption"), ["Berlin", "Lagos", SITE]);
    assert_eq!(browser.texts("#speaker :checked"), ["Lagos"], "the worst is shown first");
    for (selector, count) in
        [("#tradeoff circle", 2), ("#overlay .site", 3), ("#mos button", 6), ("#turns .heard", 10)]
    {
        assert_eq!(browser.texts(selector).len(), count, "{selector}");
    }

    let frames = |fate: &str| -> u32 {
        browser.texts(&format!("#legend .{fate}"))[0].split(' ').next().unwrap().parse().unwrap()
    };
    let lost = frames("lost");
    assert!(lost > 20 && frames("repaired") == 0);
    browser.click("#figures tbody tr:last-child");
    assert!(frames("lost") < lost && frames("repaired") > 0);
    browser.picture("report");

    browser.run("const audio = document.querySelector('audio'); audio.muted = true; audio.play()");
    wait_for("the recording to play", || {
        browser.run("return document.querySelector('audio').currentTime").as_f64().filter(|&at| at > 0.2)
    });
    assert_eq!(browser.errors(), "");
}
