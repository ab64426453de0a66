//! `turnwise relay`: a regional relay, which serves any room of its coordinators until it has been drained.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use coordinator::runtime::{PublicAddress, Web};
use gateway::Certificate;
use node::runtime::{Relay, RelayConfig, RelayHandle, SharedSocket, serve_relay_metrics};
use tracing::{info, warn};

use crate::address::{http_address, udp_address};
use crate::coordinator::at_least_one;
use crate::signal::stop_signal;
use crate::{guests, joining, logging, threads};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    joining: joining::Args,
    /// The address that nodes and guests connect to, for UDP and for TCP
    #[arg(long, env = "TURNWISE_LISTEN", value_name = "ADDR", default_value = "[::]:7400", value_parser = udp_address)]
    listen: SocketAddr,
    /// The address that browsers reach it at. Nodes need none
    #[arg(long, env = "TURNWISE_PUBLIC_ADDRESS", value_name = "HOST:PORT")]
    public_address: Option<PublicAddress>,
    /// Where certificates from ACME are kept [default: ~/.local/state/turnwise-relay]
    #[arg(long, env = "TURNWISE_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Serve /metrics, /healthz and /readyz here; a bare port is on loopback
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
    http: Option<SocketAddr>,
    /// The most rooms at a time
    #[arg(long, env = "TURNWISE_MAX_ROOMS", value_name = "N")]
    #[arg(default_value_t = RelayConfig::MAX_ROOMS, value_parser = at_least_one())]
    max_rooms: usize,
    /// The most guests at a time
    #[arg(long, env = "TURNWISE_MAX_GUESTS", value_name = "N", default_value_t = RelayConfig::MAX_GUESTS)]
    max_guests: usize,
    /// How long it waits, when told to stop, for its rooms to move and its guests to leave
    #[arg(long, env = "TURNWISE_DRAIN_TIMEOUT", value_name = "TIME", default_value = "1h")]
    #[arg(value_parser = humantime::parse_duration)]
    drain_timeout: Duration,
    #[command(flatten)]
    threads: threads::Args,
    #[command(flatten)]
    guests: guests::Args,
    #[command(flatten)]
    pub(crate) logging: logging::Args,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.logging.init();
    args.threads.block_on(serve(args))
}

async fn serve(args: Args) -> anyhow::Result<()> {
    let mut config = RelayConfig::new(args.joining.invite()?, args.joining.name(true).into());
    (config.max_rooms, config.max_guests, config.drain_timeout) =
        (args.max_rooms, args.max_guests, args.drain_timeout);
    let (stop, socket) = (stop_signal()?, proto::net::bind(args.listen)?);
    let (local, web, gateway) = (socket.local_addr()?, args.guests.web(), args.guests.config());
    // A browser gives no way to accept a self-signed certificate for a WebSocket.
    let takes_guests =
        web != Web::Off && (web != Web::OwnPort || !matches!(gateway.certificate, Certificate::SelfSigned));
    let (relay, guests) = if takes_guests {
        let address =
            args.public_address.context("guests need to know where this relay is; give --public-address")?;
        let folder = args.state_dir.or_else(|| crate::platform::state_dir("turnwise-relay"));
        config.gateway = web.url().map(String::from);
        let public = (address.to_string(), folder.map(|folder| folder.join("certificates")));
        gateway::open_relay(gateway, config, socket, public).map(|(relay, guests)| (relay, Some(guests)))?
    } else {
        if args.public_address.is_some() && web != Web::Off {
            warn!("no guests without a certificate; give --acme, --tls-cert or --web-url");
        }
        (Relay::new(config, SharedSocket::new(socket)?), None)
    };
    let handle = relay.handle();
    let http = args.http.map(|address| serve_relay_metrics(address, &handle)).transpose()?;
    http.inspect(|&address| crate::health::announce(address));
    info!(%local, http = http.map(tracing::field::display), takes_guests, "listening");
    guests.map(tokio::spawn);
    tokio::select! {
        outcome = relay.run() => Ok(outcome?),
        outcome = drain_at(stop, &handle) => outcome,
    }
}

/// The first signal drains the relay, and the second ends it.
async fn drain_at(stop: impl Future<Output = ()>, relay: &RelayHandle) -> anyhow::Result<()> {
    stop.await;
    let again = stop_signal()?;
    relay.drain();
    again.await;
    info!("stopping");
    Ok(())
}
