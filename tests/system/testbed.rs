//! What is in `deploy/`, on real containers and a real Prometheus.

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Output};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::harness::{Coordinator, Participant, can_run, hear_each_other, http_get, turnwise};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SITES: [&str; 5] = ["oslo", "lima", "São Paulo", "perth", "pune"];
const SCENARIO: &str = r#"
    sites = ["oslo", "lima", "São Paulo", "perth", "pune", "cape"]
    relays = ["cape"]
    without_udp = ["pune"]
    matrix = "../delays.csv"
    conversation.order = ["oslo", "lima", "São Paulo", "perth", "pune"]
    conversation.voices = ["my voice", "my voice", "my voice", "my voice", "my voice", "my voice/00.opus"]
    link = [{ from = "lima", to = "*", loss_percent = 5 }, { from = "oslo", to = "lima", trace = "trace.txt" }]
"#;
const DELAYS: &str = "\
    ,oslo,lima,São Paulo,perth,pune,cape\n\
    oslo,0,90,80,120,70,110\n\
    lima,90,0,40,230,150,60\n\
    São Paulo,80,40,0,240,150,50\n\
    perth,120,230,240,0,60,50\n\
    pune,70,150,150,60,0,80\n\
    cape,110,60,50,50,80,0\n";
/// Several rounds of the talk.
const TESTBED_WAIT_LIMIT: Duration = Duration::from_secs(90);
/// A second of speech: more than can have been on its way.
const FRAMES: u64 = 50;

/// Runs a shell script in the checkout, with `$1` and so on.
fn shell(script: &str, arguments: &[&str]) -> Output {
    let mut command = Command::new("bash");
    command.args(["-eo", "pipefail", "-c", script, "-"]).args(arguments).current_dir(ROOT);
    command
        .env("TURNWISE_TESTBED", format!("turnwise-test-{}", std::process::id()))
        .env("TURNWISE_BINARY", env!("CARGO_BIN_EXE_turnwise"))
        .envs([("TURNWISE_PAGE_PORT", ""), ("TURNWISE_PROMETHEUS_PORT", "")]);
    command.output().unwrap()
}

#[track_caller]
fn succeed(script: &str, arguments: &[&str]) -> String {
    let Output { status, stdout, stderr } = shell(script, arguments);
    let printed = String::from_utf8(stdout).unwrap();
    assert!(status.success(), "{script} {arguments:?}\n{printed}{}", String::from_utf8_lossy(&stderr));
    printed
}

/// Asks once a second, since each question starts a container.
#[track_caller]
fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < TESTBED_WAIT_LIMIT, "waited in vain until {what}");
        sleep(Duration::from_secs(1));
    }
    println!("{what}, after {:.0?}", start.elapsed());
}

/// Takes the testbed down, however the test ends.
struct Down;

impl Drop for Down {
    fn drop(&mut self) {
        let last_words = "scripts/testbed status; scripts/testbed report || true; scripts/testbed down";
        let output = shell(&format!("set +e; {last_words}"), &[]);
        println!("{}", String::from_utf8_lossy(&output.stdout));
    }
}

struct Report(Vec<Value>);

impl Report {
    fn now() -> Self {
        Self(serde_json::from_str(&succeed("scripts/testbed report --json", &[])).unwrap())
    }

    fn site(&self, name: &str) -> &Value {
        self.0.iter().find(|site| site["site"] == name).unwrap()
    }

    fn hearing(&self, speaker: &str, listener: &str) -> &Value {
        let hears = self.site(listener)["hears"].as_array().unwrap();
        hears.iter().find(|heard| heard["speaker"] == speaker).unwrap_or(&Value::Null)
    }

    fn is_direct(&self, speaker: &str, listener: &str) -> bool {
        let hearing = self.hearing(speaker, listener);
        hearing["via"] == speaker && hearing["tunnelled"] == false
    }
}

#[track_caller]
fn until_all_hear_each_other(sites: &[&str]) {
    let played = |report: &Report, (a, b)| report.hearing(a, b)["played"].as_u64().unwrap_or(0);
    let pairs = || sites.iter().flat_map(|&a| sites.iter().map(move |&b| (a, b))).filter(|(a, b)| a != b);
    let before = Report::now();
    until(&format!("{sites:?} hear each other"), || {
        let now = Report::now();
        pairs().all(|pair| played(&now, pair) > played(&before, pair) + FRAMES)
    });
}

/// The values of a query's series.
fn query(prometheus: SocketAddr, expression: &str) -> Vec<f64> {
    let escaped: String = expression.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let (status, body) = http_get(prometheus, &format!("/api/v1/query?query={escaped}"));
    assert_eq!(status, 200, "{expression}: {body}");
    let answer: Value = serde_json::from_str(&body).unwrap();
    let series = answer["data"]["result"].as_array().unwrap();
    series.iter().map(|series| series["value"][1].as_str().unwrap().parse().unwrap()).collect()
}

/// Every query of the dashboard, with its variables filled in as Grafana would.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(include_str!("../../deploy/grafana/turnwise.json")).unwrap();
    let list = |value: &Value| value.as_array().unwrap().clone();
    let targets = list(&dashboard["panels"]).into_iter().flat_map(|panel| list(&panel["targets"]));
    let filled = |query: &str| query.replace("$__rate_interval", "5m").replace("$node", ".*");
    let panels = targets.map(|target| filled(target["expr"].as_str().unwrap()));
    let menus = list(&dashboard["templating"]["list"]).into_iter().filter_map(|variable| {
        Some(variable["query"].as_str()?.strip_prefix("label_values(")?.split_once(',')?.0.to_owned())
    });
    panels.chain(menus).collect()
}

#[test]
fn a_call_among_containers_is_watched_and_outlives_a_cut_and_a_kill() {
    if !can_run(
        shell("docker info && hash prometheus promtool", &[]).status.success(),
        "Docker and Prometheus",
    ) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let scenario = folder.path().join("calls/four.toml");
    fs::create_dir(scenario.parent().unwrap()).unwrap();
    fs::write(&scenario, SCENARIO).unwrap();
    fs::write(folder.path().join("delays.csv"), DELAYS).unwrap();
    let private = r#"cp -R lab/speech/alto "$1/calls/my voice"; cd "$1"; printf '20\n21\n' >calls/trace.txt
                     touch diary.txt calls/diary.txt; chmod -R go= ."#;
    succeed(private, &[folder.path().to_str().unwrap()]);

    let _down = Down;
    let status = succeed(r#"scripts/testbed up "$1""#, &[scenario.to_str().unwrap()]);
    assert_eq!(status.matches("(healthy)").count(), SITES.len() + 3, "{status}");
    let oslo = r#"docker ps --quiet --filter "label=com.docker.compose.project=$TURNWISE_TESTBED" \
                      --filter label=com.docker.compose.service=oslo"#;
    let seen = succeed(r#"docker cp "$1:/scenario" - | tar -t"#, &[succeed(oslo, &[]).trim()]);
    assert!(seen.contains("calls/trace.txt") && !seen.contains("diary"), "{seen}");
    let address = |of: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(of)).unwrap();
        line.trim().trim_start_matches("http://").trim_end_matches('/').parse::<SocketAddr>().unwrap()
    };
    let (prometheus, page) = (address("Prometheus:"), address("Live page:"));
    assert!(prometheus.ip().is_loopback() && page.ip().is_loopback());
    assert_eq!(
        succeed(r#"docker inspect --format '{{.Config.User}}' "$TURNWISE_TESTBED""#, &[]),
        "65532:65532\n"
    );

    // With a flag that moves the port, and no way to write but to memory.
    let moved = r#"id=$(docker run --detach --rm --read-only --network none --tmpfs /var/lib/turnwise:uid=65532 \
                       "$TURNWISE_TESTBED" coordinator --http 0); trap 'docker kill $id' EXIT
                   timeout 40 sh -c "until docker exec $id turnwise health; do sleep 1; done"
                   docker cp "$id:/usr/share/doc/turnwise/copyright" - | tar -xO"#;
    assert_has_the_licences(&succeed(moved, &[]));

    until_all_hear_each_other(&SITES);
    assert!(Report::now().hearing("perth", "oslo")["delay_ms"].as_f64().unwrap() > 120.0);
    let pune = Report::now().hearing("oslo", "pune").clone();
    assert!(pune["tunnelled"] == true && pune["delay_ms"].as_f64().unwrap() > 70.0, "{pune}");
    until("the regional relay is used", || {
        query(prometheus, "turnwise_relay_rooms") == [1.0]
            && Report::now().hearing("São Paulo", "perth")["via"] == "cape"
    });
    assert_eq!(query(prometheus, "turnwise_nodes_over_tcp"), [1.0]);
    until("every target is up", || query(prometheus, "up") == [1.0; SITES.len() + 2]);
    succeed(r#"promtool check metrics <<<"$1""#, &[http_get(page, "/metrics").1.trim_end()]);

    until("lima is heard directly", || Report::now().is_direct("lima", "São Paulo"));
    succeed("scripts/testbed cut lima 'São Paulo'", &[]);
    until("lima is heard by a detour", || !Report::now().is_direct("lima", "São Paulo"));
    until_all_hear_each_other(&SITES);
    succeed("scripts/testbed heal", &[]);
    until("lima is heard directly again", || Report::now().is_direct("lima", "São Paulo"));

    for expression in dashboard_queries() {
        let numbers = format!("count(({expression}) > -Inf)");
        until(&format!("{expression} has data"), || !query(prometheus, &numbers).is_empty());
    }

    let mistake = shell("scripts/testbed kill paris", &[]);
    assert!(!mistake.status.success() && String::from_utf8_lossy(&mistake.stderr).contains("oslo, lima"));
    succeed("scripts/testbed kill 'São Paulo'", &[]);
    until("São Paulo has stopped", || Report::now().site("São Paulo")["running"] == false);
    until_all_hear_each_other(&["oslo", "lima", "perth"]);
    until("Prometheus misses it", || query(prometheus, "up{instance='São Paulo'}") == [0.0]);
}

#[test]
fn plain_compose_starts_each_site_of_its_scenario() {
    let services =
        turnwise().args(["lab", "testbed", "--scenario=regions", "services"]).output().unwrap().stdout;
    let line = |service| format!("  {service}: {{<<: *site, command: [{service}]}}\n");
    let sites: String = str::from_utf8(&services).unwrap().lines().map(line).collect();
    assert!(
        include_str!("../../deploy/compose.yaml").ends_with(&format!("# The sites.\n{sites}")),
        "{sites}"
    );
}

/// Those of a crate, of C code, of model weights and of the built-in speech.
#[track_caller]
fn assert_has_the_licences(text: &str) {
    for part in [
        "quinn v",
        "Mozilla Public License",
        "opus/COPYING",
        "aws-lc/LICENSE",
        "nnnoiseless",
        "Jean-Marc Valin",
        "lab/speech",
    ] {
        assert!(text.contains(part), "{part} is missing");
    }
}

#[test]
fn the_debian_package_holds_its_units_manual_and_licences_and_a_program_that_needs_no_checkout() {
    if !can_run(shell("hash dpkg-shlibdeps", &[]).status.success(), "dpkg-dev") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let script =
        r#"deb=$(scripts/package "$1"); dpkg-deb --vextract "$deb" "$1"; dpkg-deb --field "$deb" Depends"#;
    let listing = succeed(script, &[folder.path().to_str().unwrap()]);
    let parts = [
        "turnwise-coordinator.service",
        "turnwise-relay.service",
        "turnwise-demo.1.gz",
        "_turnwise",
        "libc6 (>=",
    ];
    assert!(parts.iter().all(|part| listing.contains(part)), "{listing}");
    assert_has_the_licences(
        &fs::read_to_string(folder.path().join("usr/share/doc/turnwise/copyright")).unwrap(),
    );

    let installed = || {
        let mut command = Command::new(folder.path().join("usr/bin/turnwise"));
        command.current_dir("/").env_clear().env("TURNWISE_KEY_DIR", "/dev/null");
        command
    };
    let coordinator = Coordinator::start_with(installed(), &["--listen=127.0.0.1:0"]);
    let page = http_get(coordinator.invite.coordinators[0].parse().unwrap(), "/");
    assert!(page.0 == 200 && page.1.contains(r#"name="name""#), "{page:?}");
    let invite = coordinator.invite.to_string();
    let [oslo, lima] = ["oslo", "lima"]
        .map(|name| Participant::start(name, installed().args(["join", &invite, "--name", name])));
    hear_each_other(&oslo, &lima);
}
