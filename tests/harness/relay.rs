//! A real regional relay.

use std::net::SocketAddr;

use super::{Coordinator, Process, metric, turnwise, wait_for};

pub(crate) struct Relay {
    pub(crate) process: Process,
}

impl Relay {
    /// Starts one with these flags, and waits until the coordinator knows that it has space.
    pub(crate) fn enrol(coordinator: &Coordinator, name: &str, flags: &[&str]) -> Self {
        let mut command = turnwise();
        command
            .args(["relay", &coordinator.new_invite(&["--relay"]), "--name", name, "--http=0"])
            .args(flags);
        let relay = Self { process: Process::spawn(name, command.env("TURNWISE_LISTEN", "127.0.0.1:0")) };
        wait_for("the relay to be listed", || {
            let listed = coordinator.api("GET /api/relays", "").json();
            listed
                .as_array()?
                .iter()
                .any(|relay| relay["name"] == name && relay["max_rooms"] != 0)
                .then_some(())
        });
        relay
    }

    pub(crate) fn http(&self) -> SocketAddr {
        self.process.logged(" http=").split(' ').next().unwrap().parse().unwrap()
    }

    pub(crate) fn metric(&self, name: &str) -> f64 {
        metric(self.http(), &format!("turnwise_relay_{name}")).unwrap()
    }
}
