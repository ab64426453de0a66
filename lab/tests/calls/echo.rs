//! Loudspeakers that the microphone hears, and headphones that it does not.

use node::Advice;
use turnwise_lab::files::Voice;

use crate::harness::*;
use crate::rooms::*;

/// West talks for 20 s, and east talks across that from the twelfth second to the sixteenth.
const DOUBLE_TALK: [(usize, f64, f64); 2] = [(WEST, 0.0, 20.0), (EAST, 12.0, 4.0)];
/// The built-in voices' level.
const VOICE_DB: f32 = -26.0;

fn echo(delay_ms: u32, gain_db: i32, more: &str) -> String {
    format!("[[echo]]\nsite = 'east'\ndelay_ms = {delay_ms}\ngain_db = {gain_db}\n{more}\n")
}

#[test]
fn on_headphones_talking_across_somebody_costs_nothing() {
    let scenario = rooms(2, "", &DOUBLE_TALK);
    let (cleaned, raw) = (finish(with_microphones(&scenario)), finish(with_lines(&scenario)));
    assert_eq!(delays(&cleaned, WEST), delays(&raw, WEST));
    assert_eq!(intact(&cleaned, 1, WEST, -45.0), 1.0);
}

#[test]
fn on_loudspeakers_no_echo_goes_back_from_the_first_word_and_both_can_talk_at_once() {
    let rooms_ = [
        echo(30, -10, "reverb_ms = 0"),
        echo(90, -3, ""),
        echo(200, -10, "saturation_db = -14\nreverb_ms = 500"),
    ];
    for room in rooms_ {
        let scenario = rooms(2, &room, &DOUBLE_TALK);
        assert!(level(&finish(with_lines(&scenario)), WEST, 0.0, 12.0) > VOICE_DB - 12.0);
        let outcome = finish(with_microphones(&scenario));
        let back_db = level(&outcome, WEST, 0.0, 12.0).max(level(&outcome, WEST, 17.0, 21.0));
        assert!(back_db < VOICE_DB - 45.0, "{back_db} dB came back from {room}");
        assert!(intact(&outcome, 1, WEST, -35.0) > 0.95, "{room}");
    }
}

#[test]
fn a_late_echo_is_cancelled_and_never_raised_and_a_very_late_one_is_pointed_out() {
    for (delay_ms, advice) in [(550, None), (900, None), (2500, Some(Advice::Echo))] {
        let mut call = with_microphones(&rooms(2, &echo(delay_ms, -15, ""), &[(WEST, 0.0, 15.0)]));
        call.run_until(secs(14.0));
        assert_eq!(call.snapshot(EAST).unwrap().advice, advice);
        let outcome = finish(call);
        assert!((0..15).all(|at| level(&outcome, WEST, at.into(), f64::from(at + 1)) < VOICE_DB - 15.0));
        assert!(level(&outcome, WEST, 5.0, 15.0) < VOICE_DB - 50.0, "{delay_ms} ms");
    }
}

#[test]
fn an_echo_that_starts_or_moves_in_mid_call_is_gone_again_within_two_seconds() {
    for before in [String::new(), echo(60, -10, "until_s = 8"), echo(240, -10, "until_s = 8")] {
        let scenario = rooms(2, &(before.clone() + &echo(80, -10, "from_s = 8")), &[(WEST, 0.0, 16.0)]);
        let back_db = level(&finish(with_microphones(&scenario)), WEST, 10.0, 16.0);
        assert!(back_db < VOICE_DB - 45.0, "{back_db} dB after {before:?}");
    }
}

#[test]
fn the_canceller_and_its_delay_go_when_headphones_are_plugged_in() {
    let turns = [(WEST, 0.0, 4.0), (EAST, 5.0, 2.0), (WEST, 8.0, 16.0), (EAST, 25.0, 2.0)];
    let outcome = finish(with_microphones(&rooms(2, &echo(60, -10, "until_s = 8"), &turns)));
    let delays = delays(&outcome, WEST);
    assert!((delays[0] - delays[1] - 10.0).abs() < 1.0, "{delays:?}");
}

#[test]
fn no_voice_is_taken_for_the_echo_of_another() {
    for (west, east) in (0..5).flat_map(|west| [1, 2].map(|step| (west, west + step))) {
        let mut scenario = rooms(2, "", &[(WEST, 0.0, 20.0), (EAST, 2.0, 8.0), (EAST, 11.0, 8.0)]);
        scenario.voices = vec![Voice::built_in(west), Voice::built_in(east)];
        let outcome = finish(with_microphones(&scenario));
        assert!(delays(&outcome, WEST).iter().all(|&delay| delay < 61.0), "{west} and {east}");
    }
}
