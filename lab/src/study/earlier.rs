//! The runs that an output folder already holds. New runs neither replace them nor mix with them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use audio::owner_only;

use super::{REPORT, RunManifest};
use crate::outcome::{RECORDING_SUFFIX, SENTENCES, TURNS};

/// With a number, the name of a folder for earlier runs. No run's folder has a dot in its name.
const PREFIX: &str = "earlier.";

/// Runs that have been moved out of the way of new ones, into a folder `earlier.N`.
pub struct EarlierRuns {
    folder: PathBuf,
    aside: PathBuf,
    /// The files of each run, relative to either folder. The report is like a run of its own.
    runs: Vec<Vec<PathBuf>>,
}

impl EarlierRuns {
    /// Moves what an earlier command left in `folder`, and whatever has the name of a file that is about to be
    /// written. `new_runs` are the new runs' folders in it, where an empty name is the folder itself.
    pub fn set_aside(folder: &Path, new_runs: &[&str], new_report: bool) -> io::Result<Self> {
        owner_only::create_dir_all(folder)?;
        let mut places = BTreeSet::from_iter(new_runs.iter().map(PathBuf::from));
        for name in names_in(folder)? {
            if is_recording(&name) {
                places.insert(PathBuf::new());
            } else if RunManifest::read(&folder.join(&name).join(RunManifest::FILE))
                .is_ok_and(|run| run.is_some_and(|run| run.one_of_several))
            {
                places.insert(name);
            }
        }
        let mut runs = Vec::new();
        for place in places.iter().filter(|place| folder.join(place).is_dir()) {
            let files = names_in(&folder.join(place))?.into_iter().filter(|name| belongs_to_a_run(name));
            runs.push(Vec::from_iter(files.map(|name| place.join(name))));
        }
        runs.retain(|files| !files.is_empty());
        if (new_report || !runs.is_empty()) && folder.join(REPORT).is_file() {
            runs.push(vec![REPORT.into()]);
        }

        let mut numbered = (1..).map(|number| folder.join(format!("{PREFIX}{number}")));
        let aside = numbered.find(|path| !path.exists()).expect("some number is free");
        for file in runs.iter().flatten() {
            let place = file.parent().unwrap_or(file);
            owner_only::create_dir_all(&aside.join(place))?;
            fs::rename(folder.join(file), aside.join(file))?;
            if !place.as_os_str().is_empty() {
                // This fails unless it is empty.
                fs::remove_dir(folder.join(place)).ok();
            }
        }
        Ok(Self { folder: folder.into(), aside, runs })
    }

    /// Once the new runs are saved, removes the earlier ones that they repeat exactly. Gives the folder of the rest.
    pub fn remove_repeats(self) -> io::Result<Option<PathBuf>> {
        let is_repeated =
            |file: &PathBuf| are_equal(&self.folder.join(file), &self.aside.join(file)).unwrap_or(false);
        for file in self.runs.iter().filter(|files| files.iter().all(is_repeated)).flatten() {
            let path = self.aside.join(file);
            fs::remove_file(&path)?;
            path.parent().map(fs::remove_dir);
        }
        fs::remove_dir(&self.aside).ok();
        Ok(Some(self.aside).filter(|aside| aside.exists()))
    }

    /// Whether this is a folder that runs were moved to.
    pub(crate) fn are_in(folder: &Path) -> bool {
        let number = folder.file_name().and_then(|name| name.to_str()?.strip_prefix(PREFIX));
        number.is_some_and(|number| number.parse::<u32>().is_ok())
    }
}

fn names_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().into())).collect()
}

fn is_recording(name: &Path) -> bool {
    name.to_string_lossy().ends_with(RECORDING_SUFFIX)
}

fn belongs_to_a_run(name: &Path) -> bool {
    is_recording(name) || [TURNS, SENTENCES, RunManifest::FILE].map(Path::new).contains(&name)
}

fn are_equal(a: &Path, b: &Path) -> io::Result<bool> {
    let (mut a, mut b) = (BufReader::new(File::open(a)?), BufReader::new(File::open(b)?));
    loop {
        let (left, right) = (a.fill_buf()?, b.fill_buf()?);
        let length = left.len().min(right.len());
        if length == 0 || left[..length] != right[..length] {
            return Ok(left.is_empty() && right.is_empty());
        }
        a.consume(length);
        b.consume(length);
    }
}
