//! `turnwise lab run`: holds calls in virtual time, one for each combination of the choices given.

use std::io::{self, Write};
use std::path::PathBuf;

use coordinator::planner::Planner;
use lab::Setup;
use lab::study::{Output, REPORT, Study, Table};
use node::{Equalize, Playout, RateControl, Repair, SecondPath};
use proto::Bitrate;

use super::out::save_runs;
use super::table;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Scenario files, or the names of built-in examples
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// Playout policies to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [Playout::default()])]
    playout: Vec<Playout>,
    /// Equalizers to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [Equalize::default()])]
    equalize: Vec<Equalize>,
    /// Planners to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [Planner::default()])]
    planner: Vec<Planner>,
    /// Ways of repair to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [Repair::default()])]
    repair: Vec<Repair>,
    /// Rate controls to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [RateControl::default()])]
    rate_control: Vec<RateControl>,
    /// Uses of second paths to compare
    #[arg(long, value_name = "A,B,..", value_delimiter = ',', default_values_t = [SecondPath::default()])]
    second_path: Vec<SecondPath>,
    /// The most that each node sends, in kbit/s
    #[arg(long, value_name = "KBPS", value_parser = clap::value_parser!(u32).range(crate::node::LEAST_UPLOAD..))]
    max_upload: Option<u32>,
    /// Clean each site's sound up, as a node does with a sound device's
    #[arg(long)]
    microphones: bool,
    /// Keep the coordinator's histories from the equalizers
    #[arg(long)]
    withhold_histories: bool,
    /// Show the score that hindsight would give, and where the rest of it goes
    #[arg(long)]
    hindsight: bool,
    /// A folder for the recordings and the report; with several runs, each gets a folder in it
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Leave the recordings, and no report
    #[arg(long, requires = "out")]
    no_report: bool,
    /// Print a line of JSON for each run, instead of a table
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let scenarios =
        args.scenarios.iter().map(|path| crate::find_scenario(path)).collect::<Result<Vec<_>, _>>()?;
    let study = Study::new(&scenarios, &setups(&args));
    let output = args.out.as_deref().map(|folder| Output { folder, report: !args.no_report });

    let bar = crate::progress_bar(study.steps());
    let hold = || {
        let summaries = study.hold(output, |steps| bar.inc(steps));
        bar.finish_and_clear();
        Ok(summaries?)
    };
    let summaries = match output {
        Some(Output { folder, report }) => save_runs(folder, &study.folders(), report, hold)?,
        None => hold()?,
    };

    let mut out = io::stdout();
    if args.json {
        return Ok(summaries.iter().try_for_each(|summary| writeln!(out, "{}", summary.json()))?);
    }
    writeln!(out, "{}", table::text(&Table::of(&summaries)))?;
    if args.hindsight {
        writeln!(out, "\n{}", table::text(&Table::of_hindsight(&summaries)))?;
    }
    if let Some(output) = output.filter(|output| output.report) {
        writeln!(out, "\nThe report is {}", output.folder.join(REPORT).display())?;
    }
    Ok(())
}

/// Every combination of the choices.
fn setups(args: &Args) -> Vec<Setup> {
    fn vary<T: Copy>(setups: Vec<Setup>, values: &[T], set: fn(&mut Setup, T)) -> Vec<Setup> {
        let with = |mut setup, value| {
            set(&mut setup, value);
            setup
        };
        setups.into_iter().flat_map(|setup| values.iter().map(move |&value| with(setup, value))).collect()
    }
    let setups = vary(vec![Setup::default()], &[args.max_upload], |setup, kbps| {
        setup.max_upload = kbps.map(Bitrate::kbps)
    });
    let setups = vary(setups, &[args.microphones], |setup, value| setup.microphones = value);
    let setups = vary(setups, &[args.withhold_histories], |setup, value| setup.withhold_histories = value);
    let setups = vary(setups, &[args.hindsight], |setup, value| setup.hindsight = value);
    let setups = vary(setups, &args.playout, |setup, value| setup.playout = value);
    let setups = vary(setups, &args.equalize, |setup, value| setup.equalize = value);
    let setups = vary(setups, &args.planner, |setup, value| setup.planner = value);
    let setups = vary(setups, &args.repair, |setup, value| setup.repair = value);
    let setups = vary(setups, &args.rate_control, |setup, value| setup.rate_control = value);
    vary(setups, &args.second_path, |setup, value| setup.second_path = value)
}
