//! Evening out the silences between turns, and knowing when not to.

use node::{Command, Equalize};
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
    for scenario in [two, in_order(room(3, |_, _| 100.0), &[0, 1, 2])] {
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
        call.command(site, Command::Mute(muted));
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
    let speak = |call: &mut Call| call.command(FAR, Command::Mute(false));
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
