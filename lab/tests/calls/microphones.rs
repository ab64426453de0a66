//! Microphones in rooms with noise: what is sent, at what level, and what their owners are told.

use node::{Advice, Input, Request};
use proto::audio::level_db;
use turnwise_lab::files::Voice;

use crate::harness::*;
use crate::rooms::*;

const NOISES: [&str; 4] = ["fan", "keyboard", "chatter", "traffic"];
const THREE_LINES: [(usize, f64, f64); 3] = [(WEST, 0.0, 2.0), (WEST, 4.0, 2.0), (WEST, 8.0, 2.0)];

#[test]
fn in_a_quiet_room_a_voice_is_heard_as_from_a_file_and_no_later() {
    for voice in 0..5 {
        let mut scenario = rooms(2, "", &THREE_LINES);
        scenario.voices[WEST] = Voice::built_in(voice);
        let (cleaned, raw) = (finish(with_microphones(&scenario)), finish(with_lines(&scenario)));
        assert_eq!(delays(&cleaned, EAST), delays(&raw, EAST));
        for turn in 0..3 {
            let both = contours(&cleaned, turn, EAST).into_iter().zip(contours(&raw, turn, EAST));
            let mut speech = both.filter(|((said, _), _)| *said > -45.0);
            assert!(speech.all(|((_, cleaned), (_, raw))| (cleaned - raw).abs() < 3.0), "voice {voice}");
        }
    }
}

#[test]
fn noise_of_any_kind_and_level_sends_nothing_where_a_file_would_be_sent() {
    for (kind, level_db) in NOISES.into_iter().flat_map(|kind| [-55, -42, -32].map(|level| (kind, level))) {
        let scenario = rooms(2, &noise("east", kind, level_db), &[(WEST, 0.0, 2.0), (WEST, 16.0, 2.0)]);
        assert_eq!(
            frames_sent(&finish(with_microphones(&scenario)), EAST, -5.0, 20.0),
            0,
            "{kind} at {level_db} dB"
        );
        if level_db == -32 {
            assert!(frames_sent(&finish(with_lines(&scenario)), EAST, -5.0, 20.0) > 300, "{kind}");
        }
    }
}

#[test]
fn speech_in_noise_keeps_its_first_sound_and_the_noise_does_not_come_and_go_with_it() {
    for kind in NOISES {
        let outcome = finish(with_microphones(&rooms(2, &noise("west", kind, -46), &THREE_LINES)));
        for turn in 0..3 {
            let contours = contours(&outcome, turn, EAST);
            let (said, heard) = contours.iter().find(|(said, _)| *said > -35.0).unwrap();
            assert!(said - heard < 10.0, "{kind}: turn {turn} began at {said} dB, and was heard at {heard}");
            assert!(intact(&outcome, turn, EAST, -32.0) > 0.9, "{kind}: turn {turn}");
            let end = hearing(&outcome, &outcome.turns[turn], EAST).heard.end.as_secs();
            let tail_db = level(&outcome, EAST, end + 0.1, end + 0.6);
            assert!(tail_db < -56.0, "{kind}: {tail_db} dB after turn {turn}");
        }
    }
}

#[test]
fn an_aside_and_a_laugh_are_heard() {
    // Five breathy bursts a second, each at a falling pitch.
    let mut random = fastrand::Rng::with_seed(1);
    let laugh = (0..96_000).map(move |n| {
        let (time, within) = (n as f32 / 48e3, (n % 9600) as f32 / 48e3);
        let phase = std::f32::consts::TAU * (320.0 - 30.0 * time - 200.0 * within) * within;
        let voiced: f32 = (1..8).map(|harmonic| (phase * harmonic as f32).sin() / harmonic as f32).sum();
        0.08 * (within * 26.0).sin().max(0.0) * (voiced + 0.6 * (random.f32() - 0.5))
    });
    let lines =
        [Voice::built_in(0).utterances[0].clone(), scaled(&Voice::built_in(0), -18.0).utterances[1].clone()];
    for room in [String::new(), noise("west", "fan", -62)] {
        let mut scenario = rooms(2, &room, &THREE_LINES);
        scenario.voices[WEST].utterances =
            [lines[0].clone(), lines[1].clone(), laugh.clone().collect()].into();
        let outcome = finish(with_microphones(&scenario));
        for (turn, over_db) in [(1, -48.0), (2, -32.0)] {
            let loud = contours(&outcome, turn, EAST).into_iter().filter(|&(said, _)| said > over_db);
            let lost = loud.filter(|(said, heard)| said - heard > 6.0).count();
            assert!(lost <= 5, "{lost} blocks of turn {turn} were lost in {room:?}");
        }
    }
}

#[test]
fn a_quiet_voice_is_at_its_level_by_its_second_line_and_the_noise_is_not_raised() {
    let mut scenario = rooms(2, &noise("west", "fan", -70), &THREE_LINES);
    scenario.voices[WEST] = scaled(&Voice::built_in(1), -20.0);
    let outcome = finish(with_microphones(&scenario));
    let (second_line_db, after_db) = (level(&outcome, EAST, 4.1, 6.1), level(&outcome, EAST, 6.25, 7.9));
    assert!((-29.0..-22.0).contains(&second_line_db) && after_db < -70.0, "{second_line_db}, {after_db}");
}

#[test]
fn three_open_microphones_in_a_crowd_do_not_shut_a_quiet_speaker_out() {
    let crowd = ["c", "d", "e"].map(|site| noise(site, "chatter", -34)).concat();
    let mut scenario = rooms(5, &crowd, &[(WEST, 0.0, 8.0)]);
    scenario.voices[WEST] = scaled(&Voice::built_in(0), -20.0);
    assert_whole_from(&finish(with_microphones(&scenario)), 0.0);
    let raw = finish(with_lines(&scenario));
    assert!(missed(&raw, WEST, EAST, raw.turns[0].spoken.clone()) > 100);
}

#[test]
fn a_soft_held_chord_is_cut_as_speech_and_whole_as_music() {
    let mut scenario = rooms(2, "", &[(WEST, 0.0, 12.0)]);
    scenario.voices[WEST] = chord(260.0, 0.02);
    assert!(level(&finish(with_microphones(&scenario)), EAST, 10.0, 12.0) < -70.0);

    let mut call = with_microphones(&scenario);
    call.join_with(WEST, |settings| settings.input = Input::Music);
    call.run_until(secs(6.0));
    assert_eq!(call.snapshot(WEST).unwrap().bitrate.as_kbps(), 96.0);
    let said_db = level_db(&scenario.voices[WEST].utterances[0]);
    assert!((level(&finish(call), EAST, 10.0, 12.0) - said_db).abs() < 0.5);
}

#[test]
fn music_keeps_the_top_of_the_band_and_fits_a_narrow_link() {
    let mut scenario = rooms(2, "", &[(WEST, 0.0, 4.0)]);
    scenario.voices[WEST] = chord(12_000.0, 0.1);
    for (limit, most_kbps) in [(None, 96.0), (Some(proto::Bitrate::kbps(90)), 60.0)] {
        let mut call = with_lines(&scenario);
        call.join_with(WEST, |settings| (settings.input, settings.max_upload) = (Input::Music, limit));
        call.run_until(secs(3.0));
        assert!((40.0..=most_kbps).contains(&call.snapshot(WEST).unwrap().bitrate.as_kbps()));
        let outcome = finish(call);
        assert_whole_from(&outcome, 0.0);
        assert!(
            (level(&outcome, EAST, 1.0, 3.0) - level_db(&scenario.voices[WEST].utterances[0])).abs() < 1.0
        );
    }
}

#[test]
fn people_are_told_when_they_talk_while_muted_or_are_too_quiet_or_too_loud_and_not_otherwise() {
    let advice = |gain_db, muted, rules: &str| {
        let mut scenario = rooms(2, rules, &[(WEST, 0.0, 6.0)]);
        scenario.voices[WEST] = scaled(&Voice::built_in(0), gain_db);
        let mut call = with_microphones(&scenario);
        call.request(WEST, Request::Mute(muted));
        call.run_until(secs(5.0));
        call.snapshot(WEST).unwrap().advice
    };
    assert_eq!(advice(0.0, false, ""), None);
    assert_eq!(advice(0.0, true, ""), Some(Advice::Muted));
    assert_eq!(advice(-200.0, true, &noise("west", "keyboard", -35)), None);
    assert_eq!(advice(-27.0, false, ""), Some(Advice::TooQuiet));
    assert_eq!(advice(24.0, false, ""), Some(Advice::Clipping));
}
