//! `turnwise load`: fills rooms with talking nodes, and says what they heard.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use coordinator::runtime::{Inviter, Lifetime, State};
use lab::runtime::{Load, LoadPhase, LoadReport};
use proto::Bitrate;
use proto::invite::Invite;
use proto::limits::ROOM_SIZE;

use crate::coordinator::{Home, at_least_one};
use crate::node::LEAST_UPLOAD;
use crate::{joining, threads};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many rooms to open, as load-1 and so on, with the coordinator's key
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = at_least_one())]
    rooms: usize,
    #[command(flatten)]
    home: Home,
    /// Fill the rooms of the invites in this file instead, one to a line. It needs no key
    #[arg(long, value_name = "FILE", conflicts_with = "rooms")]
    invites: Option<PathBuf>,
    /// The nodes in each room. One talks at a time
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u8).range(2..=ROOM_SIZE as i64))]
    people: u8,
    /// What each says that it may upload, in kbit/s. At 200, the planner needs a relay for each room
    #[arg(long, value_name = "KBPS", value_parser = clap::value_parser!(u32).range(LEAST_UPLOAD..))]
    max_upload: Option<u32>,
    /// How long they talk before anything is counted
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = humantime::parse_duration)]
    settle: Duration,
    /// How long they then talk
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    duration: Duration,
    #[command(flatten)]
    threads: threads::Args,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut load = Load::new(invites(&args)?);
    (load.people, load.max_upload) = (args.people.into(), args.max_upload.map(Bitrate::kbps));
    (load.settling, load.measuring) = (args.settle, args.duration);
    let progress = |phase| match phase {
        LoadPhase::Joining => tell!("joining with {} nodes", load.invites.len() * load.people),
        LoadPhase::Settling => tell!("settling for {}", humantime::format_duration(load.settling)),
        LoadPhase::Measuring => tell!("measuring for {}", humantime::format_duration(load.measuring)),
        _ => tell!("leaving"),
    };
    let report = args.threads.block_on(async { Ok(load.run(progress).await?) })?;
    if load.max_upload.is_some() && report.via_relay == 0.0 {
        tell!("no speech passed a relay; to load one, start `turnwise relay` first");
    }
    let text = if args.json { serde_json::to_string(&report)? } else { describe(&report) };
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn invites(args: &Args) -> anyhow::Result<Vec<Invite>> {
    let Some(path) = &args.invites else {
        let inviter = Inviter::new(&State::open(&args.home.state_dir()?)?, &args.home.public_address, None)?;
        let invite = |room| Ok(inviter.invite(format!("load-{room}").parse()?, Lifetime::default()));
        return (1..=args.rooms).map(invite).collect();
    };
    let text = joining::read_invites(path).with_context(|| format!("cannot read {path:?}"))?;
    let lines = text.lines().zip(1..).filter(|(line, _)| line.contains(char::is_alphanumeric));
    let parse =
        |(line, number): (&str, usize)| line.parse().with_context(|| format!("{path:?}, line {number}"));
    let invites: Vec<Invite> = lines.map(parse).collect::<Result<_, _>>()?;
    ensure!(!invites.is_empty(), "{path:?} holds no invite; make them with `turnwise invite --room NAME`");
    let rooms: std::collections::BTreeSet<_> = invites.iter().map(|invite| &invite.room).collect();
    ensure!(rooms.len() == invites.len(), "{path:?} holds two invites to one room; give each room once");
    Ok(invites)
}

fn describe(report: &LoadReport) -> String {
    let LoadReport { rooms, nodes, frames_due, frames_lost, frames_repaired, .. } = report;
    let ms = |transit: Option<u64>| transit.map_or("-".into(), |ms| format!("{ms} ms"));
    format!(
        "Rooms            {rooms}, with {nodes} nodes\n\
         Frames           {frames_due} due, {frames_lost} lost, {frames_repaired} repaired\n\
         Transit          {} at the median, {} at the 99th percentile\n\
         Through a relay  {:.0}%",
        ms(report.transit_median_ms),
        ms(report.transit_p99_ms),
        100.0 * report.via_relay,
    )
}
