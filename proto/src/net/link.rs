//! The handshake of a link: it agrees a version, and picks one of the nodes that share a socket.
//!
//! The version is the TLS application protocol (ALPN). The server name (SNI) is a random salt and a hash of that
//! with the wanted key, which tells an eavesdropper nothing. First-release nodes send no name, and ignore one.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use data_encoding::HEXLOWER;
use quinn::crypto::rustls::HandshakeData;
use quinn::{Connection, Incoming};
use ring::digest::{SHA256, digest};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::{DialError, Endpoint, Identity, Purpose, endpoint};
use crate::{PublicKey, Version};

/// The newest first.
const PROTOCOLS: [(&[u8], Version); 2] =
    [(b"turnwise-link/2", Version::V2), (Purpose::Link.alpn(), Version::V1)];

/// A link that another node dialled.
#[derive(Debug)]
#[non_exhaustive]
pub struct AcceptedLink {
    /// The connection.
    pub connection: Connection,
    /// The key that this end proved.
    pub own_key: PublicKey,
}

impl Endpoint {
    /// Dials a link in the newest version that both ends speak.
    pub async fn dial_link(&self, address: SocketAddr, key: PublicKey) -> Result<Connection, DialError> {
        let mut tls = self.identity.dialling(Purpose::Link.alpn(), key);
        (tls.alpn_protocols, tls.enable_sni) = (protocols(), true);
        let salt = HEXLOWER.encode(&super::identity::random::<4>());
        self.connect(Purpose::Link, tls, address, &server_name(&salt, key)).await
    }

    /// Answers a link's dial as the one of `identities` that it names. A dial that names none gets the first.
    pub async fn accept_link(
        &self,
        incoming: Incoming,
        identities: Vec<Identity>,
    ) -> Result<AcceptedLink, DialError> {
        let resolver = Arc::new(Resolver { identities, chosen: OnceLock::new() });
        let mut tls = self.identity.accepting(Purpose::Link.alpn());
        (tls.alpn_protocols, tls.cert_resolver) = (protocols(), resolver.clone());
        let connection = incoming.accept_with(endpoint::server_config(Purpose::Link, tls).into())?.await?;
        Ok(AcceptedLink { connection, own_key: *resolver.chosen.get().ok_or(DialError::WrongKey)? })
    }
}

/// The version that a link's ends agreed on.
pub fn link_version(connection: &Connection) -> Version {
    let agreed = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok()?.protocol);
    let known = PROTOCOLS.into_iter().find(|&(protocol, _)| agreed.as_deref() == Some(protocol));
    known.map_or(Version::V1, |(_, version)| version)
}

fn protocols() -> Vec<Vec<u8>> {
    PROTOCOLS.map(|(protocol, _)| protocol.to_vec()).into()
}

fn server_name(salt: &str, key: PublicKey) -> String {
    let hash = digest(&SHA256, &[salt.as_bytes(), &key.0].concat());
    format!("{salt}.{}.turnwise", HEXLOWER.encode(&hash.as_ref()[..8]))
}

#[derive(Debug)]
struct Resolver {
    identities: Vec<Identity>,
    chosen: OnceLock<PublicKey>,
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let name = hello.server_name().unwrap_or_default();
        let salt = name.split('.').next()?;
        let named = self.identities.iter().find(|identity| server_name(salt, identity.public()) == name);
        let identity = named.or(self.identities.first())?;
        (*self.chosen.get_or_init(|| identity.public()) == identity.public()).then(|| identity.signer.clone())
    }

    fn only_raw_public_keys(&self) -> bool {
        true
    }
}
