//! Calls across home routers, in network namespaces with the kernel's own NAT.

use std::time::Instant;

use crate::harness::{DIRECT, Internet, Namespace, Participant, TUNNELLED, hear_each_other, plug, wait_for};

/// Makes a change at lima, after which both hear each other again with no connection having timed out.
fn outage(oslo: &Participant, lima: &Participant, change: impl FnOnce()) {
    hear_each_other(oslo, lima);
    change();
    let changed = Instant::now();
    oslo.talk(true);
    lima.talk(true);
    let gap = oslo.hears_speech(changed).max(lima.hears_speech(changed));
    println!("speech was back after {gap:.2?}");
    assert!(!oslo.process.log().contains("left") && !lima.process.log().contains("lost the coordinator"));
}

#[test]
fn two_nodes_behind_ordinary_nats_link_directly_even_over_an_mtu_of_1280() {
    let Some(mut internet) = Internet::new() else { return };
    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    for (home, port) in homes.iter().zip(["port10", "port20"]) {
        home.router.run("ip link set uplink mtu 1280; nft 'add chain ip home mute { type filter hook output priority 0; policy drop; }'");
        internet.switch.run(&format!("ip link set {port} mtu 1280"));
    }
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    lima.process.logged(DIRECT);
    internet.coordinator.process.kill();
    hear_each_other(&oslo, &lima);
}

#[test]
fn two_nodes_behind_port_randomizing_nats_talk_through_the_coordinator() {
    let Some(internet) = Internet::new() else { return };
    let homes = [10, 20].map(|number| internet.home(number, "fully-random"));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    hear_each_other(&oslo, &lima);
    oslo.process.logged(TUNNELLED);
    assert!(!oslo.process.log().contains(DIRECT));
}

#[test]
fn a_tunnelled_link_becomes_direct_once_it_can() {
    let Some(internet) = Internet::new() else { return };
    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    homes[0].router.run("nft insert rule ip home through ip daddr 203.0.113.20 drop");
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    hear_each_other(&oslo, &lima);
    oslo.process.logged(TUNNELLED);
    homes[0].router.run("nft flush chain ip home through");
    oslo.process.logged(DIRECT);
}

#[test]
fn two_nodes_behind_one_router_link_by_their_local_addresses() {
    let Some(internet) = Internet::new() else { return };
    let home = internet.home(10, "");
    let laptops = [2, 3].map(|host| home.laptop(host));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    hear_each_other(&oslo, &lima);
}

#[test]
fn a_call_needs_no_ipv4() {
    let Some(internet) = Internet::with_coordinator(&["--listen=[2001:db8::1]:7400"]) else { return };
    let laptops = [10, 20].map(|number| {
        let laptop = Namespace::new();
        plug(&laptop, &internet.switch, number);
        laptop.run(&format!("ip address add 2001:db8::{number}/64 dev uplink nodad"));
        laptop
    });
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    hear_each_other(&oslo, &lima);
}

#[test]
fn a_laptop_that_moves_to_another_network_notices_and_is_heard_again() {
    let Some(mut internet) = Internet::new() else { return };
    let homes = [10, 20, 30].map(|number| internet.home(number, ""));
    let laptops = [homes[0].laptop(2), homes[1].laptop(2)];
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    outage(&oslo, &lima, || {
        laptops[1].run("ip link delete uplink");
        homes[2].connect(&laptops[1], 2);
    });
    lima.process.logged("the network has changed");

    let has_new_link = || {
        homes[2]
            .router
            .run("cat /proc/net/nf_conntrack")
            .lines()
            .any(|flow| flow.contains("dst=203.0.113.10 ") && !flow.contains("UNREPLIED"))
    };
    wait_for("a direct link from the new network", || has_new_link().then_some(()));
    internet.coordinator.process.kill();
    hear_each_other(&oslo, &lima);
}

#[test]
fn a_laptop_whose_router_gets_another_address_is_heard_again_before_any_connection_times_out() {
    let Some(internet) = Internet::new() else { return };
    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    oslo.process.logged(DIRECT);
    outage(&oslo, &lima, || {
        homes[1].router.run("ip address flush dev uplink; ip address add 203.0.113.21/24 dev uplink");
    });
}

#[test]
fn an_address_that_a_member_only_claims_gets_a_few_packets_however_often_it_is_claimed() {
    let Some(internet) = Internet::new() else { return };
    let home = internet.home(10, "");
    let laptops = [2, 3].map(|host| home.laptop(host));
    // The claimant cannot be reached directly, so that no dial is called off early.
    laptops[1].run("ip address add 10.9.9.9/32 dev lo; ip route add blackhole 192.168.10.2");
    home.router.run("nft add rule ip home through ip daddr 10.9.9.9 counter drop");
    let oslo = internet.join(&laptops[0], "oslo");
    for name in ["lima", "pune", "kyiv", "baku"] {
        let _claimant = internet.join(&laptops[1], name);
        oslo.process.logged(&format!("{TUNNELLED} name=\"{name}\""));
    }
    let rules = home.router.run("nft list chain ip home through");
    let packets: usize = rules.split_once("packets ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    println!("the claimed address got {packets} packets");
    assert!((1..=8).contains(&packets));
}
