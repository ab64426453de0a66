//! `turnwise lab train`: learns which of two calls listeners prefer, and tests how well.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::ensure;
use comfy_table::{CellAlignment, Table, presets};
use quality::preference::{Classifier, Tally, cross_validate};
use serde_json::{Value, json};

use super::out::save_file;
use crate::same_file::same_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A table of listeners' votes on pairs of calls, such as quality/data/huang2009_votes.csv
    #[arg(value_name = "VOTES.csv")]
    votes: PathBuf,
    /// Write the model trained on all the votes to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print the test's results as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (comparisons, warnings) = lab::files::read_votes(&args.votes)?;
    crate::warn_of(&warnings);
    if let Some(out) = &args.out {
        ensure!(!same_file(out, &args.votes), "{out:?} holds the votes; name another file for the model");
        save_file(out, &Classifier::train(&comparisons).to_string(), |path, text| fs::write(path, text))?;
    }
    let sets = cross_validate(&comparisons);
    let total = sets.values().copied().sum();
    let report = if args.json { as_json(&sets, total).to_string() } else { as_table(&sets, total) };
    Ok(writeln!(io::stdout(), "{report}")?)
}

fn as_json(sets: &BTreeMap<&str, Tally>, total: Tally) -> Value {
    let object = |Tally { comparisons, right, reversed, same }| json!({ "comparisons": comparisons, "right": right, "reversed": reversed, "always_same_right": same });
    let mut report = object(total);
    report["sets"] = sets.iter().map(|(&set, &tally)| (set, object(tally))).collect();
    report
}

fn as_table(sets: &BTreeMap<&str, Tally>, total: Tally) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.set_header(["trace set", "comparisons", "right", "reversed", "always \"same\""]);
    for (set, Tally { comparisons, right, reversed, same }) in
        sets.clone().into_iter().chain([("all", total)])
    {
        let share = |count: usize| format!("{count} ({:3.0}%)", 100.0 * count as f64 / comparisons as f64);
        let name = set.escape_debug().to_string();
        table.add_row([name, comparisons.to_string(), share(right), reversed.to_string(), share(same)]);
    }
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    format!("Each trace set, tested after training on the others:\n\n{}", table.trim_fmt())
}
