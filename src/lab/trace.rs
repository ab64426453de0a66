//! `turnwise lab trace`: sums up a measured path, and converts it to the lab's format.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::bail;
use lab::files::{CapacitySummary, TraceFile, TraceSummary, Way};
use proto::Span;
use quality::sun::PathClass;

use super::out::save_file;
use crate::same_file::same_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A list or table of delays, the output of ping, fping or irtt, or a Mahimahi trace; it may be gzipped
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also save the trace in the lab's format
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Halve round trips, as an estimate of the delay one way
    #[arg(long)]
    halve: bool,
    /// The time from one packet to the next, where the file does not tell it
    #[arg(long, value_name = "MS", value_parser = period)]
    period_ms: Option<Span>,
}

fn period(text: &str) -> Result<Span, &'static str> {
    let ms = text.parse().ok().filter(|ms| (0.001..=3_600_000.0).contains(ms));
    ms.map(Span::from_ms).ok_or("write milliseconds, from 0.001 to 3600000")
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let TraceFile { mut trace, mut way, period_is_assumed, capacity, warnings, .. } =
        TraceFile::read(&args.file, args.period_ms)?;
    crate::warn_of(&warnings);
    if args.halve {
        if way == Some(Way::OneWay) {
            bail!("{}: these delays are one-way already; leave out --halve", args.file.display());
        }
        (trace, way) = (trace.halved(), Some(Way::OneWay));
    }
    if let Some(out) = &args.out {
        if same_file(out, &args.file) {
            bail!("{}: --out would overwrite the original; choose another name", out.display());
        }
        let comment = way.map(|way| format!("# {way}\n")).unwrap_or_default();
        save_file(out, &format!("{comment}{trace}"), |path, text| audio::owner_only::write(path, text))?;
    }
    let summary = trace.summary();
    let report = if args.json {
        let mut object = serde_json::to_value(&summary)?;
        object["way"] = serde_json::to_value(way)?;
        object["class"] = class(&summary, way).0.into();
        object["period_assumed"] = period_is_assumed.into();
        object["capacity"] = serde_json::to_value(capacity)?;
        object.to_string()
    } else {
        capacity.as_ref().map(describe_capacity).unwrap_or_default()
            + &plain(&summary, way, period_is_assumed)
    };
    Ok(writeln!(io::stdout(), "{report}")?)
}

fn describe_capacity(capacity: &CapacitySummary) -> String {
    let CapacitySummary { deliveries, duration_s, mean_kbps, longest_gap_ms, .. } = capacity;
    format!(
        "This is a Mahimahi trace: delivery times, not delays. A scenario replays it as a link's capacity.\n\
         capacity {mean_kbps:.0} kbit/s on average: {deliveries} deliveries of 1500 bytes in {duration_s:.1} s\n\
         outage   {longest_gap_ms:.0} ms at most\n\n\
         Small packets that have the link to themselves would wait like this:\n"
    )
}

/// Sun's class of the path, and the published policy that suits it.
fn class(summary: &TraceSummary, way: Option<Way>) -> (&'static str, &'static str) {
    let ways = if way.is_some_and(|way| way != Way::OneWay) { 2.0 } else { 1.0 };
    match PathClass::of(summary.median_ms / ways, summary.jitter_ms / ways) {
        PathClass::Good => ("good", "fast-exp"),
        _ => ("rough", "min-delay"),
    }
}

fn plain(summary: &TraceSummary, way: Option<Way>, period_is_assumed: bool) -> String {
    let TraceSummary {
        packets, period_ms, duration_s, lost, loss_percent, mean_burst, longest_burst, ..
    } = summary;
    let TraceSummary { min_ms, median_ms, p95_ms, p99_ms, max_ms, jitter_ms, .. } = summary;
    let loss = match lost {
        0 => "none".to_owned(),
        _ => format!(
            "{lost} ({loss_percent:.2}%), in bursts of {mean_burst:.1} on average and {longest_burst} at most"
        ),
    };
    let (class, policy) = class(summary, way);
    let way = way.map(|way| format!(" ({way})")).unwrap_or_default();
    let assumed = if period_is_assumed { " (the period is assumed; set it with --period-ms)" } else { "" };
    format!(
        "packets  {packets}, one every {period_ms:.1} ms for {duration_s:.1} s{assumed}\n\
         lost     {loss}\n\
         delay    median {median_ms:.1} ms{way}\n\
         spread   min {min_ms:.1}, 95% {p95_ms:.1}, 99% {p99_ms:.1}, max {max_ms:.1} ms\n\
         jitter   {jitter_ms:.1} ms from one packet to the next\n\
         class    {class}, for which Sun advises {policy}"
    )
}
