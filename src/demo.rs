//! `turnwise demo`: holds a real call on this machine, and says how it went.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use comfy_table::{CellAlignment, Table, presets};
use coordinator::runtime::{ServerConfig, State};
use indicatif::{ProgressBar, ProgressStyle};
use lab::Outcome;
use lab::files::Scenario;
use lab::runtime::{Progress, Remark, hold_demo, host_visit, require_silent_rooms};

use crate::lab::out;
use crate::signal::stop_signal;

const STEPS: u64 = 100;
const LEGEND: &str = "Delay is from mouth to ear. Speech that is late, or still lost after repair, is concealed.\n\
                      Silences are the gaps between turns, and the MOS is predicted.";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A scenario file, or the name of a built-in example
    #[arg(default_value = "five-cities")]
    scenario: PathBuf,
    /// The folder for the recordings
    #[arg(long, env = "TURNWISE_OUT", value_name = "DIR", default_value = "turnwise-demo")]
    out: PathBuf,
    /// Join the call yourself, from a browser on this machine
    #[arg(long)]
    join: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let scenario = crate::find_scenario(&args.scenario)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    if args.join {
        require_silent_rooms(&scenario, "`demo --join`")?;
        return runtime.block_on(visit(&scenario));
    }
    let unwritable = || out::unwritable(&args.out);
    audio::owner_only::create_dir_all(&args.out).with_context(unwritable)?;
    tell!("A coordinator and {} nodes hold a call in real time, on emulated links.", scenario.sites.len());

    let bar =
        ProgressBar::new(STEPS).with_style(ProgressStyle::with_template("{bar:40} {elapsed:>4}  {msg}")?);
    let show = |Progress { share, speaker }| {
        let news = speaker.map_or("joining, and measuring the links".into(), |site| {
            format!("{} speaks", scenario.sites[site])
        });
        if bar.is_hidden() && news != bar.message() {
            tell!("{:3.0} s  {news}", bar.elapsed().as_secs_f64());
        }
        bar.set_position((share * STEPS as f64) as u64);
        bar.set_message(news);
    };
    let outcome = runtime.block_on(async { anyhow::Ok(hold_demo(&scenario, stop_signal()?, show).await?) });
    bar.finish_and_clear();
    let outcome = outcome?;

    out::save_runs(&args.out, &[""], false, || outcome.save(&args.out).with_context(unwritable))?;
    let mut out = io::stdout().lock();
    writeln!(out, "\nThe plan: how each speaker reaches each listener\n\n{}", plan(&outcome).trim_fmt())?;
    writeln!(out, "\nWhat each site heard\n\n{}\n\n{LEGEND}", figures(&outcome).trim_fmt())?;
    Ok(writeln!(out, "\nListen to it: {}", args.out.join("SITE.heard.wav").display())?)
}

async fn visit(scenario: &Scenario) -> anyhow::Result<()> {
    // Firefox sends no sound to loopback, so the port is open on this machine's other addresses too.
    let socket = proto::net::bind((std::net::Ipv4Addr::UNSPECIFIED, 0).into())?;
    let (port, mut config) = (socket.local_addr()?.port(), ServerConfig::default());
    config.public_addresses = vec![format!("127.0.0.1:{port}").parse()?];
    config.web = format!("http://localhost:{port}/").parse()?;
    let server = gateway::open(Default::default(), config, State::ephemeral(), socket).await?;
    tell!("Open this in your browser, and say something. A city will repeat it as it heard you:\n");
    let invite = server.invite();
    writeln!(io::stdout(), "{}", server.inviter().link(&invite).unwrap_or_default())?;
    tell!("\n{}\nYou are in {}. Ctrl-C ends the demo.", crate::invite::terms(&invite), scenario.sites[0]);
    let announce = |remark| match remark {
        Remark::Repeat(site) => tell!("{} repeats what it heard from you", scenario.sites[site]),
        Remark::Line(site) => tell!("{} speaks", scenario.sites[site]),
        _ => {}
    };
    let sites = host_visit(scenario, invite, port, stop_signal()?, announce);
    tokio::select! {
    outcome = sites => Ok(outcome?),
    () = server.run(std::future::pending()) => Ok(()),
    }
}

fn plan(outcome: &Outcome) -> Table {
    let sites = &outcome.scenario.sites;
    let mut table = Table::new();
    let listeners = outcome.listeners().map(|listener| sites[listener].as_str());
    table.load_preset(presets::NOTHING).set_header(std::iter::once("from \\ to").chain(listeners));
    for speaker in outcome.listeners() {
        let way = |listener| match outcome.source(speaker, listener) {
            Some((source, _)) if source == speaker => "direct".into(),
            Some((source, _)) => format!("via {}", sites[source]),
            None => "-".into(),
        };
        table.add_row(std::iter::once(sites[speaker].clone()).chain(outcome.listeners().map(way)));
    }
    table
}

fn figures(outcome: &Outcome) -> Table {
    let mut table = Table::new();
    let headings = ["site", "turns heard", "delay", "lost", "after repair", "concealed", "silences", "MOS"];
    table.load_preset(presets::NOTHING).set_header(headings);
    for site in outcome.listeners() {
        let figures = outcome.figures_at(&[site]);
        let silences = || outcome.silences(site).into_iter().map(|silence| silence.ms);
        let silences = silences().reduce(f64::min).zip(silences().reduce(f64::max));
        let percent = |percent| format!("{percent:.1}%");
        let cells = [
            Some(outcome.scenario.sites[site].clone()),
            figures.lost_percent.map(|_| format!("{:.0}%", 100.0 * figures.heard)),
            figures.delay_ms.map(|ms| format!("{ms:.0} ms")),
            figures.lost_percent.map(percent),
            figures.unrepaired_percent.map(percent),
            figures.concealed_percent.map(percent),
            silences.map(|(shortest, longest)| format!("{shortest:.0} to {longest:.0} ms")),
            figures.predicted_call_score.map(|mos| format!("{mos:.2}")),
        ];
        table.add_row(cells.map(|cell| cell.unwrap_or("-".into())));
    }
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}
