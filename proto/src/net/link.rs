//! The handshake of a link: it picks one of the nodes that share a socket, and gives the keys of a media channel.
//!
//! The dial's server name (SNI) is a random salt and a hash of that with the wanted key, which tells an eavesdropper
//! nothing.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use data_encoding::HEXLOWER;
use quinn::{Connection, Incoming};
use ring::digest::{SHA256, digest};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::media::MediaKeys;
use super::{DialError, Endpoint, Identity, Purpose, endpoint};
use crate::PublicKey;

/// A direct connection between two nodes, whichever of them dialled.
#[derive(Debug)]
#[non_exhaustive]
pub struct Link {
    /// The connection.
    pub connection: Connection,
    /// The key that this end proved.
    pub own_key: PublicKey,
    /// What opens its one media channel.
    pub media_keys: MediaKeys,
}

impl Link {
    fn new(connection: Connection, own_key: PublicKey) -> Self {
        Self { media_keys: MediaKeys::export(&connection), connection, own_key }
    }
}

impl Endpoint {
    /// Dials the node that proves this key at this address. Dropping the future stops the attempt.
    pub async fn dial_link(&self, address: SocketAddr, key: PublicKey) -> Result<Link, DialError> {
        let mut tls = self.identity.dialling(Purpose::Link.alpn(), key);
        tls.enable_sni = true;
        let salt = HEXLOWER.encode(&super::identity::random::<4>());
        Ok(Link::new(self.connect(Purpose::Link, tls, address, &server_name(&salt, key)).await?, self.key()))
    }

    /// Answers a link's dial as the one of `identities` that it names.
    pub async fn accept_link(
        &self,
        incoming: Incoming,
        identities: Vec<Identity>,
    ) -> Result<Link, DialError> {
        let resolver = Arc::new(Resolver { identities, chosen: OnceLock::new() });
        let mut tls = self.identity.accepting(Purpose::Link.alpn());
        tls.cert_resolver = resolver.clone();
        let connection = incoming.accept_with(endpoint::server_config(Purpose::Link, tls).into())?.await?;
        Ok(Link::new(connection, *resolver.chosen.get().ok_or(DialError::WrongKey)?))
    }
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
        let name = hello.server_name()?;
        let salt = name.split('.').next()?;
        let identity =
            self.identities.iter().find(|identity| server_name(salt, identity.public()) == name)?;
        (*self.chosen.get_or_init(|| identity.public()) == identity.public()).then(|| identity.signer.clone())
    }

    fn only_raw_public_keys(&self) -> bool {
        true
    }
}
