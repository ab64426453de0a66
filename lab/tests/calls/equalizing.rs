//! Evening out the silences between turns, and knowing when not to.

use node::{Equalize, Request};
use turnwise_lab::files::{Scenario, Script};
use turnwise_lab::{Call, Setup};

use crate::harness::*;

const OURS: [Equalize; 2] = [Equalize::CatchUp, Equalize::Brisk];
/// The site that is far from west and east.
const FAR: usize = 2;

fn equalizing(equalize: Equalize) -> Setup {
    setup(|setup| setup.equalize = equalize)
}

fn uneven() -> Scenario {
    room(3, |a, b| if a.max(b) == FAR { 150.0 } else { 10.0 })
}

fn in_order(scenario: Scenario, order: &[usize]) -> Scenario {
    Scenario { script: Script::Turns { order: order.into(), response: secs(0.75), paced: false }, ..scenario }
}

#[test]
fn equalizing_makes_the_silences_of_an_uneven_call_more_alike() {
    let scenario = in_order(uneven(), &[0, 1, 2, 0, 1, 0, 2, 1, 0, 1]);
    let asymmetry = |equalize| hold(&scenario, equalizing(equalize)).figures().cs.unwrap() - 1.0;
    let off = asymmetry(Equalize::Off);
    // Not `local`: a listener that it holds answers late, which can make the longest silence longer still.
    for (equalize, left) in [(Equalize::Cooperative, 0.96), (Equalize::CatchUp, 0.72), (Equalize::Brisk, 0.6)]
    {
        let evened = asymmetry(equalize);
        assert!(evened < left * off, "{equalize}: {off:.3} became {evened:.3}");
    }
}

#[test]
fn catching_up_does_nothing_between_two_or_where_delays_are_even() {
    let two = in_order(room(2, |_, _| 150.0), &[0, 1, 0]);
    let lossy = in_order(
        pair(150, 1, "link = [{ from = '*', to = '*', loss_percent = 10, burst = 3 }]"),
        &[0, 1, 0, 1, 0],
    );
    for scenario in [two, lossy, in_order(room(3, |_, _| 100.0), &[0, 1, 2])] {
        let delays = |equalize| {
            let outcome = hold(&scenario, equalizing(equalize));
            Vec::from_iter(outcome.listeners().map(|site| delays(&outcome, site)))
        };
        let off = delays(Equalize::Off);
        OURS.into_iter().for_each(|equalize| assert_eq!(delays(equalize), off, "{equalize}"));
    }
}

/// The delay in ms at which the far site hears east begin, so long after west's end. `meanwhile` is called
/// as east's first frames reach it.
fn delay_of_an_answer(equalize: Equalize, gap: f64, meanwhile: impl Fn(&mut Call)) -> f64 {
    let mut call = humming(uneven(), equalizing(equalize));
    let (ends, answers) = (call.now() + secs(1.0), call.now() + secs(1.0 + gap));
    let mut cues = [(call.now(), WEST, false), (ends, WEST, true), (answers, EAST, false)];
    cues.sort();
    for (at, site, muted) in cues {
        call.run_until(at);
        call.request(site, Request::Mute(muted));
    }
    call.run_until(answers + secs(0.19));
    meanwhile(&mut call);
    wait(&mut call, 1.0);
    frame_delays(&call.outcome(), EAST, FAR, answers..answers + secs(0.1))[0].unwrap()
}

#[test]
fn catching_up_holds_an_answer_but_never_an_interruption() {
    for equalize in OURS {
        let held =
            |gap| delay_of_an_answer(equalize, gap, |_| ()) - delay_of_an_answer(Equalize::Off, gap, |_| ());
        assert!(held(0.7) > 60.0, "{equalize}");
        assert_eq!(held(-0.3), 0.0, "{equalize}");
    }
}

#[test]
fn catching_up_lets_go_when_the_listener_speaks() {
    // A node takes a frame to notice that its user speaks, and a block at each sound card.
    let speak = |call: &mut Call| call.request(FAR, Request::Mute(false));
    for equalize in OURS {
        let held = delay_of_an_answer(equalize, 0.7, speak) - delay_of_an_answer(Equalize::Off, 0.7, speak);
        assert!(held <= 50.0, "{equalize} held for {held} ms");
    }
}

#[test]
fn a_meeting_is_replayed_with_its_overlaps_and_delay_adds_collisions() {
    let folder = tempfile::tempdir().unwrap();
    // The guest says "mm-hm" twice over the chair, who pauses after the second and then goes on.
    let turns = [("chair", 0.0, 3.0), ("guest", 1.0, 0.4), ("guest", 2.6, 0.3), ("chair", 3.3, 1.0)];
    let line = |(who, start, length)| format!("SPEAKER talk 1 {start} {length} <NA> <NA> {who} <NA> <NA>\n");
    let lines = turns.map(line);
    std::fs::write(folder.path().join("talk.rttm"), String::from_iter(lines)).unwrap();
    let replay = |ms: u32| {
        let toml = format!(
            "sites = ['west', 'east']\ndelay_ms = [[0, {ms}], [{ms}, 0]]\n[conversation]\nmeeting = 'talk.rttm'"
        );
        hold(&Scenario::parse("talk", &toml, folder.path()).unwrap(), Setup::default())
    };
    let (near, far) = (replay(5), replay(300));
    let [chair, guest] = [0, 1].map(|turn| near.timeline(WEST)[turn].clone().unwrap());
    assert!(chair.start < guest.start && guest.end < chair.end);
    assert_eq!(near.figures().collisions, Some(0));
    assert_eq!(far.figures().collisions, Some(1));
}

/// Four people talk for five minutes, mostly two at a time, with short gaps, overlaps and many a "mm-hm".
fn lively_meeting() -> Scenario {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut turns, mut at, mut pair) = (Vec::new(), 0.0, [0, 1]);
    while at < 300.0 {
        let length = 0.8 + 4.0 * rng.f64();
        turns.push((pair[0], at, length));
        if length > 3.0 {
            turns.push((pair[1], at + 1.0, 0.3));
        }
        at += length - 0.3 + rng.f64();
        pair = [if rng.bool() { pair[1] } else { (pair[0] + rng.usize(1..4)) % 4 }, pair[0]];
    }
    let cities = Scenario::find("five-cities".as_ref()).unwrap();
    scripted(Scenario { links: Vec::new(), ..cities }, turns)
}

#[test]
fn in_a_lively_meeting_the_silences_are_evened_out_and_replies_are_hardly_later() {
    let [off, on] = [Equalize::Off, Equalize::CatchUp]
        .map(|equalize| hold(&lively_meeting(), equalizing(equalize)).figures());
    let (spread, later) = (
        on.silence_spread_ms.unwrap() / off.silence_spread_ms.unwrap(),
        on.reply_delay_ms.unwrap() - off.reply_delay_ms.unwrap(),
    );
    assert!(spread < 0.75 && later < 15.0 && on.collisions <= off.collisions, "{off:?} became {on:?}");
}

#[test]
fn without_the_histories_it_still_works_but_less_well() {
    let cities = Scenario::find("five-cities".as_ref()).unwrap();
    // Each city takes each part in turn.
    let order = |shift: usize| [0, 2, 0, 1, 2, 4, 3, 1, 2, 3, 1, 2, 3, 1, 2].map(|part| (part + shift) % 5);
    let cs = |equalize, withheld| {
        let setup = setup(|setup| (setup.equalize, setup.withhold_histories) = (equalize, withheld));
        let of_call = |shift| hold(&in_order(cities.clone(), &order(shift)), setup).figures().cs.unwrap();
        (0..5).map(of_call).sum::<f64>() / 5.0
    };
    let [off, alone, told] =
        [cs(Equalize::Off, false), cs(Equalize::CatchUp, true), cs(Equalize::CatchUp, false)];
    assert!(told < alone - 0.01 && alone - 1.0 < 0.85 * (off - 1.0), "{off} became {alone} and {told}");
}

#[test]
fn the_spread_of_the_silences_is_that_of_the_recordings() {
    let outcome = finish(Call::new(
        &in_order(uneven(), &[0, 1, 2, 0, 1, 0, 2, 1, 0, 1]),
        Setup::default(),
        turnwise_lab::Keep::Sound,
    ));
    // When each turn begins and ends in what a site heard or said.
    let edges = |site: usize| {
        let is_loud = |block: &[i16]| block.iter().any(|sample| sample.unsigned_abs() > 300);
        let loud = outcome.recording(site).chunks(48).enumerate().filter(|(_, block)| is_loud(block));
        let loud =
            Vec::from_iter(loud.map(|(ms, _)| ms as f64 + turnwise_lab::outcome::RECORDINGS_START.as_ms()));
        Vec::from_iter(outcome.turns.iter().map(|turn| {
            let (start, end) = (turn.spoken.start.as_ms(), turn.spoken.end.as_ms());
            let mut within =
                loud.iter().copied().filter(|&ms| turn.speaker != site && (start..end + 700.0).contains(&ms));
            (within.next().unwrap_or(start), within.next_back().unwrap_or(end))
        }))
    };
    let edges = [WEST, EAST, FAR].map(edges);
    for site in [WEST, EAST, FAR] {
        let silence = |at: usize, turn: usize| edges[at][turn].0 - edges[at][turn - 1].1;
        let answers = (1..outcome.turns.len()).filter(|&turn| outcome.turns[turn].speaker != site);
        let shares = Vec::from_iter(
            answers.map(|turn| silence(site, turn) - silence(outcome.turns[turn].speaker, turn)),
        );
        let mean = shares.iter().sum::<f64>() / shares.len() as f64;
        let heard =
            (shares.iter().map(|share| (share - mean).powi(2)).sum::<f64>() / shares.len() as f64).sqrt();
        let figure = outcome.figures_at(&[site]).silence_spread_ms.unwrap();
        assert!((figure - heard).abs() < 15.0, "site {site}: {figure} against {heard}");
    }
}
