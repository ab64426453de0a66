//! `turnwise lab testbed`: what runs in the containers of `scripts/testbed`.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use comfy_table::{CellAlignment, Table, presets};
use lab::files::Scenario;
use lab::runtime::require_silent_rooms;
use lab::runtime::testbed::{Folder, Listening, Report, run_site, services};

use crate::address::http_address;
use crate::logging;
use crate::signal::stop_signal;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that the containers share
    #[arg(long, env = "TURNWISE_SHARED", value_name = "DIR", default_value = "/run/turnwise")]
    shared: PathBuf,
    /// A scenario file, or the name of a built-in example
    #[arg(long, env = "TURNWISE_SCENARIO", default_value = "five-cities")]
    scenario: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print each path that the scenario's file names
    Paths,
    /// Check the scenario, and print the Compose service of each site
    Services,
    /// Run one site's node and talker, or its relay, behind the scenario's links
    Site {
        /// The site's Compose service
        service: String,
        /// Serve /metrics and /healthz here; a bare port is on loopback
        #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
        http: SocketAddr,
        /// The coordinator's state, from which a relay makes its invite to be a regional one
        #[arg(long, env = "TURNWISE_STATE_DIR", value_name = "DIR")]
        state_dir: Option<PathBuf>,
        #[command(flatten)]
        logging: logging::Args,
    },
    /// Print the Compose service of a site that has run
    Find { site: String },
    /// Drop everything between two sites
    Cut { a: String, b: String },
    /// Mend every cut
    Heal,
    /// Print how each site hears each speaker
    Report {
        /// Print a JSON array of sites, instead of a table
        #[arg(long)]
        json: bool,
    },
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (folder, mut out) = (Folder(args.shared), io::stdout());
    match args.command {
        Command::Paths => {
            for path in Scenario::named_paths(&args.scenario)? {
                writeln!(out, "{}", path.display())?;
            }
        }
        Command::Services => {
            let scenario = crate::find_scenario(&args.scenario)?;
            require_silent_rooms(&scenario, "the testbed")?;
            writeln!(out, "{}", services(&scenario).join("\n"))?
        }
        Command::Site { service, http, state_dir, logging } => {
            logging.init();
            let scenario = Scenario::find(&args.scenario)?;
            let site = async {
                anyhow::Ok(
                    run_site(&scenario, &service, &folder, state_dir.as_deref(), http, stop_signal()?)
                        .await?,
                )
            };
            tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(site)?;
        }
        Command::Find { site } => writeln!(out, "{}", folder.find(&site)?.service)?,
        Command::Cut { a, b } => {
            anyhow::ensure!(a != b, "a cut is between two sites; name another besides {a:?}");
            folder.cut(&a, &b)?;
        }
        Command::Heal => folder.heal()?,
        Command::Report { json: true } => writeln!(out, "{}", serde_json::to_string(&folder.reports()?)?)?,
        Command::Report { json: false } => writeln!(out, "{}", table(&folder.reports()?).trim_fmt())?,
    }
    Ok(())
}

fn table(reports: &[Report]) -> Table {
    let mut table = Table::new();
    let headings = ["listener", "speaker", "way", "last heard", "delay", "repaired", "concealed", "MOS"];
    table.load_preset(presets::NOTHING).set_header(headings);
    for report in reports {
        let site = format!("{}{}", report.site, if report.coordinated { "" } else { " (no coordinator)" });
        match (report.running, &report.hears[..]) {
            (false, _) => table.add_row([&report.site, "(stopped)"]),
            (true, []) => table.add_row([&site, "(nobody)"]),
            (true, speakers) => table.add_rows(speakers.iter().map(|speaker| row(&site, speaker))),
        };
    }
    table.column_iter_mut().skip(3).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}

fn row(site: &str, heard: &Listening) -> [String; 8] {
    let way = match &heard.via {
        Some(via) if *via != heard.speaker => format!("via {via}"),
        Some(_) if heard.tunnelled => "via the coordinator".into(),
        Some(_) => "direct".into(),
        None => "-".into(),
    };
    let share =
        |frames| format!("{:.1}%", 100.0 * frames as f64 / (heard.played + heard.concealed).max(1) as f64);
    [
        site.into(),
        heard.speaker.clone(),
        way,
        format!("{:.0} s ago", heard.heard_ago_s),
        format!("{:.0} ms", heard.delay_ms),
        share(heard.repaired),
        share(heard.concealed),
        format!("{:.2}", heard.mos),
    ]
}
