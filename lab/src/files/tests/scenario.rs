use std::sync::Arc;

use proto::Span;

use super::{assert_refused, assert_warned, matrix, meeting, read_beside, trace, warnings_of};
use crate::files::{Bottleneck, Gilbert, Kill, Replay, Scenario, Script, Target, Voice};

pub(super) const SAMPLE: &str = r#"sites = ["Oslo", "São Paulo", "Lima"]
delay_ms = [[0, 110.5, 130],
            [112, 0, "40 ms"],
            [130, 41.25, 0]]
relays = ["Lima"]

[conversation]
order = ["São Paulo", "Oslo"]
repeat = 2

[[link]]
from = "Oslo"
to = "*"
loss_percent = 5
rate_kbps = 40
from_s = 10

[[kill]]
at_s = 9.5
target = "coordinator"
"#;

const DELAYS: &str =
    "delay_ms = [[0, 110.5, 130],\n            [112, 0, \"40 ms\"],\n            [130, 41.25, 0]]";
const ORDER: &str = "order = [\"São Paulo\", \"Oslo\"]\nrepeat = 2";
const RELAYS: &str = "relays = [\"Lima\"]";

/// The sample after these replacements, among the files that it may name.
fn edited(replacements: &[(&str, &str)]) -> Result<Scenario, String> {
    let four_speakers = format!("{}SPEAKER weekly 1 90 2 <NA> <NA> Accra <NA> <NA>", meeting::SAMPLE);
    let others: [(&str, &[u8]); 14] = [
        ("delays.csv", matrix::SAMPLE.as_bytes()),
        ("three.rttm", meeting::SAMPLE.as_bytes()),
        ("four.rttm", four_speakers.as_bytes()),
        ("ping.txt", trace::LINUX.as_bytes()),
        ("empty.txt", b"# period_ms=20\n"),
        ("voice/b.opus", include_bytes!("../../../speech/mezzo/01.opus")),
        ("voice/a.opus", include_bytes!("../../../speech/mezzo/00.opus")),
        ("voice/._a.opus", b"resource fork"),
        ("voice/notes.txt", b"read slowly"),
        ("phone/a.M4A", include_bytes!("../../../../audio/src/file/samples/sweep.m4a")),
        ("phone/b.webm", include_bytes!("../../../../audio/src/file/samples/streamed.webm")),
        ("phone/c.mp4", b"not sound"),
        ("steady.txt", b"20\n20\n"),
        ("mute/notes.txt", b"to be recorded"),
    ];
    let text = replacements.iter().fold(SAMPLE.to_owned(), |text, (old, new)| text.replacen(old, new, 1));
    read_beside(&others, Scenario::read, text)
}

#[test]
fn what_is_left_out_takes_its_default() {
    let scenario = edited(&[]).unwrap();
    assert_eq!((scenario.name.as_str(), scenario.seed, scenario.relays), ("file", 1, vec![2]));
    assert_eq!(scenario.delay[1], [Span::ms(112), Span::ZERO, Span::ms(40)]);
    assert_eq!(scenario.voices, [0, 1, 2].map(Voice::built_in));
    assert_eq!(
        scenario.script,
        Script::Turns { order: vec![1, 0, 1, 0], response: Span::ms(750), paced: false }
    );
    assert_eq!(scenario.kills, [Kill { at: Span::ms(9500), target: Target::Coordinator }]);
    let rule = &scenario.links[0];
    assert_eq!((rule.from, rule.to, rule.during.start), (Some(0), None, Span::secs(10)));
    assert!(rule.during.contains(&Span::secs(100 * 3600)));
    assert_eq!(rule.loss, Some(Gilbert { share: 0.05, burst: 1.0 }));
    assert_eq!(rule.bottleneck, Some(Bottleneck { rate_kbps: 40.0, queue: Span::ms(200) }));
}

#[test]
fn a_rule_may_replay_a_ping_log_and_holds_while_the_call_is_set_up() {
    let scenario =
        edited(&[("loss_percent = 5", "trace = 'ping.txt'\ntrace_start_s = 3"), ("from_s = 10", "")]);
    let rule = scenario.unwrap().links.remove(0);
    assert!(rule.during.contains(&Span::secs(-3600)));
    let Some((Replay::Delays(trace), start)) = rule.trace else { panic!("{rule:?}") };
    assert_eq!((trace.delays.len(), start), (6, Span::secs(3)));
}

#[test]
fn a_matrix_file_gives_the_named_sites_with_gaps_filled_from_the_other_direction() {
    let sites = ("[\"Oslo\", \"São Paulo\", \"Lima\"]", "['Lima', 'Oslo', 'São Paulo']");
    let scenario = edited(&[sites, (DELAYS, "matrix = 'delays.csv'\nround_trip = true")]).unwrap();
    assert_eq!(scenario.delay[1], [Span::ms(65), Span::ZERO, Span::from_ms(55.25)]);
}

#[test]
fn a_folder_of_speech_is_loaded_once_and_in_name_order() {
    let voices = edited(&[("repeat = 2", "voices = ['voice', 'voice/b.opus', 'voice']")]).unwrap().voices;
    assert!(voices[0].utterances[..] == Voice::built_in(0).utterances[..2]);
    assert!(voices[1].utterances[..] == voices[0].utterances[1..]);
    assert!(Arc::ptr_eq(&voices[0].utterances, &voices[2].utterances));
}

#[test]
fn a_folder_gives_what_phones_record_and_names_what_is_passed_over() {
    let file = edited(&[("repeat = 2", "voices = ['phone', 'voice', 'phone']")]).unwrap();
    assert_eq!(file.voices[0].utterances.len(), 2);
    let warnings = warnings_of(&file.warnings);
    assert!(
        warnings[0].contains("c.mp4: this is not audio") && warnings[1].contains(": notes.txt;"),
        "{warnings:?}"
    );
    assert_warned(warnings, &["file:9: a file is passed over", "file:9: these are not audio files"]);
}

#[test]
fn a_rule_that_does_nothing_and_a_delay_of_nothing_are_warned_of() {
    let warnings = |edits: &[(&str, &str)]| warnings_of(&edited(edits).unwrap().warnings);
    assert_warned(warnings(&[]), &[]);
    let faults = "loss_percent = 5\nrate_kbps = 40";
    for (edit, reason) in [
        ((faults, ""), "it has no loss"),
        ((faults, "loss_percent = 0\ndelay_ms = 0"), "it has no loss"),
        ((faults, "trace = 'steady.txt'"), "only a trace's changes"),
        (("to = \"*\"", "to = 'Oslo'"), "no link leads from a site to itself"),
        (("from_s = 10", "from_s = 600"), "it starts after the conversation"),
    ] {
        assert_warned(warnings(&[edit]), &[&format!("file:12: this rule does nothing: {reason}")]);
    }
    assert_warned(warnings(&[("112", "0")]), &["file:2: \"Oslo\" is 0 ms from \"São Paulo\""]);
}

#[test]
fn a_meeting_starts_at_its_first_turn_and_is_cut_to_its_minutes() {
    let script = edited(&[(ORDER, "meeting = 'three.rttm'\nminutes = 1")]).unwrap().script;
    let Script::Meeting(meeting) = script else { panic!("{script:?}") };
    assert_eq!(meeting.speakers, ["Oslo", "São Paulo"]);
    let seconds: Vec<_> =
        meeting.turns.iter().map(|turn| (turn.start.as_secs(), turn.length.as_secs())).collect();
    assert_eq!(seconds, [(0.0, 58.5), (54.5, 0.25), (59.125, 0.875)]);
}

#[test]
fn a_bad_scenario_is_refused_with_its_file_line_and_cause() {
    for (good, bad, opening) in [
        ("repeat", "repaet", "file:9: unknown key `repaet`, expected one of `voices`"),
        (
            "to = \"*\"",
            "to = \"Quito\"",
            "file:13: there is no site \"Quito\"; the sites are Oslo, São Paulo, Lima",
        ),
        ("to = \"*\"", "", "file:11: missing key `to`"),
        ("[112, 0, ", "[112, ", "file:3: row 2 of delay_ms has length 2, but there are 3 sites"),
        ("41.25", "-41.25", "file:4: \"-41.25\" is not a delay"),
        ("41.25", "nan", "file:4: \"nan\" is not a delay"),
        (DELAYS, "", "file:1: delay_ms is missing"),
        (RELAYS, "matrix = 'delays.csv'", "file:5: delay_ms and matrix are both given"),
        (RELAYS, "relays = ['Oslo']", "file:5: \"Oslo\" is a relay, and cannot speak"),
        ("loss_percent = 5", "trace = 'gone.txt'", "file:14: gone.txt: "),
        ("loss_percent = 5", "trace = 'empty.txt'", "empty.txt:1: the trace is empty"),
        (
            "loss_percent = 5",
            "loss_percent = 101",
            "file:14: loss_percent is 101; write a number from 0 to 100",
        ),
        ("loss_percent = 5", "loss_percent = 75\nburst = 2", "file:15: burst is 2; write a number from 3 to"),
        ("loss_percent = 5", r#"trace = "C:\Users\home.txt""#, "file:14: a backslash"),
        ("loss_percent = 5", r#"trace = "data\home.txt""#, "file:14: a backslash"),
        ("loss_percent = 5", "burst = 2", "file:14: burst does nothing without loss_percent"),
        ("from_s = 10", "from_s = 10\nuntil_s = 5", "file:17: the rule ends before it starts"),
        ("repeat = 2", "repeat = 20000", "file:8: there are more than 12 hours of conversation"),
        ("repeat = 2", "voices = ['voice']", "file:9: voices has length 1"),
        ("repeat = 2", "voices = ['voice', 'gone', 'voice']", "file:9: gone: "),
        ("repeat = 2", "voices = ['voice', 'mute', 'voice']", "file:9: \"mute\" holds no sound"),
        ("repeat = 2", "voices = ['voice', 'ping.txt', 'voice']", "file:9: ping.txt: this is not audio"),
        (ORDER, "order = []", "file:8: nobody speaks"),
        (
            ORDER,
            "meeting = 'four.rttm'",
            "file:8: the meeting has 4 speakers for 3 sites, so \"Accra\" has none",
        ),
        ("\"Lima\"", "'oslo'", "file:1: \"oslo\" appears twice"),
    ] {
        assert_refused(edited(&[(good, bad)]), opening);
    }
}

#[test]
fn a_site_must_be_able_to_name_a_file() {
    for name in ["", "..", "../up", "a/b", "a\\\\b", "*", "bell\\u0007", " Lima", &"é".repeat(33)] {
        let message = edited(&[("Lima", name)]).unwrap_err();
        assert!(message.starts_with("file:1: ") && message.contains("cannot name a file"), "{message}");
    }
}

#[test]
fn a_noise_or_an_echo_that_cannot_be_made_is_refused_with_its_line() {
    let with = |rule: &str| edited(&[("[[kill]]", &format!("{rule}\n[[kill]]"))]);
    let noise = |keys| with(&format!("[[noise]]\nsite = 'Oslo'\n{keys}"));
    assert!(noise("file = 'voice/a.opus'\nlevel_db = -40").is_ok());
    for (refusal, expected) in [
        (noise("level_db = -40"), ":19: this noise has no sound"),
        (noise("kind = 'rain'\nlevel_db = -40"), ":20: unknown variant `rain`, expected one of `fan`"),
        (noise("kind = 'fan'\nlevel_db = 40"), ":21: level_db"),
        (noise("file = 'ping.txt'\nlevel_db = -40"), ":20: "),
        (noise("file = 'voice/a.opus'\nkind = 'fan'\nlevel_db = -40"), ":21: file and kind are both given"),
        (with("[[echo]]\nsite = 'Rome'\ndelay_ms = 50\ngain_db = -10"), ":19: "),
        (with("[[echo]]\nsite = '*'\ndelay_ms = 50\ngain_db = nan"), ":21: gain_db"),
    ] {
        let refusal = refusal.unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
    }
}
