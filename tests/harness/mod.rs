//! Real processes, and ways to wait for what they do. All end with the test, whose failure prints their logs.

mod browser;
#[cfg(all(feature = "devices", target_os = "linux"))]
mod card;
mod coordinator;
mod frames;
#[cfg(all(feature = "devices", target_os = "linux"))]
mod guest;
mod http;
mod internet;
mod namespace;
mod participant;
mod process;
mod puppet;
mod relay;
mod softphone;
mod tmux;
mod tones;

use std::io::Write;
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

pub(crate) use browser::{Brand, Browser};
#[cfg(all(feature = "devices", target_os = "linux"))]
pub(crate) use card::Card;
pub(crate) use coordinator::Coordinator;
pub(crate) use frames::Frames;
#[cfg(all(feature = "devices", target_os = "linux"))]
pub(crate) use guest::{Guest, coordinator_for_guests};
pub(crate) use http::{Response, request};
pub(crate) use internet::{DIRECT, Internet, TUNNELLED, plug};
pub(crate) use namespace::Namespace;
pub(crate) use participant::{Participant, hear_each_other, node};
pub(crate) use process::{Process, failure, turnwise};
pub(crate) use puppet::Puppet;
pub(crate) use relay::Relay;
pub(crate) use softphone::{Signalling, Softphone};
pub(crate) use tmux::Tmux;
pub(crate) use tones::{Ear, beep};

/// Long enough for a busy machine. No passing test waits it out.
pub(crate) const WAIT_LIMIT: Duration = Duration::from_secs(40);

/// Asks until there is an answer.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(start.elapsed() < WAIT_LIMIT, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Whether a test can run. If it cannot it is skipped, and says why; but in CI it fails.
pub(crate) fn can_run(able: bool, needs: &str) -> bool {
    if !able {
        assert!(std::env::var_os("CI").is_none(), "CI must run every test, and this one needs {needs}");
        // Written directly, since what a passing test prints is hidden.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        writeln!(std::io::stderr(), "skipped {test}: it needs {needs}").ok();
    }
    able
}

/// Runs a shell script, and gives what it printed.
#[track_caller]
pub(crate) fn shell(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Whether there is such a program.
pub(crate) fn is_installed(program: &str) -> bool {
    Command::new(program).arg("--version").output().is_ok()
}

/// A port on loopback that was free a moment ago, for a program that cannot be told to choose one.
pub(crate) fn free_port() -> u16 {
    // Below the ports that the system hands out, so that no other test's socket takes it meanwhile.
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok();
    std::iter::repeat_with(|| fastrand::u16(20_000..30_000)).find(is_free).unwrap()
}

/// The status and the body of a GET.
pub(crate) fn http_get(address: SocketAddr, path: &str) -> (u16, String) {
    let response = request(address, &format!("GET {path}"), &[], "");
    (response.status, response.body)
}

/// The value of a series, written with its labels as `/metrics` writes it.
pub(crate) fn metric(address: SocketAddr, series: &str) -> Option<f64> {
    http_get(address, "/metrics")
        .1
        .lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
