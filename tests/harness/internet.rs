//! A small internet of network namespaces: a switch, a coordinator, and homes behind the kernel's own NAT.

use super::{Coordinator, Namespace, Participant};

pub(crate) const DIRECT: &str = "linked directly";
pub(crate) const TUNNELLED: &str = "linked through the coordinator";

/// One switch, with a coordinator on it.
pub(crate) struct Internet {
    pub(crate) coordinator: Coordinator,
    pub(crate) switch: Namespace,
}

/// A router, at 203.0.113.N outside and 192.168.N.1 inside, that lets in only answers.
pub(crate) struct Home {
    pub(crate) router: Namespace,
    number: u8,
}

impl Internet {
    pub(crate) fn new() -> Option<Self> {
        Self::with_coordinator(&["--listen=203.0.113.1:7400"])
    }

    pub(crate) fn with_coordinator(flags: &[&str]) -> Option<Self> {
        let switch = Namespace::first()?;
        switch.run(
            "ip link add lan type bridge; ip link set lan up
             ip address add 203.0.113.1/24 dev lan; ip address add 2001:db8::1/64 dev lan nodad",
        );
        Some(Self { coordinator: Coordinator::start_with(switch.turnwise(), flags), switch })
    }

    /// `ports` is empty for a router that keeps ports, or `fully-random`.
    pub(crate) fn home(&self, number: u8, ports: &str) -> Home {
        let router = Namespace::new();
        plug(&router, &self.switch, number);
        router.run(&format!(
            "ip address add 203.0.113.{number}/24 dev uplink; ip route add default via 203.0.113.1
             ip link add lan type bridge; ip link set lan up; ip address add 192.168.{number}.1/24 dev lan
             echo 1 > /proc/sys/net/ipv4/ip_forward
             nft 'add table ip home
                  add chain ip home out {{ type nat hook postrouting priority 100; }}
                  add rule ip home out oifname uplink masquerade {ports}
                  add chain ip home in {{ type filter hook input priority 0; policy drop; }}
                  add chain ip home through {{ type filter hook forward priority 0; }}
                  add rule ip home through iifname uplink ct state new drop'"
        ));
        Home { router, number }
    }

    pub(crate) fn join(&self, laptop: &Namespace, name: &str) -> Participant {
        let invite = self.coordinator.invite.to_string();
        Participant::start(name, laptop.turnwise().args(["join", &invite, "--name", name]))
    }
}

impl Home {
    pub(crate) fn laptop(&self, host: u8) -> Namespace {
        let laptop = Namespace::new();
        self.connect(&laptop, host);
        laptop
    }

    pub(crate) fn connect(&self, laptop: &Namespace, host: u8) {
        plug(laptop, &self.router, host);
        let network = format!("192.168.{}", self.number);
        laptop.run(&format!(
            "ip address add {network}.{host}/24 dev uplink; ip route add default via {network}.1"
        ));
    }
}

/// Runs a cable from one machine's `uplink` to the other's switch.
pub(crate) fn plug(machine: &Namespace, switch: &Namespace, port: u8) {
    machine.run(&format!(
        "ip link add uplink type veth peer name port{port} netns {}; ip link set uplink up",
        switch.name
    ));
    switch.run(&format!("ip link set port{port} master lan up"));
}
