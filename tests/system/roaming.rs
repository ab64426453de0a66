//! Links that break and come back, and networks with something missing.

use crate::harness::{DIRECT, Internet, Namespace, failure, hear_each_other, plug};

const NAMED: [&str; 2] = ["--listen=[::]:7400", "--public-address=calls.test:7400"];

#[test]
fn a_node_with_ipv6_too_links_directly_with_one_that_has_only_ipv4() {
    let Some(mut internet) = Internet::with_coordinator(&NAMED) else { return };
    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    laptops[0].run(&format!(
        "ip link add six type veth peer name six netns {}; ip link set six up; ip address add 2001:db8::10/64 dev six nodad",
        internet.switch.name
    ));
    internet.switch.run("ip link set six master lan up");
    laptops.iter().for_each(|laptop| laptop.etc("hosts", "2001:db8::1 calls.test\n203.0.113.1 calls.test\n"));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    internet.coordinator.process.kill();
    hear_each_other(&oslo, &lima);
}

#[test]
fn two_on_one_lan_link_again_after_each_break_with_the_coordinator_away() {
    let Some(mut internet) = Internet::new() else { return };
    let home = internet.home(10, "");
    let laptops = [2, 3].map(|host| home.laptop(host));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    internet.coordinator.process.kill();
    for breaks in 1..=2 {
        home.router.run("ip link set port3 nomaster");
        oslo.process.logged_times("left name=\"lima\"", breaks);
        oslo.process.logged_times("cut off from the call", breaks);
        home.router.run("ip link set port3 master lan");
        oslo.process.logged_times(DIRECT, breaks + 1);
        hear_each_other(&oslo, &lima);
    }
}

#[test]
fn a_laptop_roams_without_dns_and_claims_no_deprecated_address() {
    let Some(internet) = Internet::with_coordinator(&NAMED) else { return };
    let laptop = Namespace::new();
    plug(&laptop, &internet.switch, 10);
    laptop.run(
        "ip address add 203.0.113.10/24 dev uplink; ip address add 2001:db8::a/64 dev uplink nodad
         ip address add 2001:db8::dead/64 dev uplink nodad preferred_lft 0",
    );
    laptop.etc("hosts", "203.0.113.1 calls.test\n");
    laptop.etc("resolv.conf", "nameserver 203.0.113.99\n");
    let oslo = internet.join(&laptop, "oslo");
    laptop.etc("hosts", "\n");
    laptop.run("ip -4 address flush dev uplink; ip address add 203.0.113.11/24 dev uplink");
    internet.coordinator.process.logged("address=203.0.113.11:");

    // A neighbour with only IPv6 has the claims alone to go by.
    let other = Namespace::new();
    plug(&other, &internet.switch, 20);
    other.run(
        "ip address add 2001:db8::b/64 dev uplink nodad
         nft 'add table ip6 t; add chain ip6 t o { type filter hook output priority 0; }
              add rule ip6 t o ip6 daddr 2001:db8::dead counter'",
    );
    other.etc("hosts", "2001:db8::1 calls.test\n");
    let lima = internet.join(&other, "lima");
    lima.process.logged(DIRECT);
    hear_each_other(&oslo, &lima);
    assert!(other.run("nft list table ip6 t").contains("packets 0 "));
}

#[test]
fn a_failed_join_names_the_fault_of_this_machine() {
    let Some(internet) = Internet::with_coordinator(&NAMED) else { return };
    internet.switch.run(
        "nft 'add table inet t; add chain inet t i { type filter hook input priority 0; }
              add rule inet t i udp dport 53 drop; add rule inet t i tcp dport 7400 drop'",
    );
    let known = "203.0.113.1 calls.test\n";
    let cases = [
        (10, "", "true", "no DNS server answers"),
        (11, known, "ip link set uplink mtu 1200", "too long"),
        (12, known, "ip link set uplink down", "unreachable"),
    ];
    std::thread::scope(|scope| {
        for (host, hosts, fault, cause) in cases {
            let (laptop, invite) = (Namespace::new(), internet.coordinator.invite.to_string());
            plug(&laptop, &internet.switch, host);
            laptop.run(&format!("ip address add 203.0.113.{host}/24 dev uplink; {fault}"));
            laptop.etc("hosts", hosts);
            laptop.etc("resolv.conf", "nameserver 203.0.113.1\n");
            scope.spawn(move || {
                let line =
                    failure(laptop.turnwise().args(["join", &invite, "--input=none", "--output=none"]));
                assert!(line.contains(cause), "{line}");
            });
        }
    });
}
