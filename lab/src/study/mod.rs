//! Many calls at once: each scenario with each setup, on all cores, and how they compare.

mod earlier;
mod manifest;
mod names;
mod preference;
mod summary;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use audio::owner_only;

use crate::files::Scenario;
use crate::report::{self, Section};
use crate::{Call, Keep, Setup};
pub use earlier::EarlierRuns;
pub use manifest::Choices;
pub(crate) use manifest::{RunManifest, Site, SiteFeatures};
pub use preference::{Preference, Preferred};
pub use summary::{Column, Summary, Table};

/// The steps of progress that each call makes.
pub const STEPS: u64 = 100;
/// The report's name in the output's folder.
pub const REPORT: &str = "report.html";

/// Where a study leaves its files.
#[derive(Clone, Copy, Debug)]
pub struct Output<'a> {
    /// Takes the recordings of a single run. Of several runs, each gets a folder in it.
    pub folder: &'a Path,
    /// Whether it also gets a [`REPORT`].
    pub report: bool,
}

/// A study's files could not be saved.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to {path:?}: {cause}; choose another --out")]
pub struct WriteError {
    path: PathBuf,
    cause: io::Error,
}

fn writing(path: &Path) -> impl FnOnce(io::Error) -> WriteError {
    |cause| WriteError { path: path.to_owned(), cause }
}

/// Calls to hold and compare.
pub struct Study<'a> {
    runs: Vec<Run<'a>>,
}

struct Run<'a> {
    scenario: &'a Scenario,
    setup: Setup,
    choices: Choices,
    /// Empty for a single run.
    folder: String,
    /// The number of the first run of the same scenario.
    first: usize,
}

impl<'a> Study<'a> {
    /// A run of each scenario with each setup.
    pub fn new(scenarios: &'a [Scenario], setups: &[Setup]) -> Self {
        let names = names::unique(scenarios.iter().map(|scenario| scenario.name.clone()));
        let mut runs = Vec::new();
        for (scenario, name) in scenarios.iter().zip(names) {
            let first = runs.len();
            runs.extend(setups.iter().map(|&setup| Run {
                scenario,
                setup,
                choices: Choices::new(&name, setup),
                folder: String::new(),
                first,
            }));
        }
        if runs.len() > 1 {
            let folders = names::folders(&runs.iter().map(|run| &run.choices).collect::<Vec<_>>());
            runs.iter_mut().zip(folders).for_each(|(run, folder)| run.folder = folder);
        }
        Self { runs }
    }

    /// Each run's folder in the output's. That of a single run is empty.
    pub fn folders(&self) -> Vec<&str> {
        self.runs.iter().map(|run| run.folder.as_str()).collect()
    }

    /// How many steps [`Self::hold`] takes.
    pub fn steps(&self) -> u64 {
        self.runs.len() as u64 * STEPS
    }

    /// Holds every call, telling `advance` of the steps made, and sums each up in order.
    pub fn hold(
        &self,
        output: Option<Output>,
        advance: impl Fn(u64) + Sync,
    ) -> Result<Vec<Summary>, WriteError> {
        if let Some(Output { folder, .. }) = output {
            owner_only::create_dir_all(folder).map_err(writing(folder))?;
        }
        let held = on_all_cores(&self.runs, |run| self.hold_one(run, output, &advance));
        let (mut summaries, mut cards, mut sections) = (Vec::new(), Vec::new(), Vec::new());
        for (number, (run, held)) in self.runs.iter().zip(held).enumerate() {
            let (mut summary, manifest, section) = held?;
            if number != run.first {
                summary.preference = Preference::between(&manifest, &cards[run.first]);
            }
            summaries.push(summary);
            cards.push(manifest);
            sections.extend(section);
        }
        if let Some(output) = output.filter(|output| output.report) {
            let path = output.folder.join(REPORT);
            owner_only::write(&path, report::page(&summaries, &sections)).map_err(writing(&path))?;
        }
        Ok(summaries)
    }

    /// Only what is small outlives the call, so that memory does not grow with the number of runs.
    fn hold_one(
        &self,
        run: &Run,
        output: Option<Output>,
        advance: impl Fn(u64),
    ) -> Result<(Summary, RunManifest, Option<Section>), WriteError> {
        let mut made = 0;
        let keep = if output.is_some() { Keep::Sound } else { Keep::Frames };
        let outcome = Call::new(run.scenario, run.setup, keep).hold(|share| {
            let steps = (share * STEPS as f64) as u64;
            advance(steps - std::mem::replace(&mut made, steps));
        });
        let manifest = RunManifest::new(run.choices.clone(), &outcome, self.runs.len() > 1);
        if let Some(output) = output {
            let folder = output.folder.join(&run.folder);
            outcome.save(&folder).and_then(|()| manifest.save(&folder)).map_err(writing(&folder))?;
        }
        let wants_section = output.is_some_and(|output| output.report);
        let section = wants_section.then(|| Section::new(&outcome, &run.folder, self.runs.len()));
        let summary = Summary { choices: run.choices.clone(), figures: outcome.figures(), preference: None };
        Ok((summary, manifest, section))
    }
}

/// The results of the jobs, in order.
fn on_all_cores<J: Sync, T: Send>(jobs: &[J], work: impl Fn(&J) -> T + Sync) -> Vec<T> {
    let mut results: Vec<Option<T>> = jobs.iter().map(|_| None).collect();
    let waiting = Mutex::new(jobs.iter().zip(&mut results));
    let next = || waiting.lock().ok()?.next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(jobs.len()) {
            scope.spawn(|| std::iter::from_fn(next).for_each(|(job, result)| *result = Some(work(job))));
        }
    });
    results.into_iter().flatten().collect()
}
