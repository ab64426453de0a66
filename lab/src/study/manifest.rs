//! `run.json`: a run's choices and features, which a listening test reads.

use std::fs::File;
use std::io;
use std::path::Path;

use quality::preference::Features;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::files::bounded;
use crate::{Outcome, Setup};

/// What tells one run from another: its scenario, then its setup, each by its flag's name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choices(Map<String, Value>);

impl Choices {
    pub(crate) fn new(scenario: &str, setup: Setup) -> Self {
        let choices = [
            ("scenario", scenario.to_owned()),
            ("playout", setup.playout.to_string()),
            ("equalize", setup.equalize.to_string()),
            ("planner", setup.planner.to_string()),
            ("repair", setup.repair.to_string()),
            ("second_path", setup.second_path.to_string()),
        ];
        let limit = setup.max_upload.map(|limit| ("max_upload", limit.as_kbps().to_string()));
        let microphones = setup.microphones.then(|| ("microphones", "on".to_owned()));
        Self(
            choices
                .into_iter()
                .chain(limit)
                .chain(microphones)
                .chain(
                    (setup.rate_control != Default::default())
                        .then(|| ("rate_control", setup.rate_control.to_string())),
                )
                .chain(setup.withhold_histories.then(|| ("histories", "withheld".to_owned())))
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }

    /// One choice; empty if it was not made.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).and_then(Value::as_str).unwrap_or_default()
    }

    /// The names of the choices in which these runs differ.
    pub(crate) fn varied<'a>(runs: &[&'a Self]) -> Vec<&'a str> {
        let mut varied = Vec::new();
        for name in runs.iter().flat_map(|run| run.0.keys()).map(String::as_str) {
            if !varied.contains(&name) && runs.iter().any(|run| run.get(name) != runs[0].get(name)) {
                varied.push(name);
            }
        }
        varied
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RunManifest {
    version: u32,
    pub choices: Choices,
    /// The scenario's. Runs that lack one are taken to be of one scenario if they share its name.
    #[serde(default)]
    pub fingerprint: String,
    /// Whether its command held several runs, and gave each a folder in `--out`.
    #[serde(default)]
    pub one_of_several: bool,
    /// Those that listened to the end.
    pub sites: Vec<Site>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Site {
    pub name: String,
    /// Only a conversation whose turns answer each other has them.
    pub features: Option<SiteFeatures>,
}

/// [`Features`] as they are saved.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SiteFeatures {
    pub ce: f64,
    pub cs: f64,
    pub cmsr: f64,
    pub min_pesq: f64,
}

impl From<SiteFeatures> for Features {
    fn from(SiteFeatures { ce, cs, cmsr, min_pesq }: SiteFeatures) -> Self {
        Self { ce, cs, cmsr, min_pesq }
    }
}

impl RunManifest {
    pub(crate) const FILE: &str = "run.json";
    const VERSION: u32 = 1;
    const MAX_MEGABYTES: usize = 1;

    pub(super) fn new(choices: Choices, outcome: &Outcome, one_of_several: bool) -> Self {
        let site = |site: usize| Site {
            name: outcome.scenario.sites[site].clone(),
            features: features(outcome, site),
        };
        Self {
            version: Self::VERSION,
            choices,
            fingerprint: outcome.scenario.fingerprint.clone(),
            one_of_several,
            sites: outcome.listeners().map(site).collect(),
        }
    }

    /// None if it is damaged or of another version, or if a site's name would lead out of its folder.
    pub(crate) fn read(path: &Path) -> io::Result<Option<Self>> {
        Ok(Self::parse(&bounded(File::open(path)?, Self::MAX_MEGABYTES)?))
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let manifest: Self =
            serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)).ok()?;
        let stays_inside = |site: &Site| !site.name.contains(['/', '\\', ':']);
        ((1..=Self::VERSION).contains(&manifest.version) && manifest.sites.iter().all(stays_inside))
            .then_some(manifest)
    }

    pub(super) fn save(&self, folder: &Path) -> io::Result<()> {
        audio::owner_only::write(&folder.join(Self::FILE), serde_json::to_string_pretty(self)? + "\n")
    }
}

fn features(outcome: &Outcome, site: usize) -> Option<SiteFeatures> {
    let figures = outcome.figures_at(&[site]);
    let (ce, cs, cmsr) = (figures.ce?, figures.cs?, figures.cmsr?);
    let concealed =
        |turn| outcome.hearing(turn, site).map_or(1.0, |heard| heard.concealed as f64 / heard.frames as f64);
    let worst = outcome.turns.iter().filter(|turn| turn.speaker != site).map(concealed).reduce(f64::max)?;
    let min_pesq = (quality::opus::listening_mos(worst) * 1e3).round() / 1e3;
    // Turns that overlap can hold more speech than the call has time.
    Some(SiteFeatures { ce: ce.min(1.0), cs, cmsr, min_pesq })
}
