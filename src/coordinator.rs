//! `turnwise coordinator`: holds rooms until it is told to stop.

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use clap::builder::RangedU64ValueParser;
use coordinator::planner::Planner;
use coordinator::runtime::{DEFAULT_ROOM, PublicAddress, Server, ServerConfig, State, Web, Webhook};
use gateway::Certificate;

use crate::address::{http_address, udp_address};
use crate::signal::stop_signal;
use crate::{guests, logging};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The address that nodes connect to, for UDP and for TCP
    #[arg(long, env = "TURNWISE_LISTEN", value_name = "ADDR", default_value = "[::]:7400", value_parser = udp_address)]
    listen: SocketAddr,
    #[command(flatten)]
    home: Home,
    /// Keep an invite to the room "main" in this file. It never expires
    #[arg(long, env = "TURNWISE_INVITE_FILE", value_name = "FILE")]
    invite_file: Option<PathBuf>,
    /// Serve metrics, the live page and its API on this TCP address; a bare port means loopback
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
    http: Option<SocketAddr>,
    /// Share rooms with the other coordinators that have this key, through this Redis or its Sentinels
    #[arg(long, env = "TURNWISE_REDIS", value_name = "URL", hide_env_values = true)]
    redis: Option<String>,
    /// Tell this URL when a room opens or closes, and when somebody joins or leaves
    #[arg(
        long,
        env = "TURNWISE_WEBHOOK",
        value_name = "URL",
        hide_env_values = true,
        requires = "webhook_secret"
    )]
    webhook: Option<String>,
    /// What webhooks are signed with: whsec_ and then random bytes in base64
    #[arg(long, env = "TURNWISE_WEBHOOK_SECRET", value_name = "SECRET", hide_env_values = true)]
    webhook_secret: Option<String>,

    /// How to plan who forwards to whom: trees, greedy, mesh or star
    #[arg(long, env = "TURNWISE_PLANNER", value_name = "NAME", default_value_t)]
    planner: Planner,
    /// The most rooms at a time
    #[arg(long, env = "TURNWISE_MAX_ROOMS", value_name = "N")]
    #[arg(default_value_t = ServerConfig::default().max_rooms, value_parser = at_least_one())]
    max_rooms: usize,
    /// The most nodes at a time, in all rooms together
    #[arg(long, env = "TURNWISE_MAX_CONNECTIONS", value_name = "N")]
    #[arg(default_value_t = ServerConfig::default().max_connections, value_parser = at_least_one())]
    max_connections: usize,
    #[command(flatten)]
    guests: guests::Args,
    #[command(flatten)]
    pub(crate) logging: logging::Args,
}

/// Where a coordinator keeps its key, and where it is found. `turnwise invite` needs the same.
#[derive(clap::Args)]
pub(crate) struct Home {
    /// The address that invites give; repeat it for each coordinator that shares the rooms
    #[arg(long, env = "TURNWISE_PUBLIC_ADDRESS", value_name = "HOST:PORT", value_delimiter = ',')]
    pub(crate) public_address: Vec<PublicAddress>,
    /// Where the coordinator's key is kept [default: ~/.local/state/turnwise]
    #[arg(long, env = "TURNWISE_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

impl Home {
    pub(crate) fn state_dir(&self) -> anyhow::Result<PathBuf> {
        let directory = self.state_dir.clone().or_else(|| crate::platform::state_dir("turnwise"));
        directory.context("there is no home directory to keep the key in; give --state-dir")
    }
}

pub(crate) fn at_least_one() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..)
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.logging.init();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(args))
}

async fn serve(args: Args) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let socket = proto::net::bind(args.listen)?;
    let directory = args.home.state_dir()?;
    let state = State::open_or_create(&directory)?;
    let mut config = ServerConfig::default();
    (config.planner, config.public_addresses) = (args.planner, args.home.public_address);
    (config.invite_file, config.http, config.redis) = (args.invite_file, args.http, args.redis);
    (config.max_rooms, config.max_connections) = (args.max_rooms, args.max_connections);
    config.webhook =
        args.webhook.zip(args.webhook_secret).map(|(url, secret)| Webhook::new(&url, &secret)).transpose()?;
    config.web = args.guests.web();
    let gateway = args.guests.config();
    config.trusted_proxies.clone_from(&gateway.trusted_proxies);
    let warns = config.web == Web::OwnPort && matches!(gateway.certificate, Certificate::SelfSigned);
    let server = match config.web {
        Web::Off => Server::open(config, state, socket).await?,
        _ => gateway::open(gateway, config, state, socket).await?,
    };

    server.http_address().inspect(|&address| crate::health::announce(address));

    // Anything but a terminal may be a log, and an invite is a secret.
    if io::stdout().is_terminal() {
        let invite = server.invite();
        let mut greeting = format!("\nTo join the room \"{DEFAULT_ROOM}\":\n\n  turnwise join {invite}\n\n");
        if let Some(link) = server.inviter().link(&invite) {
            greeting += &format!("or in a browser:\n\n  {link}\n\n");
        }
        let (terms, logs_json, mut notes) =
            (crate::invite::terms(&invite), args.logging.is_json(), String::new());
        if warns {
            notes += "\nBrowsers will warn of the self-signed certificate. --acme EMAIL gets a real one.\n";
        }
        if let Some(address) = server.http_address() {
            notes += &format!(
                "\nThe live page is at http://{address}/. Sign in with any name, and as the password:\n\n"
            );
            notes += &format!("  the line in {:?}\n", directory.join("admin-token"));
        }
        // The terminal may be paused.
        std::thread::spawn(move || {
            io::stdout().write_all(greeting.as_bytes())?;
            match logs_json {
                true => tracing::info!("made an invite. {terms}"),
                false => tell!("{terms} `turnwise invite` makes more."),
            }
            writeln!(io::stdout(), "{notes}")
        });
    }
    server.run(stop).await;
    Ok(())
}
