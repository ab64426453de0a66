//! The public TCP port: HTTP with or without TLS, under the same limits as the UDP port.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::HeaderMap;
use axum::middleware::map_response;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use ipnet::IpNet;
use rustls::server::ResolvesServerCert;
use socket2::{Domain, Protocol, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::datagrams::{DATAGRAM_BYTES, DatagramSocket, tune};
use super::websocket::{self, Stream};
use super::{PATH, tls};
use crate::net::IDLE_TIMEOUT;
use crate::net::admission::{PendingConnections, Permit, Verdict};
use crate::net::http::{ACCEPT_RETRY, REQUEST_BYTES, REQUEST_TIMEOUT, add_security_headers};

/// How long a connection may last without becoming a WebSocket.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(20);
/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 22;
/// The highest first byte of a packet's length.
const PACKET_LENGTH: u8 = (DATAGRAM_BYTES >> 8) as u8;

/// What the port serves.
#[derive(Clone)]
#[non_exhaustive]
pub struct Site {
    /// The certificate.
    pub certificates: Arc<dyn ResolvesServerCert>,
    /// The routes. Each request has a [`Client`] among its extensions.
    pub routes: Router,
    /// The reverse proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Takes the connections that open with a packet's length, as those of ICE-TCP do (RFC 6544).
    pub ice_tcp: Option<Arc<dyn Fn(TcpStream, Client) + Send + Sync>>,
}

/// Who sent a request.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Client {
    /// Their address, or that of the last proxy that is not trusted. It is for limits and logs, and proves nothing.
    pub ip: IpAddr,
    /// Their place among the pending connections. A WebSocket keeps it until its sender has shown a token.
    pub permit: Permit,
}

impl Site {
    /// One with no routes.
    pub fn new(certificates: Arc<dyn ResolvesServerCert>) -> Self {
        Self { certificates, routes: Router::new(), trusted_proxies: Vec::new(), ice_tcp: None }
    }

    /// Adds the route at which nodes attach their WebSockets to this socket.
    pub fn carry_quic(&mut self, socket: Arc<DatagramSocket>) {
        let attach = async move |axum::Extension(Client { ip, permit }): axum::Extension<Client>,
                                 request: Request| {
            websocket::upgrade(request, DATAGRAM_BYTES, async move |websocket| {
                // By then it has been claimed by a connection, which has limits of its own, or else is closing.
                let release = async {
                    sleep(IDLE_TIMEOUT).await;
                    drop(permit);
                    std::future::pending().await
                };
                tokio::select! {
                    () = socket.attach(websocket, Some(ip)).1 => {}
                    () = release => {}
                }
            })
        };
        self.routes = std::mem::take(&mut self.routes).route(PATH, get(attach));
    }

    fn trusts(&self, ip: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|proxies| proxies.contains(&ip))
    }

    /// Each proxy appends the address that it saw, so the list is read from its end for as long as it is believed.
    fn origin(&self, mut ip: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lists =
            headers.get_all("x-forwarded-for").into_iter().map(|list| list.to_str().unwrap_or_default());
        for hop in lists.flat_map(|list| list.split(',')).rev().map(str::trim) {
            match hop.parse().or_else(|_| hop.parse().map(|address: SocketAddr| address.ip())) {
                Ok(before) if self.trusts(ip) => ip = IpAddr::to_canonical(&before),
                _ => break,
            }
        }
        ip
    }
}

/// Opens a port on the current tokio runtime. `[::]` takes IPv4 too.
pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, Some(Protocol::TCP))?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(cfg!(unix))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}

/// Serves for ever. A connection past the limits is closed at once.
pub async fn serve(listener: TcpListener, mut site: Site) {
    site.routes =
        site.routes.layer(DefaultBodyLimit::max(REQUEST_BYTES)).layer(map_response(add_security_headers));
    let (acceptor, site) = (tls::acceptor(site.certificates.clone()), Arc::new(site));
    let (mut pending, mut connections) = (PendingConnections::default(), JoinSet::new());
    loop {
        let Ok((stream, address)) = listener.accept().await else {
            sleep(ACCEPT_RETRY).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        let ip = address.ip().to_canonical();
        if let Verdict::Accept(permit) = pending.judge((!site.trusts(ip)).then_some(ip), true) {
            let answer = answer(stream, Client { ip, permit }, acceptor.clone(), site.clone());
            connections.spawn(timeout(CONNECTION_TIMEOUT, answer));
        }
    }
}

async fn answer(stream: TcpStream, client: Client, acceptor: TlsAcceptor, site: Arc<Site>) -> io::Result<()> {
    tune(&stream);
    let mut first = [0];
    timeout(REQUEST_TIMEOUT, stream.peek(&mut first)).await??;
    let stream: Box<dyn Stream> = match (first, &site.ice_tcp) {
        ([TLS_HANDSHAKE], _) => Box::new(timeout(REQUEST_TIMEOUT, acceptor.accept(stream)).await??),
        ([..=PACKET_LENGTH], Some(take)) => {
            take(stream, client);
            return Ok(());
        }
        _ => Box::new(stream),
    };
    let routes = TowerToHyperService::new(site.routes.clone());
    let service = service_fn(|mut request: Request<hyper::body::Incoming>| {
        let ip = site.origin(client.ip, request.headers());
        request.extensions_mut().insert(Client { ip, ..client.clone() });
        routes.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(REQUEST_TIMEOUT).max_buf_size(REQUEST_BYTES);
    http.serve_connection(TokioIo::new(stream), service).with_upgrades().await.map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_count_only_as_far_as_trusted_proxies_vouch_for_them() {
        let mut site = Site::new(tls::self_signed(Vec::new()).unwrap());
        site.trusted_proxies = vec!["10.0.0.0/8".parse().unwrap()];
        let origin = |peer: &str, list: &str| {
            let headers = HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), list.parse().unwrap())]);
            site.origin(peer.parse().unwrap(), &headers).to_string()
        };
        assert_eq!(origin("192.0.2.9", "198.51.100.1"), "192.0.2.9");
        assert_eq!(origin("10.0.0.1", "203.0.113.66, 198.51.100.1:443, 10.0.0.2"), "198.51.100.1");
        assert_eq!(origin("10.0.0.1", "198.51.100.1, unknown"), "10.0.0.1");
    }
}
