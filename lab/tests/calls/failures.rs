//! Links, forwarders and coordinators that die, and plans that change.

use proto::Span;
use turnwise_lab::Call;
use turnwise_lab::files::Scenario;

use crate::harness::*;

/// The fault comes in the middle of a turn, and the next starts a second after it.
const FAULT_S: f64 = 9.0;

fn around_a_fault() -> Scenario {
    scripted(detour(1, ""), [(WEST, 0.0, 1.0), (WEST, 8.5, 1.0), (WEST, 10.0, 2.0), (EAST, 12.5, 2.0)])
}

fn is_mended_within_a_second(fault: impl Fn(&mut Call)) {
    for coordinated in [true, false] {
        let mut call = start(&around_a_fault());
        call.run_until(secs(1.0));
        if !coordinated {
            call.kill_coordinator();
        }
        call.run_until(secs(FAULT_S));
        assert_eq!(call.snapshot(EAST).unwrap().coordinated, coordinated);
        fault(&mut call);
        let outcome = finish(call);
        println!("with a coordinator: {coordinated}");
        assert_whole_from(&outcome, FAULT_S + 0.99);
    }
}

#[test]
fn a_dead_forwarder_is_bypassed_within_a_second_with_or_without_a_coordinator() {
    is_mended_within_a_second(|call| call.kill(HUB));
}

#[test]
fn a_dead_first_link_is_bypassed_within_a_second_with_or_without_a_coordinator() {
    is_mended_within_a_second(|call| call.network().cut(WEST, HUB));
}

#[test]
fn a_dead_last_link_is_bypassed_within_a_second_with_or_without_a_coordinator() {
    is_mended_within_a_second(|call| call.network().cut(HUB, EAST));
}

#[test]
fn a_detour_through_a_hub_is_used_until_the_hub_dies() {
    let mut call = start(&around_a_fault());
    call.run_until(secs(FAULT_S));
    call.kill(HUB);
    let outcome = finish(call);
    let [before, after] = [0, 2].map(|turn| hearing(&outcome, &outcome.turns[turn], EAST).delay);
    assert!(before < Span::ms(150) && after > Span::ms(150), "{before}, then {after}");
    assert_eq!(outcome.source(WEST, EAST), Some((WEST, None)));
}

#[test]
fn a_call_outlives_its_coordinator_and_a_restart_costs_no_frame() {
    for outage in [0.0, 12.0] {
        let mut call = start(&scripted(detour(1, ""), [(WEST, 0.0, 12.0 + outage)]));
        call.run_until(secs(1.0));
        call.kill_coordinator();
        wait(&mut call, outage);
        call.start_coordinator();
        let outcome = finish(call);
        assert_whole_from(&outcome, 0.0);
        assert!(
            outcome
                .snapshots
                .iter()
                .flatten()
                .all(|snapshot| snapshot.coordinated && snapshot.peers.len() == 2)
        );
    }
}

#[test]
fn a_relay_that_drains_in_mid_word_costs_no_frame() {
    let mut scenario = scripted(
        scenario(
            "sites = ['west', 'east', 'one', 'two']
             relays = ['one', 'two']
             delay_ms = [[0, 150, 30, 30], [150, 0, 40, 40], [30, 40, 0, 5], [30, 40, 5, 0]]
             conversation = { order = ['west'] }",
        ),
        [(WEST, 0.0, 14.0)],
    );
    scenario.voices[WEST] = chord(220.0, 0.1);
    let mut call = start(&scenario);
    call.run_until(secs(1.0));
    let is_via_one = peer(&call, EAST, "west").via == Some(peer(&call, EAST, "one").id);
    let (used, spare) = if is_via_one { (2, 3) } else { (3, 2) };
    call.request(used, node::Request::Drain);
    while call.snapshot(used).unwrap().coordinated && call.now() < secs(12.0) {
        wait(&mut call, 0.01);
    }
    println!("sent away after {}", call.now() - secs(1.0));
    assert!(call.now() < secs(12.0));
    call.kill(used);
    let outcome = finish(call);
    assert_eq!(outcome.source(WEST, EAST).unwrap().0, spare);
    assert_whole_from(&outcome, 0.0);
}

#[test]
fn a_change_of_plan_in_mid_word_loses_no_frame() {
    let mut scenario = scripted(detour(1, ""), [(WEST, 0.0, 16.0)]);
    scenario.voices[WEST] = chord(220.0, 0.1);
    let mut call = start(&scenario);
    // The hub is slow to reach until the call begins.
    call.tamper(|sending| {
        let slow = (sending.from == HUB || sending.to == HUB) && sending.at < Span::ZERO;
        vec![(Span::ms(if slow { 80 } else { 0 }), sending.packet)]
    });
    call.run_until(secs(1.0));
    assert_eq!(peer(&call, EAST, "west").via, Some(peer(&call, EAST, "west").id));
    let outcome = finish(call);
    assert_eq!(outcome.source(WEST, EAST).unwrap().0, HUB);
    assert_whole_from(&outcome, 0.0);
}

#[test]
fn a_steady_jittery_network_causes_at_most_one_replan_a_minute() {
    // On a line, every detour is as good as the direct way, and only noise tells them apart.
    let mut call = start(&room(5, |a, b| 25.0 * a.abs_diff(b) as f64));
    let mut rng = fastrand::Rng::with_seed(1);
    call.tamper(move |sending| vec![(Span::from_ms(60.0 * rng.f64().powi(3)), sending.packet)]);
    let mut plan_at = |second| {
        call.run_until(secs(second));
        (0..5).map(|site| call.snapshot(site).unwrap().plan).max().unwrap()
    };
    let (first, last) = (plan_at(0.0), plan_at(240.0));
    assert!(last - first <= 4, "from plan {first} to plan {last}");
}

#[test]
fn two_nodes_that_cannot_reach_each_other_use_the_tunnel_until_they_can() {
    // The coordinator is beside the first site, whose node has left.
    let mut call = start(&scripted(room(3, |_, _| 40.0), [(1, 0.0, 2.0), (2, 2.5, 2.0), (1, 5.0, 8.0)]));
    call.kill(0);
    call.network().cut(1, 2);
    call.run_until(secs(6.0));
    assert!(link(&call, 2, "site-1").inbound.tunnelled);
    call.network().heal();
    wait(&mut call, 3.0);
    assert!(!link(&call, 2, "site-1").inbound.tunnelled);
    assert_whole_from(&finish(call), 0.0);
}

#[test]
fn a_dead_link_between_two_is_bypassed_through_the_coordinator_within_a_second_even_if_it_dies_one_way() {
    for dead in ["from = 'east'\nto = 'hub'", "from = 'hub'\nto = 'east'"]
        .map(|rule| vec![rule])
        .into_iter()
        .chain([vec!["from = 'east'\nto = 'hub'", "from = 'hub'\nto = 'east'"]])
    {
        let rules: String =
            dead.iter().map(|ends| format!("[[link]]\n{ends}\nloss_percent = 100\nfrom_s = 7\n")).collect();
        let mut call = humming(detour(1, &rules), plain());
        // The coordinator is beside the first site.
        call.leave(WEST);
        let during = hum(&mut call, &[EAST, HUB], 6.0);
        wait(&mut call, 1.0);
        let outcome = call.outcome();
        for (speaker, listener) in [(EAST, HUB), (HUB, EAST)] {
            let missed = missed(&outcome, speaker, listener, during.clone());
            assert!(missed <= 50, "{missed} frames from {speaker} were missed with {dead:?}");
        }
    }
}

#[test]
fn with_no_coordinator_the_roster_follows_who_can_be_reached() {
    let mut call = humming(room(4, |_, _| 20.0), plain());
    let names = |call: &turnwise_lab::Call, site| call.snapshot(site).unwrap().peers.len();
    call.kill_coordinator();
    call.kill(3);
    wait(&mut call, 9.0);
    assert_eq!([0, 1, 2].map(|site| names(&call, site)), [2; 3]);

    [0, 1].into_iter().for_each(|site| call.network().cut(site, 2));
    wait(&mut call, 9.0);
    assert_eq!([0, 1, 2].map(|site| names(&call, site)), [1, 1, 0]);
    assert!(call.snapshot(2).unwrap().is_cut_off() && !call.snapshot(1).unwrap().is_cut_off());

    call.network().heal();
    wait(&mut call, 2.0);
    assert_eq!([0, 1, 2].map(|site| names(&call, site)), [2; 3]);
}
