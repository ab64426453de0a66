//! `turnwise lab train`, on the votes that the project ships.

use std::fs;
use std::path::Path;
use std::process::Output;

use crate::harness::turnwise;

const VOTES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/quality/data/huang2009_votes.csv");

fn train(votes: &Path, out: &Path) -> Output {
    turnwise().args(["lab", "train", "--json"]).arg(votes).arg("--out").arg(out).output().unwrap()
}

#[test]
fn training_writes_a_model_and_beats_always_answering_same() {
    let folder = tempfile::tempdir().unwrap();
    let model = folder.path().join("preference.svm");
    fs::write(&model, "notes").unwrap();
    let report: serde_json::Value = serde_json::from_slice(&train(VOTES.as_ref(), &model).stdout).unwrap();
    assert_eq!(report["comparisons"], 255);
    assert_eq!(report["sets"]["B7"]["comparisons"], 10);
    assert!(report["right"].as_u64() > report["always_same_right"].as_u64(), "{report}");
    assert_eq!(fs::read_to_string(folder.path().join("preference.svm.earlier.1")).unwrap(), "notes");
    assert!(fs::read_to_string(model).unwrap().starts_with("# Written by `turnwise lab train`"));
}

#[test]
fn the_model_is_not_written_over_the_votes() {
    let folder = tempfile::tempdir().unwrap();
    let votes = folder.path().join("votes.csv");
    fs::copy(VOTES, &votes).unwrap();
    assert_eq!(train(&votes, &votes).status.code(), Some(1));
    assert_eq!(fs::read(votes).unwrap(), fs::read(VOTES).unwrap());
}
