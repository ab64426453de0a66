//! Each reader on files of its own kind, then all of them on files that were saved oddly or damaged.

mod logs;
mod matrix;
mod meeting;
mod properties;
mod scenario;
mod trace;

use std::fmt::Debug;
use std::fs;
use std::path::Path;

use super::{FileError, Matrix, Trace, TraceFile, Warning};

type Reader<T> = fn(&Path) -> Result<T, FileError>;

fn read_trace(path: &Path) -> Result<Trace, FileError> {
    TraceFile::read(path, None).map(|file| file.trace)
}

fn read_matrix(path: &Path) -> Result<Matrix, FileError> {
    Matrix::read(path).map(|(matrix, _)| matrix)
}

/// What a reader makes of a file called `file` with this content. An error is its text, less the folder.
fn read<T>(reader: Reader<T>, content: impl AsRef<[u8]>) -> Result<T, String> {
    read_beside(&[], reader, content)
}

fn read_beside<T>(
    others: &[(&str, &[u8])],
    reader: Reader<T>,
    content: impl AsRef<[u8]>,
) -> Result<T, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in others.iter().chain(&[("file", content.as_ref())]) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    let prefix = folder.path().join("").display().to_string();
    reader(&folder.path().join("file")).map_err(|error| error.to_string().replace(&prefix, ""))
}

#[track_caller]
fn assert_refused<T: Debug>(outcome: Result<T, String>, opening: &str) {
    let message = outcome.expect_err(opening);
    assert!(message.starts_with(opening), "expected {opening:?}, got {message:?}");
    assert!(message.contains("; "), "no way out in {message:?}");
}

/// Their texts, less the folder.
fn warnings_of(warnings: &[Warning]) -> Vec<String> {
    let parent = std::env::temp_dir().join("").display().to_string();
    let text = |warning: &Warning| {
        warning.to_string().replacen(&parent, "", 1).split_once('/').unwrap().1.to_owned()
    };
    warnings.iter().map(text).collect()
}

#[track_caller]
fn assert_warned(warnings: Vec<String>, openings: &[&str]) {
    assert_eq!(warnings.len(), openings.len(), "{warnings:?}");
    warnings
        .into_iter()
        .zip(openings)
        .for_each(|(warning, opening)| assert_refused(Err::<(), _>(warning), opening));
}
