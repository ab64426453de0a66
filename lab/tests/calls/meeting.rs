//! An ordinary meeting: people talk, come and go.

use node::Playout;
use turnwise_lab::files::Scenario;
use turnwise_lab::{Call, Keep, Setup};

use crate::harness::*;

#[test]
fn in_five_cities_everyone_hears_every_turn() {
    let outcome = hold(&Scenario::find("five-cities".as_ref()).unwrap(), Setup::default());
    let figures = outcome.figures();
    assert_eq!((outcome.turns.len(), outcome.listeners().count(), figures.heard), (10, 5, 1.0));
    assert!(figures.concealed_percent.unwrap() < 1.0, "{figures:?}");
}

#[test]
fn two_runs_give_the_same_bytes_and_another_seed_does_not() {
    let run = |seed| {
        let lossy = detour(1, "link = [{ from = '*', to = 'east', loss_percent = 20, burst = 3 }]");
        let outcome = finish(Call::new(&Scenario { seed, ..lossy }, Setup::default(), Keep::Sound));
        let recordings = [WEST, EAST, HUB].map(|site| outcome.recording(site).to_vec());
        (format!("{:?}", outcome.figures()), recordings)
    };
    let first = run(1);
    assert!(first == run(1));
    assert!(first.1 != run(2).1);
}

#[test]
fn each_playout_policy_carries_a_call_on_a_clean_path() {
    for &playout in Playout::ALL {
        let figures = hold(&pair(20, 2, ""), setup(|setup| setup.playout = playout)).figures();
        let (concealed, delay) = (figures.concealed_percent.unwrap(), figures.delay_ms.unwrap());
        assert!(figures.heard == 1.0 && concealed < 1.0 && delay < 160.0, "{playout}: {figures:?}");
    }
}

#[test]
fn each_playout_policy_plays_a_talkspurt_whose_start_it_missed() {
    for &playout in Playout::ALL {
        let mut call = humming(room(2, |_, _| 20.0), setup(|setup| setup.playout = playout));
        call.request(WEST, node::Request::Mute(false));
        wait(&mut call, 1.0);
        call.join(EAST);
        wait(&mut call, 3.0);
        assert!(peer(&call, EAST, "site-0").speaking, "{playout}");
    }
}

#[test]
fn somebody_who_joins_in_mid_turn_hears_the_rest_and_costs_the_others_nothing() {
    // The hub becomes a forwarder as it joins, and east only listens.
    for (joiner, other) in [(HUB, EAST), (EAST, HUB)] {
        let mut call = start(&scripted(detour(1, ""), [(WEST, 0.0, 10.0)]));
        call.kill(joiner);
        call.run_until(secs(1.0));
        call.join(joiner);
        let outcome = finish(call);
        assert_eq!(outcome.source(WEST, EAST).unwrap().0, HUB);
        assert_eq!(missed(&outcome, WEST, other, secs(0.0)..secs(10.0)), 0);
        assert_eq!(missed(&outcome, WEST, joiner, secs(3.0)..secs(10.0)), 0);
    }
}

#[test]
fn a_listener_who_leaves_in_mid_turn_costs_the_others_nothing() {
    let mut call = start(&scripted(detour(1, ""), [(WEST, 0.0, 4.0)]));
    call.run_until(secs(1.0));
    call.leave(EAST);
    wait(&mut call, 0.5);
    assert_eq!(call.snapshot(HUB).unwrap().peers.len(), 1);
    assert_whole_from(&finish(call), 0.0);
}

#[test]
fn a_forwarder_who_leaves_in_mid_turn_costs_less_than_half_a_second() {
    let mut call = start(&scripted(detour(1, ""), [(WEST, 0.0, 4.0)]));
    call.run_until(secs(1.0));
    assert_eq!(peer(&call, EAST, "west").via, Some(peer(&call, EAST, "hub").id));
    call.leave(HUB);
    let missed = missed(&finish(call), WEST, EAST, secs(0.0)..secs(4.0));
    assert!(missed < 25, "{missed} frames");
}
