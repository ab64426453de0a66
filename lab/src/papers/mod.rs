//! Each paper's main comparison, by that paper's own measure.

mod page;
mod paths;

use node::{Equalize, Playout, Repair};
use serde::Serialize;

use crate::files::{Replay, Scenario};
use crate::study::{Study, Table};
use crate::{Figures, Setup};
pub use page::page;

/// One paper's methods, side by side.
pub struct Comparison {
    paper: &'static str,
    scenarios: Vec<Scenario>,
    methods: Vec<(String, Setup)>,
    measures: &'static [Measure],
}

/// A name, with which way is better, and how it follows from a call.
type Measure = (&'static str, fn(&Run) -> Option<f64>);

/// One call.
struct Run<'a> {
    scenario: &'a Scenario,
    setup: Setup,
    figures: &'a Figures,
}

/// What came of a [`Comparison`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Whose comparison it is.
    pub paper: &'static str,
    /// The names of the methods.
    pub methods: Vec<String>,
    /// Each measure's name, and for each method its mean over the scenarios.
    pub measures: Vec<(&'static str, Vec<Option<f64>>)>,
}

/// Sun's MOSc from loss and delay alone, as in her Table 8.4, with Opus's loss curve.
fn sun_mos(Run { figures, .. }: &Run) -> Option<f64> {
    Some(quality::sun::impaired_mos(
        quality::opus::impairment(figures.concealed_percent? / 100.0),
        figures.delay_ms?,
    ))
}

/// MMOS as Tseng's simulation has it, on a scenario's first trace: each packet has a wait of its own, and is lost if
/// that is no longer than its jitter (Eq. 2 and 7 to 10). Nothing is played.
fn tseng_mmos(scenario: &Scenario, playout: Playout) -> Option<f64> {
    const CODEC_MS: f64 = 26.5;
    let trace = scenario.links.iter().find_map(|link| match &link.trace {
        Some((Replay::Delays(trace), _)) => Some(trace),
        _ => None,
    })?;
    let delays = Vec::from_iter(trace.delays.iter().flatten().copied());
    let (mut mean_step, mut loss) = (0.0, 0.0);
    let scores =
        delays.windows(2).zip(playout.replay(delays.iter().copied()).skip(1)).map(|(pair, playout)| {
            let (step, wait) = ((pair[1] - pair[0]).abs().as_ms(), (playout - pair[1]).as_ms());
            mean_step = 0.8 * mean_step + 0.2 * step;
            loss = 0.75 * loss + 0.25 * f64::from(wait <= (mean_step - step).abs());
            quality::tseng::Table::G711.mmos(loss, CODEC_MS + step + wait)
        });
    mean(scores.collect())
}

fn mean(values: Vec<f64>) -> Option<f64> {
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

impl Comparison {
    /// All four, each on paths shaped after its paper's; or on `yours`, of which those with over two sites go to Huang's.
    pub fn all(yours: &[Scenario]) -> Vec<Self> {
        use Playout::*;
        let on = |crowded: bool, own: fn() -> Vec<Scenario>| match yours {
            [] => own(),
            _ => {
                Vec::from_iter(yours.iter().filter(|scenario| (scenario.sites.len() > 2) == crowded).cloned())
            }
        };
        // The papers on playout compare it bare.
        let bare = Setup { equalize: Equalize::Off, repair: Repair::Off, ..Setup::default() };
        let policies = |policies: &[Playout]| {
            Vec::from_iter(policies.iter().map(|&playout| (playout.to_string(), Setup { playout, ..bare })))
        };
        let huang = |(playout, equalize): (Playout, Equalize)| {
            let name = if equalize == Equalize::Off {
                playout.to_string()
            } else {
                format!("{playout} + {equalize}")
            };
            (name, Setup { playout, equalize, repair: Repair::PiggyBack, ..bare })
        };
        let all = [
            Self {
                paper: "Huang (2009), Table 5.3: equalization evens the silences out, at a little efficiency",
                scenarios: on(true, paths::huang),
                methods: [Fixed, Histogram, HistogramCooperative]
                    .map(|playout| (playout, Equalize::Off))
                    .into_iter()
                    .chain([(Histogram, Equalize::Local), (Histogram, Equalize::Cooperative)])
                    .map(huang)
                    .collect(),
                measures: &[("CS (lower is better)", |run| run.figures.cs), ("CE", |run| run.figures.ce)],
            },
            Self {
                paper: "Gong (2012), Table 5.2: a lower conversational delay, at a like PESQ",
                scenarios: on(false, paths::gong),
                methods: policies(&[ExpAvg, FastExp, POptimum, Gong]),
                measures: &[
                    ("conversational delay, ms (lower is better)", |run| run.figures.conversational_delay_ms),
                    ("predicted PESQ", |run| run.figures.predicted_pesq),
                ],
            },
            Self {
                paper: "Sun (2004), Table 8.4: p-optimum has the best MOS, and the adaptive policy the next",
                scenarios: on(false, paths::sun),
                methods: policies(&[ExpAvg, FastExp, MinDelay, Spike, SunAdaptive, POptimum]),
                measures: &[("MOS from loss and delay", sun_mos)],
            },
            Self {
                paper: "Tseng, Lai and Lin, Figure 7: ecaap has 9 to 23% more MMOS than mdv, and scaap 5 to 19%",
                scenarios: on(false, paths::tseng),
                methods: policies(&[Mdv, Rfc, Scaap, Ecaap]),
                measures: &[
                    ("MMOS, packet by packet", |run| tseng_mmos(run.scenario, run.setup.playout)),
                    ("MMOS of the speech played", |run| run.figures.mmos),
                ],
            },
        ];
        all.into_iter().filter(|comparison| !comparison.scenarios.is_empty()).collect()
    }

    fn study(&self) -> Study<'_> {
        Study::new(&self.scenarios, &Vec::from_iter(self.methods.iter().map(|&(_, setup)| setup)))
    }

    /// How many steps [`Self::hold`] takes.
    pub fn steps(&self) -> u64 {
        self.study().steps()
    }

    /// Holds its calls, telling `advance` of the steps made.
    pub fn hold(&self, advance: impl Fn(u64) + Sync) -> Finding {
        let runs = self.study().hold(None, advance).expect("nothing is written");
        let means = |&(name, measure): &Measure| {
            let of_method = |(method, &(_, setup)): (usize, &(String, Setup))| {
                let runs = self.scenarios.iter().zip(runs.iter().skip(method).step_by(self.methods.len()));
                mean(
                    runs.filter_map(|(scenario, run)| {
                        measure(&Run { scenario, setup, figures: &run.figures })
                    })
                    .collect(),
                )
            };
            (name, self.methods.iter().enumerate().map(of_method).collect())
        };
        Finding {
            paper: self.paper,
            methods: self.methods.iter().map(|(name, _)| name.clone()).collect(),
            measures: self.measures.iter().map(means).collect(),
        }
    }
}

impl Finding {
    /// A row for each method.
    pub fn table(&self) -> Table {
        let mut table = Table::default();
        table.add("method", false, self.methods.iter().cloned());
        for (name, values) in &self.measures {
            table.add(name, true, values.iter().map(|value| value.map(figure).unwrap_or_default()));
        }
        table
    }
}

/// To three figures or so.
fn figure(value: f64) -> String {
    format!(
        "{value:.*}",
        if value >= 100.0 {
            0
        } else if value >= 1.0 {
            2
        } else {
            3
        }
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_paths_have_the_papers_statistics_and_ecaap_beats_mdv_by_tsengs_own_measure() {
        let mean_ms = |scenario: &Scenario| {
            let Some((Replay::Delays(trace), _)) = &scenario.links[0].trace else { panic!("no trace") };
            scenario.delay[0][1].as_ms()
                + mean(trace.delays.iter().flatten().map(|delay| delay.as_ms()).collect()).unwrap()
        };
        for (scenario, printed) in paths::gong().iter().zip([154.0, 255.0, 186.0]) {
            assert!((mean_ms(scenario) / printed - 1.0).abs() < 0.05, "{} for {printed}", mean_ms(scenario));
        }
        let mmos = |playout| {
            mean(paths::tseng().iter().filter_map(|path| tseng_mmos(path, playout)).collect()).unwrap()
        };
        assert!(
            mmos(Playout::Ecaap) > 1.05 * mmos(Playout::Mdv),
            "{:?}",
            [Playout::Ecaap, Playout::Mdv].map(mmos)
        );
        assert_eq!(Comparison::all(&[]).len(), 4);
    }
}
