//! The node's side: TCP, perhaps through a proxy, then TLS, a WebSocket and QUIC.

use std::io;
use std::net::{IpAddr, SocketAddr};

use axum::http::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use quinn::Connection;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, ToSocketAddrs};
use tokio_tungstenite::client_async_with_config;

use super::datagrams::{Carrier, DATAGRAM_BYTES, DatagramSocket, tune};
use super::websocket::{self, Stream};
use super::{PATH, tls};
use crate::PublicKey;
use crate::net::http::REQUEST_BYTES;
use crate::net::{DialError, Endpoint, Identity, Purpose};

/// Why there is no control connection over TCP.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// No TCP connection, or no TLS on it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The proxy answered with this status, and made no tunnel.
    #[error("the proxy answers with status {0}")]
    ProxyRefused(u16),
    /// A web server answered, and gave no WebSocket.
    #[error("its TCP port gives no WebSocket")]
    NoWebSocket,
    /// The handshake inside failed.
    #[error(transparent)]
    Quic(#[from] DialError),
}

/// An HTTP proxy.
#[derive(Clone)]
pub struct Proxy(Intercept);

impl Proxy {
    /// The one that `HTTPS_PROXY` or `ALL_PROXY` names, unless `NO_PROXY` lists this `HOST:PORT` or it is loopback.
    pub fn from_env(server: &str) -> Option<Self> {
        let uri: Uri = format!("https://{server}").parse().ok()?;
        let host = uri.host()?.trim_matches(['[', ']']);
        let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let proxy = Matcher::from_env().intercept(&uri).filter(|_| !is_loopback)?;
        (proxy.uri().scheme_str() == Some("http")).then_some(Self(proxy))
    }

    /// Its `HOST:PORT`.
    pub fn address(&self) -> String {
        format!("{}:{}", self.0.uri().host().unwrap_or_default(), self.0.uri().port_u16().unwrap_or(80))
    }

    /// Like [`connect`], through this proxy.
    pub async fn connect(
        &self,
        server: &str,
        identity: &Identity,
        key: PublicKey,
    ) -> Result<(Connection, Carrier), ConnectError> {
        let mut stream = open(self.address()).await?;
        let login = self.0.basic_auth().and_then(|login| login.to_str().ok());
        let login = login.map(|login| format!("Proxy-Authorization: {login}\r\n")).unwrap_or_default();
        stream
            .write_all(format!("CONNECT {server} HTTP/1.1\r\nHost: {server}\r\n{login}\r\n").as_bytes())
            .await?;
        match read_status(&mut stream).await? {
            200..300 => dial(stream, server, identity, key).await,
            status => Err(ConnectError::ProxyRefused(status)),
        }
    }
}

/// Makes a control connection with whoever proves this key at an address of `server`, which is `HOST:PORT`.
pub async fn connect(
    address: SocketAddr,
    server: &str,
    identity: &Identity,
    key: PublicKey,
) -> Result<(Connection, Carrier), ConnectError> {
    dial(open(address).await?, server, identity, key).await
}

async fn open(address: impl ToSocketAddrs) -> io::Result<Box<dyn Stream>> {
    Ok(Box::new(TcpStream::connect(address).await.inspect(tune)?))
}

/// Reads the head of a response. Nothing follows it until the client has spoken.
async fn read_status(stream: &mut Box<dyn Stream>) -> io::Result<u16> {
    let (mut head, malformed) = (Vec::new(), || io::Error::other("it does not answer in HTTP"));
    while head.len() < REQUEST_BYTES && stream.read_buf(&mut head).await? > 0 {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut response = httparse::Response::new(&mut headers);
        if response.parse(&head).map_err(|_| malformed())?.is_complete() {
            return response.code.ok_or_else(malformed);
        }
    }
    Err(malformed())
}

async fn dial(
    stream: Box<dyn Stream>,
    server: &str,
    identity: &Identity,
    key: PublicKey,
) -> Result<(Connection, Carrier), ConnectError> {
    let stream = tls::connect(server.rsplit_once(':').map_or(server, |(host, _)| host), stream).await?;
    let url = format!("wss://{}{PATH}", server.strip_suffix(":443").unwrap_or(server));
    let opened = client_async_with_config(url, stream, websocket::config(DATAGRAM_BYTES)).await;
    let (socket, (websocket, _)) = (DatagramSocket::new(), opened.map_err(|_| ConnectError::NoWebSocket)?);
    let (address, carry) = socket.clone().attach(websocket, None);
    let carrier = socket.claim(address).expect("it was just attached");
    tokio::spawn(carry);
    Ok((Endpoint::new(socket, identity, Purpose::Link)?.dial_coordinator(address, key).await?, carrier))
}
