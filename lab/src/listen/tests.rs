use std::fs::{self, File};
use std::io::Write;

use serde_json::{Value, json};
use tempfile::TempDir;

use node::Playout;
use proto::Span;

use super::*;
use crate::Setup;
use crate::damage::{damage, damaged, seeded};
use crate::files::Scenario;
use crate::outcome::write_wav;
use crate::study::{Output, Study};

const DESIGN: Design = Design { ratings: 10, pairs: 10, excerpt: Span::secs(1) };

/// A run of one site, whose recording is one level for so many blocks. The level tells the runs apart.
fn add_run(folder: &TempDir, scenario: &str, playout: &str, level: i16) {
    let run = folder.path().join(format!("{scenario}_{playout}"));
    fs::create_dir_all(&run).unwrap();
    let features = json!({ "ce": 0.7, "cs": f64::from(level) / 100.0, "cmsr": 1.2, "min_pesq": 4.0 });
    let choices = json!({ "scenario": scenario, "playout": playout });
    let manifest =
        json!({ "version": 1, "choices": choices, "sites": [{ "name": "Lagos", "features": features }] });
    fs::write(run.join("run.json"), manifest.to_string()).unwrap();
    write_wav(File::create(run.join("Lagos.heard.wav")).unwrap(), &vec![level; 48 * level as usize]).unwrap();
}

fn two_runs() -> TempDir {
    let folder = TempDir::new().unwrap();
    add_run(&folder, "call", "fixed", 100);
    add_run(&folder, "call", "gong", 200);
    folder
}

fn listener(number: u32) -> ListenerId {
    format!("{number:032x}").try_into().unwrap()
}

/// The levels of the next trial's recordings, and its token.
fn hear(test: &Test, listener: &ListenerId) -> Option<(Vec<i16>, String)> {
    let Question { trial, kind } = test.progress(listener).next?;
    let level = |side| {
        let wav = test.recording(listener, &trial, side).unwrap().wav().unwrap();
        hound::WavReader::new(&wav[..]).unwrap().into_samples().map(Result::unwrap).max().unwrap()
    };
    Some(((0..kind.clips()).map(level).collect(), trial))
}

fn ballot(trial: &str, answer: Answer) -> Ballot {
    Ballot { trial: trial.into(), answer, name: String::new(), comment: String::new() }
}

/// Rates the quiet run `bad` and any other as given, and prefers the louder of two.
fn sit(test: &mut Test, listener: &ListenerId, grade: Answer) {
    while let Some((levels, trial)) = hear(test, listener) {
        let answer = match levels[..] {
            [100] => Answer::Bad,
            [first, second] if first > second => Answer::First,
            [_, _] => Answer::Second,
            _ => grade,
        };
        test.vote(listener, ballot(&trial, answer)).unwrap();
    }
}

fn results(folder: &TempDir) -> Value {
    json!(Results::of(&Votes::read(folder.path()).unwrap()))
}

#[test]
fn votes_reach_the_run_that_was_heard_whichever_side_it_was_on() {
    let folder = two_runs();
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    let grades = [Answer::Fair, Answer::Good, Answer::Excellent];
    (0..9).for_each(|number| sit(&mut test, &listener(number), grades[number as usize % 3]));

    let results = results(&folder);
    let (fixed, gong, pair) = (&results["ratings"][0], &results["ratings"][1], &results["pairs"][0]);
    assert_eq!(
        json!([fixed["playout"], fixed["mos"], fixed["ci95"], gong["mos"]]),
        json!(["fixed", 1.0, 0.0, 4.0])
    );
    // 2.306 √(0.75 / 9)
    assert!((gong["ci95"].as_f64().unwrap() - 0.666).abs() < 0.001, "{gong}");
    assert_eq!(
        json!([pair["a"]["choices"]["playout"], pair["a_worse"], pair["dominant"]]),
        json!(["fixed", 9, "A worse"])
    );
}

#[test]
fn order_and_sides_differ_between_listeners_and_lengths_do_not() {
    let folder = two_runs();
    for ratings in [2, 0] {
        let test = Test::open(folder.path(), Design { ratings, ..DESIGN }).unwrap();
        let quiet_first =
            (0..100).filter(|&number| hear(&test, &listener(number)).unwrap().0[0] == 100).count();
        assert!((35..=65).contains(&quiet_first), "{quiet_first}");
        assert_eq!(test.recordings[0].wav().unwrap().len(), test.recordings[1].wav().unwrap().len());
    }
}

#[test]
fn a_repeated_vote_counts_once_and_a_torn_line_loses_no_other() {
    let (folder, listener) = (two_runs(), listener(1));
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    let (_, trial) = hear(&test, &listener).unwrap();
    test.vote(&listener, ballot(&trial, Answer::Good)).unwrap();
    test.vote(&listener, ballot(&trial, Answer::Bad)).unwrap();
    let progress = test.progress(&listener);
    assert_eq!((progress.done, progress.total), (1, 3));
    assert!(matches!(Test::open(folder.path(), DESIGN), Err(Error::InUse(_))));
    drop(test);

    let mut file = File::options().append(true).open(folder.path().join(VOTES)).unwrap();
    file.write_all(b"{\"version\":1,\"name\":\"S\xc3").unwrap();
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    assert_eq!(test.progress(&listener), progress);
    sit(&mut test, &listener, Answer::Good);
    let votes = Votes::read(folder.path()).unwrap();
    assert_eq!((votes.len(), votes.all[0].answer, votes.unreadable), (3, Answer::Good, vec![2]));

    file.write_all(b"{\"version\":2,\"grade\":7}\n").unwrap();
    assert!(matches!(Votes::read(folder.path()), Err(Error::LaterVersion(_))));
}

#[test]
fn votes_stay_with_their_sound_when_runs_are_added_or_held_again() {
    let folder = two_runs();
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    sit(&mut test, &listener(1), Answer::Good);
    add_run(&folder, "call", "gong", 300);
    assert_eq!(test.recordings.iter().filter(|one| matches!(one.wav(), Err(Refusal::Changed))).count(), 1);
    drop(test);

    add_run(&folder, "call", "auto", 400);
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    // Two new ratings and three new pairs.
    assert_eq!(test.progress(&listener(1)).total, 3 + 5);
    sit(&mut test, &listener(1), Answer::Poor);
    let results = results(&folder);
    let gong = results["ratings"].as_array().unwrap().iter().filter(|run| run["playout"] == "gong");
    assert_eq!(
        gong.map(|run| run["mos"].to_string()).collect::<BTreeSet<_>>(),
        ["2.0".into(), "4.0".into()].into()
    );
}

#[test]
fn the_comparisons_can_be_trained_on_and_typed_text_is_no_formula() {
    let folder = two_runs();
    add_run(&folder, "=other", "fixed", 100);
    add_run(&folder, "=other", "gong", 300);
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    let (_, trial) = hear(&test, &listener(1)).unwrap();
    let typed =
        Ballot { name: " =1+1".into(), comment: "fine;@SUM(A1)".into(), ..ballot(&trial, Answer::Good) };
    test.vote(&listener(1), typed).unwrap();
    sit(&mut test, &listener(1), Answer::Good);

    let [(_, votes), (name, comparisons)] = Results::of(test.votes()).spreadsheets();
    let votes = String::from_utf8(votes).unwrap();
    assert!(
        votes.contains(",'=1+1,") && votes.contains(",fine;'@SUM(A1)") && !votes.contains(",="),
        "{votes}"
    );
    fs::write(folder.path().join(name), comparisons).unwrap();
    let (read, _) = crate::files::read_votes(&folder.path().join(name)).unwrap();
    let read: Vec<_> = read.iter().map(|pair| (pair.a.cs, pair.b.cs, pair.votes)).collect();
    assert_eq!(read, [(1.0, 3.0, [1, 0, 0]), (1.0, 2.0, [1, 0, 0])]);
}

#[test]
fn runs_that_were_set_aside_are_heard_only_by_naming_their_folder() {
    let folder = two_runs();
    let aside = folder.path().join("earlier.1");
    fs::rename(folder.path().join("call_gong"), &aside).unwrap();
    assert_eq!([folder.path(), &aside].map(|folder| Test::open(folder, DESIGN).unwrap().size()), [[1, 0]; 2]);
}

#[test]
fn votes_on_a_part_of_a_call_are_not_paired_with_the_features_of_all_of_it() {
    let folder = two_runs();
    add_run(&folder, "call", "auto", 1500);
    let mut test = Test::open(folder.path(), DESIGN).unwrap();
    sit(&mut test, &listener(1), Answer::Good);
    let results = Results::of(test.votes());
    let [_, (_, comparisons)] = results.spreadsheets();
    let comparisons = String::from_utf8(comparisons).unwrap();
    assert_eq!((results.pairs.len(), test.cut_short()), (3, 1));
    assert!(comparisons.lines().count() == 2 && comparisons.contains("fixed,gong"), "{comparisons}");
}

#[test]
fn scenarios_pair_by_their_content_and_not_by_their_name_alone() {
    let folder = TempDir::new().unwrap();
    let hold = |out: &str, playout, comment: &str, trace: &str| {
        fs::write(folder.path().join("trace.txt"), trace).unwrap();
        let text = format!(
            "sites = ['a', 'b']\ndelay_ms = [[0, 9], [9, 0]]\nconversation.order = ['a']\n\
             link = [{{ from = 'a', to = 'b', trace = 'trace.txt' }}] # {comment}"
        );
        let scenarios = [Scenario::parse("call", &text, folder.path()).unwrap()];
        let output = Output { folder: &folder.path().join(out), report: false };
        Study::new(&scenarios, &[Setup { playout, ..Setup::default() }]).hold(Some(output), drop).unwrap();
        Test::open(folder.path(), DESIGN).unwrap().size()
    };
    assert_eq!(hold("one", Playout::Auto, "", "20\n30"), [1, 0]);
    assert_eq!(hold("two", Playout::Fixed, "the same call", "20\n30"), [2, 1]);
    assert_eq!(hold("three", Playout::Gong, "", "20\n90"), [3, 1]);
}

#[test]
fn a_run_cannot_name_a_recording_outside_its_folder() {
    let folder = two_runs();
    let manifest = folder.path().join("call_gong/run.json");
    fs::write(&manifest, fs::read_to_string(&manifest).unwrap().replace("Lagos", "../call_fixed/Lagos"))
        .unwrap();
    assert!(matches!(Test::open(folder.path(), DESIGN), Err(Error::Card(_))));
}

#[test]
fn a_damaged_vote_costs_no_other_and_leaves_results() {
    let folder = two_runs();
    sit(&mut Test::open(folder.path(), DESIGN).unwrap(), &listener(1), Answer::Good);
    let file = folder.path().join(VOTES);
    let whole = fs::read_to_string(&file).unwrap();
    let (others, last) = whole.trim_end().rsplit_once('\n').unwrap();
    proptest::proptest!(seeded(), |(damage in damage())| {
        fs::write(&file, [&damaged(last, &damage)[..], b"\n", others.as_bytes()].concat()).unwrap();
        match Votes::read(folder.path()) {
            Ok(votes) => assert!(votes.len() >= 2 && !Results::of(&votes).spreadsheets()[0].1.is_empty()),
            Err(refusal) => assert!(matches!(refusal, Error::LaterVersion(_)), "{refusal}"),
        }
    });
}

#[test]
fn a_damaged_run_is_refused_in_one_clean_line_or_can_be_heard() {
    let folder = two_runs();
    let manifest = folder.path().join("call_gong/run.json");
    let whole = fs::read(&manifest).unwrap();
    proptest::proptest!(seeded(), |(damage in damage())| {
        fs::write(&manifest, damaged(whole.clone(), &damage)).unwrap();
        match Test::open(folder.path(), DESIGN) {
            Ok(test) => assert!(hear(&test, &listener(1)).is_some()),
            Err(refusal) => assert!(!refusal.to_string().contains(char::is_control), "{refusal:?}"),
        }
    });
}
