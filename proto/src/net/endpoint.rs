//! Dialling and accepting on one socket.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Connection, ConnectionError, EndpointConfig, ServerConfig, TransportErrorCode};
use quinn_proto::RandomConnectionIdGenerator;
use rustls::AlertDescription;

use super::acks::DelayedAcks;
use super::{Identity, Socket, transport};
use crate::PublicKey;

/// Every packet carries a connection id. Four bytes are plenty for the connections of one process.
pub(super) const CONNECTION_ID_BYTES: usize = 4;
/// The most dials that may wait to be accepted; later ones are dropped.
const WAITING_DIALS: usize = 1024;
/// What each of them may send meanwhile.
const WAITING_BYTES: u64 = 4096;

/// What a connection is for. The handshake fails unless both ends mean the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// From a node to its coordinator.
    Control,
    /// Between two nodes.
    Link,
}

impl Purpose {
    /// These never change: the control stream settles the version, and can explain a mismatch.
    pub(super) const fn alpn(self) -> &'static [u8] {
        match self {
            Self::Control => b"turnwise-control",
            Self::Link => b"turnwise-link",
        }
    }
}

/// Why a dial gave no connection.
#[derive(Clone, Debug, thiserror::Error)]
pub enum DialError {
    /// Somebody answered, with another key than the expected one.
    #[error("it has another key")]
    WrongKey,
    /// Nobody answered.
    #[error("no answer")]
    Silent,
    /// Somebody answered, and takes no more connections.
    #[error("it takes no more connections")]
    Full,
    /// The socket cannot send there, as from IPv4 to IPv6.
    #[error("{0}")]
    Address(#[from] quinn::ConnectError),
    /// Somebody answered, and would not or could not go on.
    #[error("{}", .0.to_string().escape_debug())]
    Failed(ConnectionError),
}

impl From<ConnectionError> for DialError {
    fn from(cause: ConnectionError) -> Self {
        let wrong_key = TransportErrorCode::crypto(AlertDescription::UnknownCA.into());
        match cause {
            ConnectionError::TransportError(error) if error.code == wrong_key => Self::WrongKey,
            ConnectionError::ConnectionClosed(close)
                if close.error_code == TransportErrorCode::CONNECTION_REFUSED =>
            {
                Self::Full
            }
            ConnectionError::TimedOut => Self::Silent,
            cause => Self::Failed(cause),
        }
    }
}

/// A QUIC endpoint that proves an identity. Clones share it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    quic: quinn::Endpoint,
    pub(super) identity: Identity,
}

impl Endpoint {
    /// An endpoint on the current tokio runtime that accepts connections of one purpose, from any key.
    pub fn new(socket: Socket, identity: &Identity, accepts: Purpose) -> io::Result<Self> {
        // With the same secret after a restart, the endpoint can tell its former peers at once that their
        // connections are gone (RFC 9000, section 10.3), and they need not wait for a timeout.
        let reset_key = identity.derive(&format!("stateless reset at {}", socket.local_addr()?));
        let mut config = EndpointConfig::new(Arc::new(reset_key));
        config.cid_generator(|| Box::new(RandomConnectionIdGenerator::new(CONNECTION_ID_BYTES)));

        // A port may take WebRTC too, which only that bit tells from QUIC (RFC 9443).
        config.grease_quic_bit(false);
        let server = server_config(accepts, identity.accepting(accepts.alpn()));
        let runtime = Arc::new(quinn::TokioRuntime);
        let quic = quinn::Endpoint::new_with_abstract_socket(config, Some(server), socket, runtime)?;
        Ok(Self { quic, identity: identity.clone() })
    }

    /// The same socket under another identity, for dialling.
    pub fn with_identity(&self, identity: &Identity) -> Self {
        Self { quic: self.quic.clone(), identity: identity.clone() }
    }

    /// Dials the coordinator that proves this key at this address. Dropping the future stops the attempt.
    pub async fn dial_coordinator(
        &self,
        address: SocketAddr,
        key: PublicKey,
    ) -> Result<Connection, DialError> {
        self.connect(
            Purpose::Control,
            self.identity.dialling(Purpose::Control.alpn(), key),
            address,
            "turnwise",
        )
        .await
    }

    pub(super) async fn connect(
        &self,
        purpose: Purpose,
        tls: rustls::ClientConfig,
        address: SocketAddr,
        name: &str,
    ) -> Result<Connection, DialError> {
        let tls = QuicClientConfig::try_from(tls).expect("ring has QUIC's initial cipher suite");
        let mut client = match purpose {
            Purpose::Control => ClientConfig::new(Arc::new(tls)),
            Purpose::Link => ClientConfig::new(Arc::new(DelayedAcks(Arc::new(tls)))),
        };
        client.transport_config(transport::settings(purpose));
        Ok(self.quic.connect_with(client, address, name)?.await?)
    }

    /// The key that it proves.
    pub fn key(&self) -> PublicKey {
        self.identity.public()
    }

    /// The endpoint underneath, to accept on, close and wait for.
    pub fn quic(&self) -> &quinn::Endpoint {
        &self.quic
    }
}

pub(super) fn server_config(purpose: Purpose, tls: rustls::ServerConfig) -> ServerConfig {
    let tls = Arc::new(QuicServerConfig::try_from(tls).expect("ring has QUIC's initial cipher suite"));
    let mut server = match purpose {
        Purpose::Control => ServerConfig::with_crypto(tls),
        Purpose::Link => ServerConfig::with_crypto(Arc::new(DelayedAcks(tls))),
    };
    server
        .transport_config(transport::settings(purpose))
        .max_incoming(WAITING_DIALS)
        .incoming_buffer_size(WAITING_BYTES);
    server
}
