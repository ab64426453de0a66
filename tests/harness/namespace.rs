//! A network namespace: a machine with no way out but the cables that a test gives it.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::can_run;

pub(crate) struct Namespace {
    pub(crate) name: String,
}

impl Namespace {
    /// A first namespace, or none if the test must be skipped.
    pub(crate) fn first() -> Option<Self> {
        let probe =
            Command::new("unshare").args(["--net", "sh", "-c", "ip link && nft list ruleset"]).output();
        can_run(probe.is_ok_and(|probe| probe.status.success()), "root, iproute2 and nftables")
            .then(Self::new)
    }

    pub(crate) fn new() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("turnwise-test-{}-{}", std::process::id(), MADE.fetch_add(1, Relaxed));
        assert!(Command::new("ip").args(["netns", "add", &name]).status().unwrap().success());
        let namespace = Self { name };
        namespace.run("ip link set lo up");
        namespace
    }

    /// A command that runs the binary under test in here.
    pub(crate) fn turnwise(&self) -> Command {
        super::process::isolated(self.command(env!("CARGO_BIN_EXE_turnwise")))
    }

    /// Runs a shell script in here, and gives what it printed.
    #[track_caller]
    pub(crate) fn run(&self, script: &str) -> String {
        let output = self.command("sh").args(["-ec", script]).output().unwrap();
        assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Gives this machine a file of its own in `/etc`, such as `hosts`.
    pub(crate) fn etc(&self, file: &str, text: &str) {
        let folder = format!("/etc/netns/{}", self.name);
        std::fs::create_dir_all(&folder)
            .and_then(|()| std::fs::write(format!("{folder}/{file}"), text))
            .unwrap();
    }

    /// A command that runs a program in here.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name, program]);
        command
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        Command::new("ip").args(["netns", "delete", &self.name]).status().ok();
        std::fs::remove_dir_all(format!("/etc/netns/{}", self.name)).ok();
    }
}
