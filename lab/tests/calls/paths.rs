//! Paths that change, and how near the playout comes to hindsight.

use std::sync::Arc;

use node::{Playout, Repair};
use proto::audio::FRAME;
use proto::{Bitrate, Span};
use turnwise_lab::files::{Replay, Scenario, Trace};
use turnwise_lab::{Call, Keep, Outcome};

use crate::harness::*;

/// West talks to east for a minute, under a rule.
fn talk(delay_ms: u32, rule: &str) -> Scenario {
    let text = format!(
        "sites = ['west', 'east']
         delay_ms = [[0, {delay_ms}], [{delay_ms}, 0]]
         conversation = {{ order = ['west'], repeat = 16, paced = true }}
         link = [{{ from = 'west', to = 'east', {rule} }}]"
    );
    Scenario::parse("path", &text, ".".as_ref()).unwrap()
}

/// The delays of the turns that began from this second on.
fn delays_from(outcome: &Outcome, second: f64) -> Vec<f64> {
    let turns = outcome.turns.iter().filter(|turn| turn.spoken.start >= secs(second));
    let delays = Vec::from_iter(turns.map(|turn| hearing(outcome, turn, EAST).delay.as_ms()));
    assert!(!delays.is_empty());
    delays
}

#[test]
fn reordering_duplicates_and_a_change_of_route_are_taken_for_neither_loss_nor_congestion() {
    let rules = [
        "reorder_percent = 10, reorder_ms = 45",
        "duplicate_percent = 20",
        "delay_ms = 120, from_s = 9, until_s = 30.5",
        "reorder_percent = 25, duplicate_percent = 25, delay_ms = 60, from_s = 5, until_s = 40",
    ];
    for (rule, delay_ms) in rules.into_iter().flat_map(|rule| [(rule, 5), (rule, 80)]) {
        let mut call = Call::new(&talk(delay_ms, rule), plain(), Keep::Frames);
        let packets = tap(&mut call);
        for second in 0..50 {
            call.run_until(Span::secs(second));
            let measured = link(&call, EAST, "west").inbound;
            assert!(measured.loss.percent() < 0.5 && measured.capacity.is_none(), "{rule}: {measured:?}");
            assert_eq!(call.snapshot(WEST).unwrap().bitrate, Bitrate::kbps(32), "{rule}");
        }
        let copies =
            packets.try_iter().flat_map(|(_, packet)| packet.frames).filter(|frame| frame.copy).count();
        let outcome = finish(call);
        let figures = outcome.figures();
        assert!(
            copies < 20 && figures.concealed_percent.unwrap() < 0.5,
            "{rule}: {copies} copies, {figures:?}"
        );
        assert!(outcome.frames(WEST, EAST, Span::ZERO..outcome.end).all(|(_, fate)| !fate.repeated));
    }
}

#[test]
fn the_rules_do_reorder_and_delay() {
    let arrivals = |rule| {
        let outcome = finish(Call::new(&talk(40, rule), plain(), Keep::Frames));
        let frames = outcome.frames(WEST, EAST, secs(12.0)..secs(28.0));
        Vec::from_iter(frames.map(|(frame, fate)| (fate.arrived.unwrap(), fate.arrived.unwrap() - frame.at)))
    };
    let reordered = arrivals("reorder_percent = 10, reorder_ms = 45");
    let overtaken = reordered.windows(2).filter(|pair| pair[1].0 < pair[0].0).count();
    assert!((6..14).contains(&(100 * overtaken / reordered.len())), "{overtaken} of {}", reordered.len());
    assert!(
        arrivals("delay_ms = 120, from_s = 9")
            .iter()
            .all(|(_, delay)| (179.0..182.0).contains(&delay.as_ms()))
    );
}

#[test]
fn a_rule_delays_speech_over_tcp_too_and_keeps_it_in_order() {
    let arrivals = |rule| {
        let outcome = hold(&Scenario { without_udp: vec![EAST], ..talk(40, rule) }, plain());
        let frames = outcome.frames(WEST, EAST, secs(12.0)..secs(28.0));
        Vec::from_iter(frames.map(|(frame, fate)| (fate.arrived.unwrap(), fate.arrived.unwrap() - frame.at)))
    };
    let least = |rule| arrivals(rule).into_iter().map(|(_, delay)| delay).min().unwrap();
    assert_eq!(least("delay_ms = 120") - least("delay_ms = 0"), Span::ms(120));
    let held_up = arrivals("reorder_percent = 10, reorder_ms = 45");
    assert!(
        held_up.is_sorted_by_key(|(at, _)| at) && held_up.iter().any(|(_, delay)| *delay > Span::ms(100))
    );
}

#[test]
fn a_rule_delays_speech_that_is_tunnelled_over_udp() {
    let least = |delay_ms: u32| {
        let mut call = start(&scenario(&format!(
            "sites = ['server', 'west', 'east']
             delay_ms = [[0, 20, 20], [20, 0, 20], [20, 20, 0]]
             conversation = {{ order = ['west'], repeat = 2, paced = true }}
             link = [{{ from = 'server', to = 'east', delay_ms = {delay_ms} }}]"
        )));
        call.kill(0);
        call.network().cut(1, 2);
        call.run_until(Span::ZERO);
        assert!(link(&call, 2, "west").inbound.tunnelled);
        let outcome = finish(call);
        outcome
            .frames(1, 2, Span::ZERO..outcome.end)
            .map(|(frame, fate)| fate.arrived.unwrap() - frame.at)
            .min()
    };
    assert_eq!(least(120).unwrap() - least(0).unwrap(), Span::ms(120));
}

#[test]
fn ten_seconds_after_heavy_jitter_or_a_longer_route_the_delay_is_a_clean_paths() {
    for (delay_ms, until_s, lost) in [(20, 20.0, 0.0), (20, 31.3, 0.03), (80, 22.6, 0.03), (80, 29.0, 0.0)] {
        let clean = delays_from(&hold(&talk(delay_ms, "delay_ms = 0"), plain()), 10.0)[0];
        let mut stormy = talk(delay_ms, &format!("delay_ms = 0, from_s = 2, until_s = {until_s}"));
        let mut rng = fastrand::Rng::with_seed(1);
        let delays = (0..2000).map(|_| (rng.f64() >= lost).then(|| Span::from_ms(300.0 * rng.f64().powi(4))));
        stormy.links[0].trace =
            Some((Replay::Delays(Arc::new(Trace { period: FRAME, delays: delays.collect() })), Span::ZERO));
        let rerouted = talk(delay_ms, &format!("delay_ms = 150, from_s = 2, until_s = {until_s}"));
        for scenario in [stormy, rerouted] {
            let outcome = finish(Call::new(&scenario, plain(), Keep::Frames));
            assert!(delays_from(&outcome, 10.0)[0] > clean + 100.0);
            let after = delays_from(&outcome, until_s + 10.0);
            assert!(after.iter().all(|&delay| delay < clean + 20.0), "{after:?} beside {clean}");
        }
    }
}

#[test]
fn hindsight_puts_the_distance_down_to_its_cause() {
    let parts = |rule: &str, playout, repair| {
        let setup = setup(|setup| (setup.hindsight, setup.playout, setup.repair) = (true, playout, repair));
        let found = finish(Call::new(&talk(130, rule), setup, Keep::Frames)).figures().hindsight.unwrap();
        let parts = [found.delay, found.lateness, found.loss, found.scaling, found.codec];
        assert!((found.score + parts.iter().sum::<f64>() - found.bound).abs() < 1e-9);
        parts
    };
    assert!(parts("delay_ms = 0", Playout::Auto, Repair::Auto).iter().all(|part| part.abs() < 0.05));
    let causes = [
        parts("delay_ms = 0", Playout::Fixed, Repair::Auto),
        parts("reorder_percent = 5, reorder_ms = 90, from_s = 0", Playout::Fixed, Repair::Off),
        parts("loss_percent = 5", Playout::Fixed, Repair::Off),
        parts("delay_ms = 0", Playout::SemiFixed, Repair::Auto),
    ];
    for (cause, parts) in causes.iter().enumerate() {
        assert!(parts.iter().all(|&part| part <= parts[cause]) && parts[cause] > 0.1, "{causes:.2?}");
    }
    assert!(parts("rate_kbps = 36", Playout::Auto, Repair::Auto)[4] > 0.1);
}
