//! The gateway on a real network, as part of a coordinator's process or a regional relay's.

mod host;
mod https;
mod page;
mod port;
mod session;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::Request;
use axum::routing::get;
use coordinator::runtime::{Server, ServerConfig, StartError, State};
use node::runtime::{Relay, RelayConfig, SharedSocket};
use proto::net::tcp::{self, Client, Site, websocket};
use proto::net::{Socket, canonical};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use crate::signal::MESSAGE_BYTES;
use host::Host;
pub use https::{Acme, Certificate};
use page::Page;
use port::Port;
use session::{Gateway, Nodes};

/// The most addresses that a browser is given to try.
const CANDIDATES: usize = 6;
/// How often they are looked up.
const LOOKUP_PERIOD: Duration = Duration::from_secs(30);
/// How many pages may be waited for after their end. Any more are cut off at once.
const LINGERING_PAGES: usize = 128;

/// What an operator chooses about guests.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GatewayConfig {
    /// Where the certificate for browsers comes from.
    pub certificate: Certificate,
    /// The reverse proxies whose `X-Forwarded-For` a relay believes. A coordinator has its own list.
    pub trusted_proxies: Vec<ipnet::IpNet>,
}

/// Why a coordinator or a relay cannot start with a gateway.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The coordinator itself.
    #[error(transparent)]
    Coordinator(#[from] StartError),
    /// The socket of the guests' nodes.
    #[error(transparent)]
    Socket(#[from] node::runtime::Error),
    /// A relay's TCP port.
    #[error("cannot open TCP port {0} for guests: {1}; choose another with --listen")]
    Port(u16, std::io::Error),
    /// A PEM file, and what is wrong with it.
    #[error("cannot use {0:?}: {1}; check the file, and who may read it")]
    Certificate(PathBuf, String),
    /// ACME was asked for, and the public address is a number.
    #[error("--acme needs a host name, and public port 443; give --public-address NAME:443")]
    NoName,
}

/// Opens a coordinator that serves guests too, on the current tokio runtime. They are served while it runs.
///
/// ```
/// use coordinator::runtime::{ServerConfig, State};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let socket = proto::net::bind("127.0.0.1:0".parse()?)?;
/// let server = turnwise_gateway::open(Default::default(), ServerConfig::default(), State::ephemeral(), socket).await?;
/// println!("{}", server.link().expect("guests are on"));
/// server.run(async { /* until it should stop */ }).await;
/// # Ok(())
/// # }
/// ```
pub async fn open(
    config: GatewayConfig,
    server_config: ServerConfig,
    state: State,
    socket: Socket,
) -> Result<Server, Error> {
    let local = socket.local_addr().map_err(StartError::Socket)?;
    let (port, folder) =
        (Port::new(socket), state.directory().map(|directory| directory.join("certificates")));
    let shares_rooms = server_config.redis.is_some();
    let mut server = Server::open(server_config, state, port.for_quic()).await?;
    let (invite, tokens) = (server.invite(), server.token_checker());
    let Some(site) = server.site_mut() else { return Ok(server) };

    let own = if local.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, local.port()).into() } else { local };
    let others = invite.coordinators.iter().filter(|_| shares_rooms).cloned();
    let nodes = Nodes {
        socket: SharedSocket::bind(SocketAddr::new(local.ip(), 0))?,
        coordinators: [own.to_string()].into_iter().chain(others).collect(),
        key: invite.key,
    };
    let public =
        Public { port, local, addresses: invite.coordinators, certificate: config.certificate, folder };
    serve(site, public, Host::Coordinator(tokens), nodes)?;
    Ok(server)
}

/// Opens a regional relay that serves guests too, at this `HOST:PORT`, on the current tokio runtime.
///
/// Browsers take no self-signed certificate from it, so give it another, or a reverse proxy as its
/// [`gateway`](RelayConfig::gateway). ACME's are kept in `folder`. Run the future that it gives beside the relay.
pub fn open_relay(
    config: GatewayConfig,
    mut relay_config: RelayConfig,
    socket: Socket,
    (address, folder): (String, Option<PathBuf>),
) -> Result<(Relay, impl Future<Output = ()>), Error> {
    let local = socket.local_addr().map_err(node::runtime::Error::Io)?;
    let unusable = |cause| Error::Port(local.port(), cause);
    let (port, listener) = (Port::new(socket), tcp::bind(local).map_err(unusable)?);
    let socket = SharedSocket::new(port.for_quic()).map_err(node::runtime::Error::Io)?;
    relay_config.gateway.get_or_insert_with(|| format!("https://{address}/"));
    let (coordinators, key) = (relay_config.invite.coordinators.clone(), relay_config.invite.key);
    let (relay, mut site) = (
        Relay::new(relay_config, socket.clone()),
        Site::new(tcp::self_signed(vec!["turnwise".into()]).map_err(unusable)?),
    );
    site.trusted_proxies = config.trusted_proxies;
    let public = Public { port, local, addresses: vec![address], certificate: config.certificate, folder };
    serve(&mut site, public, Host::Relay(relay.handle()), Nodes { socket, coordinators, key })?;
    Ok((relay, tcp::serve(listener, site)))
}

/// The port that browsers come to.
struct Public {
    port: Arc<Port>,
    local: SocketAddr,
    addresses: Vec<String>,
    certificate: Certificate,
    /// Where certificates are kept.
    folder: Option<PathBuf>,
}

/// Adds the page, its signalling and ICE-TCP to a site.
fn serve(site: &mut Site, public: Public, host: Host, nodes: Nodes) -> Result<(), Error> {
    let (Public { port, local, addresses, certificate, folder }, mut tasks) = (public, JoinSet::new());
    site.certificates = https::certificates(certificate, &addresses, folder, &mut tasks)?;
    let (found, candidates) = watch::channel(own_addresses(local));
    tasks.spawn(look_up(addresses, local, found));
    let routes = page::routes(host.clone());
    let gateway = Arc::new(Gateway {
        host,
        nodes,
        port: port.clone(),
        certificate: str0m::crypto::from_feature_flags()
            .dtls_provider
            .generate_certificate()
            .expect("this provider makes certificates"),
        candidates,
        guests: Default::default(),
        lingering: Semaphore::new(LINGERING_PAGES),
    });
    let signalling = async move |Extension(client): Extension<Client>, request: Request| {
        websocket::upgrade(request, MESSAGE_BYTES, move |websocket| {
            gateway.serve(Page::new(websocket), client)
        })
    };
    let routes = routes.route(page::PATH, get(signalling)).layer(Extension(Arc::new(tasks)));
    site.routes = std::mem::take(&mut site.routes).merge(routes);
    site.ice_tcp =
        Some(Arc::new(move |stream, client| drop(tokio::spawn(port.clone().carry_tcp(stream, client)))));
    Ok(())
}

/// Keeps the ICE candidates up to date: the public addresses, and then this host's own for guests on its networks.
async fn look_up(public: Vec<String>, local: SocketAddr, found: watch::Sender<Vec<SocketAddr>>) {
    loop {
        let mut candidates = Vec::new();
        for address in &public {
            candidates.extend(tokio::net::lookup_host(address).await.into_iter().flatten().map(canonical));
        }
        // While DNS is down, the last answer stands.
        if !candidates.is_empty() {
            let own = own_addresses(local);
            candidates.truncate(CANDIDATES - 1);
            candidates.extend(Vec::from_iter(own.into_iter().filter(|own| !candidates.contains(own))));
            candidates.truncate(CANDIDATES);
            found.send_replace(candidates);
        }
        tokio::time::sleep(LOOKUP_PERIOD).await;
    }
}

fn own_addresses(local: SocketAddr) -> Vec<SocketAddr> {
    if !local.ip().is_unspecified() {
        return vec![local];
    }
    let interfaces =
        if_addrs::get_if_addrs().unwrap_or_default().into_iter().filter(|each| !each.is_link_local());
    let mut ips: Vec<IpAddr> =
        interfaces.map(|each| each.ip()).filter(|ip| ip.is_ipv4() || local.is_ipv6()).collect();
    ips.sort_by_key(|ip| (ip.is_loopback(), ip.is_ipv6()));
    ips.into_iter().take(CANDIDATES).map(|ip| SocketAddr::new(ip, local.port())).collect()
}
