//! `turnwise plan`: who would forward to whom, given a matrix of delays.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::builder::RangedU64ValueParser;
use comfy_table::{CellAlignment, Table, presets};
use coordinator::planner::{Delays, FAN_OUT, MatrixPlan, Planner};
use lab::files::Matrix;
use serde_json::{Map, Value, json};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A table of delays in ms from each row's site to each column's, or a list of from,to,ms
    #[arg(value_name = "MATRIX.csv")]
    matrix: PathBuf,
    /// The cells are round trips: halve them
    #[arg(long)]
    round_trip: bool,
    /// Plan for these sites only
    #[arg(long, value_name = "A,B,..", value_delimiter = ',')]
    sites: Vec<String>,
    /// mesh, star, greedy or trees
    #[arg(long, value_name = "NAME", default_value_t)]
    planner: Planner,
    /// The most copies of one speaker's frame that a node may send
    #[arg(long, value_name = "N", default_value_t = FAN_OUT)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    fan_out: usize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Print the links in use, for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let Matrix { sites, delay_ms } = read(&args)?;
    let bar = crate::progress_bar(sites.len() as u64);
    let plan = MatrixPlan::with_progress(args.planner, &delay_ms, args.fan_out, |done| {
        bar.set_position(done as u64)
    });
    bar.finish_and_clear();
    let shown: Vec<_> = sites.iter().map(|site| printable(site)).collect();
    let text = match args {
        Args { json: true, .. } => to_json(&args, &plan, &sites).to_string(),
        Args { dot: true, .. } => plan.dot(&shown),
        _ => to_table(&args, &plan, &shown),
    };
    writeln!(io::stdout(), "{}", text.trim_end()).context("cannot write the plan")?;
    if let Some((speaker, listener)) = plan.unreached().next() {
        tell!(
            "turnwise: no path joins {} and {}, and {} pairs in all; a link needs a delay in either direction",
            shown[speaker],
            shown[listener],
            plan.unreached().count() / 2,
        );
    }
    if plan.most_copies() > args.fan_out {
        let reason = match args.planner {
            Planner::Trees => "no plan within it was found that reaches everybody",
            _ => "only --planner trees heeds it",
        };
        tell!(
            "turnwise: a node sends {} copies, over the fan-out of {}: {reason}",
            plan.most_copies(),
            args.fan_out
        );
    }
    Ok(())
}

/// The one-way delays between the chosen sites.
fn read(args: &Args) -> anyhow::Result<Matrix> {
    let (matrix, warnings) = Matrix::read(&args.matrix)?;
    crate::warn_of(&warnings);
    let mut chosen = Vec::new();
    for name in args.sites.iter().map(|name| name.trim()).filter(|name| !name.is_empty()) {
        let row = matrix.find(name).with_context(|| {
            format!("{} has no site {name:?}; --sites takes names from its first row", args.matrix.display())
        })?;
        ensure!(!chosen.contains(&row), "--sites names {name:?} twice; name each site once");
        chosen.push(row);
    }
    if chosen.is_empty() {
        chosen.extend(0..matrix.sites.len());
    }
    ensure!(
        chosen.iter().any(|&from| chosen.iter().any(|&to| from != to && matrix.between(from, to).is_some())),
        "{} has no delay between any two of the sites, so there is nothing to plan; add some, or choose other --sites",
        args.matrix.display()
    );
    let share = if args.round_trip { 0.5 } else { 1.0 };
    let row = |&from: &usize| chosen.iter().map(|&to| Some(matrix.between(from, to)? * share)).collect();
    Ok(Matrix {
        sites: chosen.iter().map(|&site| matrix.sites[site].clone()).collect(),
        delay_ms: chosen.iter().map(row).collect(),
    })
}

/// A name from a file must not steer the terminal.
fn printable(name: &str) -> String {
    name.parse::<proto::Name>()
        .map_or_else(|_| name.escape_debug().to_string(), |name| lab::files::escaped(name.as_str()))
}

fn to_json(args: &Args, plan: &MatrixPlan, sites: &[String]) -> Value {
    let tree = |speaker| -> Map<_, _> {
        let entry = |listener: usize| {
            Some((sites[listener].clone(), json!(sites[plan.upstream(speaker, listener)?])))
        };
        (0..sites.len()).filter_map(entry).collect()
    };
    let trees: Map<_, _> =
        sites.iter().enumerate().map(|(speaker, name)| (name.clone(), tree(speaker).into())).collect();
    let unreached: Vec<_> =
        plan.unreached().map(|(speaker, listener)| [&sites[speaker], &sites[listener]]).collect();
    let (delays, bound) = (plan.delays(), plan.bound());
    json!({
        "planner": args.planner.to_string(),
        "fan_out": args.fan_out,
        "most_copies": plan.most_copies(),
        "worst_ms": delays.worst_ms,
        "mean_ms": delays.mean_ms,
        "bound_worst_ms": bound.worst_ms,
        "bound_mean_ms": bound.mean_ms,
        "unreached": unreached,
        "trees": trees,
    })
}

fn to_table(args: &Args, plan: &MatrixPlan, sites: &[String]) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(["Speaker", "Worst", "Mean", "Sender", "Sends to"]);
    for (speaker, name) in sites.iter().enumerate() {
        let Delays { worst_ms, mean_ms } = plan.delays_from(speaker);
        let mut lead = [name.clone(), format!("{worst_ms:.0} ms"), format!("{mean_ms:.0} ms")];
        let mut children = vec![Vec::new(); sites.len()];
        for site in 0..sites.len() {
            plan.upstream(speaker, site).inspect(|&sender| children[sender].push(site));
        }
        let mut senders = std::collections::VecDeque::from([speaker]);
        while let Some(sender) = senders.pop_front() {
            senders.extend(&children[sender]);
            let to: Vec<_> = children[sender].iter().map(|&site| sites[site].as_str()).collect();
            if !to.is_empty() {
                table.add_row(
                    std::mem::take(&mut lead).into_iter().chain([sites[sender].clone(), to.join(", ")]),
                );
            } else if sender == speaker {
                table.add_row([name, "-", "-", name, "nobody"]);
            }
        }
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if matches!(index, 1 | 2) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    let line = |Delays { worst_ms, mean_ms }| format!("worst {worst_ms:.1} ms, mean {mean_ms:.1} ms");
    format!(
        "{}\n\n{:<16}{}; a node sends a frame to at most {}\n{:<16}{}",
        table.trim_fmt(),
        format!("{}:", args.planner),
        line(plan.delays()),
        plan.most_copies(),
        "shortest paths:",
        line(plan.bound()),
    )
}
