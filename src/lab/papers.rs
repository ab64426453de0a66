//! `turnwise lab papers`: runs each paper's main comparison.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use lab::papers::{Comparison, page};

use super::table;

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
    let draw = |path: PathBuf| {
        std::fs::write(&path, page(&findings))
            .with_context(|| format!("cannot write {path:?}; choose another --out"))
    };
    args.out.map_or(Ok(()), draw)
}
