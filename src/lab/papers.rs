//! `turnwise lab papers`: runs each paper's main comparison.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use lab::files::Scenario;
use lab::papers::{Comparison, page};

use super::out::save_file;
use super::table;
use crate::same_file::same_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Scenarios to use in place of those shaped after each paper's
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// Also draw the results, in this HTML file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print a line of JSON for each paper, instead of tables
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let scenarios =
        args.scenarios.iter().map(|path| crate::find_scenario(path)).collect::<Result<Vec<_>, _>>()?;
    if let Some(out) = &args.out {
        let is_input = args.scenarios.iter().any(|scenario| is_read_by(out, scenario));
        ensure!(!is_input, "{out:?} is part of a scenario; choose another --out");
    }
    let comparisons = Comparison::all(&scenarios);
    let bar = crate::progress_bar(comparisons.iter().map(Comparison::steps).sum());
    let findings =
        Vec::from_iter(comparisons.iter().map(|comparison| comparison.hold(|steps| bar.inc(steps))));
    bar.finish_and_clear();

    for finding in &findings {
        match args.json {
            true => writeln!(io::stdout(), "{}", serde_json::json!(finding))?,
            false => writeln!(io::stdout(), "{}\n{}\n", finding.paper, table::text(&finding.table()))?,
        }
    }
    args.out.map_or(Ok(()), |out| save_file(&out, &page(&findings), |path, text| std::fs::write(path, text)))
}

/// Whether this file is the scenario's, or one that it names.
fn is_read_by(file: &Path, scenario: &Path) -> bool {
    // A built-in example has no file, and names none.
    let named = Scenario::named_paths(scenario).unwrap_or_default();
    same_file(file, scenario) || named.iter().any(|name| same_file(file, &scenario.with_file_name(name)))
}
