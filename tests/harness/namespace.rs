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

    /// Runs the calling test again, whole, on a machine of its own at 203.0.113.1, where it may change the firewall
    /// and no browser can call home. True there, and false here once that run has passed or been skipped.
    pub(crate) fn is_around_this_test() -> bool {
        const MARK: &str = "TURNWISE_TEST_IS_ALONE";
        if std::env::var_os(MARK).is_some() {
            return true;
        }
        let Some(machine) = Self::first() else { return false };
        // An IPv6 address would come a second later, and Chromium drops its requests at any change of network.
        machine.run(
            "ip link add uplink type veth peer name far
            for end in uplink far; do ip link set $end addrgenmode none; ip link set $end up; done
            ip address add 203.0.113.1/24 dev uplink; ip route add default via 203.0.113.254",
        );
        machine.etc("hosts", "127.0.0.1 localhost\n203.0.113.1 calls.test\n");
        let (program, test) =
            (std::env::current_exe().unwrap(), std::thread::current().name().unwrap().to_owned());
        let output = machine
            .command(program.to_str().unwrap())
            .args(["--exact", &test, "--nocapture"])
            .env(MARK, "1")
            .output()
            .unwrap();
        let (report, log) =
            (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        print!("{report}{log}");
        assert!(output.status.success() && report.contains(" 1 passed"));
        false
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
