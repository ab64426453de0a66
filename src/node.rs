//! `turnwise node`: takes part in a call until it is told to stop.

mod sound;

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use node::runtime::{Call, CallConfig, Error, Remote, SharedSocket, serve_node_metrics};
use node::summary::Summary;
use node::{Equalize, Input, Playout, RateControl, Repair, Request, SecondPath, Settings, Snapshot};
use proto::Bitrate;
use proto::control::Profile;
use proto::meeting::Dismissal;
use tokio::sync::watch;

use crate::address::{http_address, udp_address};
use crate::signal::{hangup_signal, stop_signal};
use crate::terminal::{self, LogBuffer, Screen};
use crate::{joining, logging};

/// The least upload, in kbit/s, that carries one stream of speech with its headers.
pub(crate) const LEAST_UPLOAD: i64 = 24;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    joining: joining::Args,
    /// Where the node keeps its key and pass for each invite [default: ~/.local/state/turnwise-node]
    #[arg(long, env = "TURNWISE_KEY_DIR", value_name = "DIR")]
    key_dir: Option<PathBuf>,

    /// Only forward for others: neither speak nor listen
    #[arg(long, env = "TURNWISE_RELAY_ONLY", value_parser = clap::builder::FalseyValueParser::new())]
    relay_only: bool,
    /// Save the mix, a track for each speaker and the chat in this folder; the room is told
    #[arg(long, env = "TURNWISE_RECORD", value_name = "DIR")]
    record: Option<PathBuf>,
    /// Leave when the input file or pipe ends
    #[arg(long, env = "TURNWISE_LEAVE_AT_END", value_parser = clap::builder::FalseyValueParser::new())]
    leave_at_end: bool,
    /// Changes nothing: every call is encrypted end to end
    #[arg(long, hide = true)]
    require_e2ee: bool,
    /// Write log lines, even where there is a terminal to show the call on
    #[arg(long, env = "TURNWISE_PLAIN", value_parser = clap::builder::FalseyValueParser::new())]
    plain: bool,
    #[command(flatten)]
    sound: sound::Args,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    methods: Methods,
    #[command(flatten)]
    pub(crate) logging: logging::Args,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
struct Network {
    /// The UDP address to use; port 0 is any free one
    #[arg(long, env = "TURNWISE_LISTEN", value_name = "ADDR", default_value = "[::]:0", value_parser = udp_address)]
    listen: SocketAddr,
    /// The most to upload, in kbit/s
    #[arg(long, env = "TURNWISE_MAX_UPLOAD", value_name = "KBPS")]
    #[arg(value_parser = clap::value_parser!(u32).range(LEAST_UPLOAD..))]
    max_upload: Option<u32>,
    /// Serve /metrics and /healthz here; a bare port is on loopback
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
    http: Option<SocketAddr>,
    /// Save each link's delays and losses in this folder, as traces that the lab can replay
    #[arg(long, env = "TURNWISE_TRACE", value_name = "DIR")]
    trace: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Methods")]
struct Methods {
    /// How long received speech waits
    #[arg(long, env = "TURNWISE_PLAYOUT", value_name = "NAME", default_value_t)]
    playout: Playout,
    /// How the silences between turns are evened out
    #[arg(long, env = "TURNWISE_EQUALIZE", value_name = "NAME", default_value_t)]
    equalize: Equalize,
    /// How loss on a link is mended
    #[arg(long, env = "TURNWISE_REPAIR", value_name = "NAME", default_value_t)]
    repair: Repair,
    /// How speech is fitted to a full link
    #[arg(long, env = "TURNWISE_RATE_CONTROL", value_name = "NAME", default_value_t)]
    rate_control: RateControl,
    /// When each speaker is heard by two paths
    #[arg(long, env = "TURNWISE_SECOND_PATH", value_name = "NAME", default_value_t)]
    second_path: SecondPath,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    // To clap's own check of conflicts, a variable that is set to false would count as given.
    if args.relay_only && (args.sound.names_a_place() || args.record.is_some() || args.leave_at_end) {
        let advice = "a relay has no sound; leave out --input, --output, --record and --leave-at-end\n";
        clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, advice).exit();
    }
    let log_buffer = args.wants_screen().then(LogBuffer::new);
    match &log_buffer {
        Some(log_buffer) => args.logging.init_into(log_buffer.clone()),
        None => args.logging.init(),
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(take_part(args, log_buffer));
    // A look-up of a host name may still hang.
    runtime.shutdown_background();
    outcome
}

async fn take_part(args: Args, log_buffer: Option<LogBuffer>) -> anyhow::Result<()> {
    let mut config = CallConfig::new(args.joining.invite()?, args.settings());
    config.socket = Some(SharedSocket::bind(args.network.listen)?);
    config.credentials = args.key_dir.or_else(|| crate::platform::state_dir("turnwise-node"));
    if !args.relay_only {
        args.sound.open(&mut config)?;
    }
    // Opening a named pipe may wait for ever, so until here a signal ends the process in the usual way.
    let stop = stop_signal()?;
    (config.record, config.trace, config.leave_at_end) = (args.record, args.network.trace, args.leave_at_end);
    let me = Profile { recording: config.record.is_some(), ..config.settings.profile.clone() };
    let mut call = Call::with_config(config)?;
    if let Some(address) = args.network.http {
        let address = serve_node_metrics(address, call.snapshots())?;
        crate::health::announce(address);
        tracing::info!(%address, "serving metrics");
    }
    leave_at(stop, call.remote());
    leave_at(hangup_signal()?, call.remote());
    let summary = (!args.relay_only).then(|| tokio::spawn(summarize(call.snapshots())));
    let screen = log_buffer.map(|log_buffer| Screen::open(me, &mut call, log_buffer)).transpose();
    let screen = screen.context("cannot take the terminal over; --plain does without")?;
    let outcome = call.run().await.inspect(|_| tracing::info!("hung up"));
    drop(screen);
    crate::log_writer::drain();
    if let Some(summary) = summary {
        for line in summary.await?.lines() {
            match args.logging.is_json() {
                true => tracing::info!(summary = true, "{}", line.trim_start()),
                false => tell!("{line}"),
            }
        }
    }
    match outcome {
        Err(Error::Dismissed(end @ Dismissal::Ended)) if args.logging.is_json() => tracing::info!("{end}"),
        Err(Error::Dismissed(end @ Dismissal::Ended)) => tell!("{}.", crate::capitalized(end)),
        outcome => _ = outcome?,
    }
    Ok(())
}

/// Follows a call until it is over.
async fn summarize(mut status: watch::Receiver<Snapshot>) -> Summary {
    let mut summary = Summary::default();
    while status.changed().await.is_ok() {
        summary.observe_snapshot(&status.borrow_and_update());
    }
    summary
}

fn leave_at(signal: impl Future<Output = ()> + Send + 'static, remote: Remote) {
    tokio::spawn(async move {
        signal.await;
        remote.request(Request::Leave);
    });
}

impl Args {
    fn wants_screen(&self) -> bool {
        let plain = self.plain || self.relay_only || self.logging.is_json() || self.sound.uses_pipe();
        !plain && terminal::is_available()
    }

    fn settings(&self) -> Settings {
        let mut settings = Settings::named(self.joining.name(self.relay_only));
        settings.profile.relay = self.relay_only;
        settings.input = if self.relay_only { Input::Line } else { self.sound.input() };
        settings.chimes = self.sound.chimes();
        settings.max_upload = self.network.max_upload.map(Bitrate::kbps);
        Methods {
            playout: settings.playout,
            equalize: settings.equalize,
            repair: settings.repair,
            rate_control: settings.rate_control,
            second_path: settings.second_path,
        } = self.methods;
        settings
    }
}
