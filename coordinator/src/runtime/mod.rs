//! The coordinator on a real network: QUIC, the state directory, HTTP and Redis around the state machine.

mod accept;
mod address;
mod api;
mod driver;
mod http;
mod inviter;
mod leases;
mod metrics;
mod redis_url;
mod session;
mod state;
mod terms;
mod web;
mod webhook;

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use proto::invite::Invite;
use proto::net::http::{REQUEST_TIMEOUT, serve};
use proto::net::tcp::{self, DatagramSocket, Site};
use proto::net::{Endpoint, Purpose, Socket};
use tokio::net::TcpListener;
use tracing::{info, warn};

use self::accept::Acceptor;
pub use self::address::{AddressError, PublicAddress};
use self::driver::Driver;
pub use self::inviter::{DEFAULT_ROOM, Inviter, Lifetime, LifetimeError};
pub use self::leases::LeaseError;
use self::leases::Leases;
pub use self::state::{State, StateError};
pub use self::terms::InviteTerms;
pub use self::web::{TokenChecker, Web, WebUrlError};
pub use self::webhook::{Webhook, WebhookError};
use crate::Settings;
use crate::planner::Planner;

/// How long a stopping coordinator tries to tell its nodes, which otherwise wait for a timeout.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);

/// What an operator chooses.
#[derive(Clone)]
#[non_exhaustive]
pub struct ServerConfig {
    /// How overlays are planned.
    pub planner: Planner,
    /// What invites list. If there are none, they get the best address of this host.
    pub public_addresses: Vec<PublicAddress>,
    /// A file to keep an invite to the default room in, which never expires.
    pub invite_file: Option<PathBuf>,
    /// Where to serve the metrics, the live page and its API.
    pub http: Option<SocketAddr>,
    /// The URL of a Redis through which to share rooms.
    pub redis: Option<String>,
    /// The most rooms at a time.
    pub max_rooms: usize,
    /// The most connections at a time.
    pub max_connections: usize,
    /// The reverse proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<ipnet::IpNet>,
    /// Where links for guests lead. A gateway must serve them there.
    pub web: Web,
    /// Where to tell of rooms and of the people in them.
    pub webhook: Option<Webhook>,
}

impl Default for ServerConfig {
    fn default() -> Self {
        Self {
            planner: Planner::default(),
            public_addresses: Vec::new(),
            invite_file: None,
            http: None,
            redis: None,
            max_rooms: Settings::MAX_ROOMS,
            max_connections: 5000,
            trusted_proxies: Vec::new(),
            web: Web::default(),
            webhook: None,
        }
    }
}

/// Why a coordinator cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The state directory or the invite file.
    #[error(transparent)]
    State(#[from] StateError),
    /// The addresses for invites.
    #[error(transparent)]
    Address(#[from] AddressError),
    /// The socket that was given.
    #[error("cannot use the UDP socket: {0}; choose another address with --listen")]
    Socket(io::Error),
    /// The HTTP port.
    #[error("cannot serve HTTP on {0}: {1}; choose another address with --http")]
    Http(SocketAddr, io::Error),
    /// Redis.
    #[error(transparent)]
    Redis(#[from] LeaseError),
}

/// A coordinator whose ports are open.
///
/// ```
/// use turnwise_coordinator::runtime::{Server, ServerConfig, State};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let socket = proto::net::bind("127.0.0.1:0".parse()?)?;
/// let server = Server::open(ServerConfig::default(), State::ephemeral(), socket).await?;
/// println!("turnwise join {}", server.invite());
/// server.run(async { /* until it should stop */ }).await;
/// # Ok(())
/// # }
/// ```
pub struct Server {
    acceptor: Acceptor,
    /// The public TCP port, unless it could not be opened.
    public: Option<(TcpListener, Site)>,
    driver: Arc<Driver>,
    leases: Option<Arc<Leases>>,
    http: Option<(TcpListener, Router)>,
}

impl Server {
    /// Opens the ports and writes the invite file, on the current tokio runtime.
    pub async fn open(config: ServerConfig, state: State, socket: Socket) -> Result<Self, StartError> {
        let local = socket.local_addr().map_err(StartError::Socket)?;
        let inviter =
            Inviter::new(&state, &config.public_addresses, Some(local))?.with_web(config.web.clone());
        // Coordinators with one key must not be able to reset each other's connections (RFC 9000, 21.11).
        let identity = if config.redis.is_some() { &state.identity().apart() } else { state.identity() };
        let endpoint = Endpoint::new(socket, identity, Purpose::Control).map_err(StartError::Socket)?;
        let http = match config.http {
            Some(address) => {
                let listener =
                    TcpListener::bind(address).await.map_err(|cause| StartError::Http(address, cause))?;
                Some((listener, state.admin_token()?))
            }
            None => None,
        };
        let leases = match &config.redis {
            Some(url) => Some(Arc::new(Leases::connect(url, endpoint.key()).await?)),
            None => None,
        };
        match state.save_addresses(inviter.addresses()).and_then(|()| state.save_web(&config.web)) {
            Err(cause @ StateError::Unwritable(..)) => {
                warn!("`turnwise invite` needs --public-address for now: {cause}")
            }
            outcome => outcome?,
        }
        let websockets = DatagramSocket::new();
        let over_tcp =
            Endpoint::new(websockets.clone(), identity, Purpose::Control).map_err(StartError::Socket)?;
        let (udp, tcp) = (endpoint.quic().clone(), over_tcp.quic().clone());
        let port = open_tcp(local, &config, websockets.clone());
        let port = port.inspect_err(|cause| {
            warn!(
                "guests, and nodes without UDP, cannot join, since TCP port {} cannot be opened: {cause}",
                local.port()
            )
        });
        let acceptor = Acceptor { udp, tcp, websockets, max_connections: config.max_connections };
        let public = inviter.addresses().join(",");

        let driver = Arc::new(Driver::new(&config, state, inviter)?);
        let http =
            http.map(|(listener, token)| (listener, http::router(driver.clone(), leases.clone(), token)));
        let server = Self { acceptor, public: port.ok(), driver, leases, http };
        let http = server.http_address().map(tracing::field::display);
        info!(%local, public, http, planner = %config.planner, "listening");
        if let Some(file) = &config.invite_file {
            info!(
                ?file,
                room = DEFAULT_ROOM,
                role = "participant",
                expires = "never",
                "keeping an invite in a file"
            );
        }
        Ok(server)
    }

    /// Where HTTP is served, if anywhere.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref()?.0.local_addr().ok()
    }

    /// A new invite to the default room, which lasts a day.
    pub fn invite(&self) -> Invite {
        self.inviter().invite(DEFAULT_ROOM.parse().expect("it is a name"), Lifetime::default())
    }

    /// The same as a link for guests, unless they are turned off.
    pub fn link(&self) -> Option<String> {
        self.inviter().link(&self.invite())
    }

    /// What makes its other invites and links.
    pub fn inviter(&self) -> &Inviter {
        &self.driver.inviter
    }

    /// What the public TCP port will serve, for a gateway to add to. None if that port could not be opened.
    pub fn site_mut(&mut self) -> Option<&mut Site> {
        self.public.as_mut().map(|(_, site)| site)
    }

    /// A way for a gateway to judge tokens.
    pub fn token_checker(&self) -> TokenChecker {
        TokenChecker(self.driver.clone())
    }

    /// Serves until `shutdown` is ready. The calls go on afterwards: nobody is told that anybody left.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Self { acceptor, public, driver, leases, http } = self;
        tokio::select! {
            _ = acceptor.run(&driver, &leases) => {}
            () = or_never(public.map(|(listener, site)| tcp::serve(listener, site))) => {}
            () = driver.run_timers() => {}
            () = driver.keep_saved() => {}
            () = or_never(http.map(|(listener, router)| serve(listener, router, REQUEST_TIMEOUT))) => {}
            () = or_never(leases.as_ref().map(|leases| leases.maintain(&driver))) => {}
            () = shutdown => {}
        }
        info!("stopping");
        [&acceptor.udp, &acceptor.tcp].iter().for_each(|quic| quic.close(0u8.into(), b""));
        if let Some(leases) = &leases {
            leases.release(&driver.rooms()).await;
        }
        tokio::time::timeout(SHUTDOWN_TIMEOUT, async {
            tokio::join!(acceptor.udp.wait_idle(), acceptor.tcp.wait_idle())
        })
        .await
        .ok();
    }
}

fn open_tcp(
    address: SocketAddr,
    config: &ServerConfig,
    websockets: Arc<DatagramSocket>,
) -> io::Result<(TcpListener, Site)> {
    let mut site = Site::new(tcp::self_signed(vec!["turnwise".into()])?);
    site.trusted_proxies.clone_from(&config.trusted_proxies);
    site.carry_quic(websockets);
    Ok((tcp::bind(address)?, site))
}

async fn or_never(task: Option<impl Future<Output = ()>>) {
    match task {
        Some(task) => task.await,
        None => pending().await,
    }
}
