//! Keys, and TLS that proves them with no certificates (RFC 7250).

use std::fmt;
use std::sync::Arc;

use quinn::Connection;
use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{Ed25519KeyPair, KeyPair};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::ring::sign::any_eddsa_type;
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use crate::PublicKey;

/// The DER before the 32 bytes of an Ed25519 seed in PKCS #8 (RFC 8410, section 7).
const PRIVATE_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
/// The DER before the 32 bytes of an Ed25519 key in a SubjectPublicKeyInfo (RFC 8410, section 4).
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// An Ed25519 key pair.
#[derive(Clone)]
pub struct Identity {
    public: PublicKey,
    pub(super) signer: Arc<CertifiedKey>,
    secret: hmac::Key,
    provider: Arc<CryptoProvider>,
}

impl Identity {
    /// The identity that this secret seed always gives.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        const ANY_SEED: &str = "any 32 bytes are an Ed25519 seed";
        let pair = Ed25519KeyPair::from_seed_unchecked(seed).expect(ANY_SEED);
        let public = PublicKey(pair.public_key().as_ref().try_into().expect(ANY_SEED));
        let signer = any_eddsa_type(&[PRIVATE_PREFIX, seed].concat().into()).expect(ANY_SEED);
        // Given a choice, rustls takes P-384, which makes a handshake cost many times as much.
        let kx_groups = vec![rustls::crypto::ring::kx_group::X25519];
        let provider =
            Arc::new(CryptoProvider { kx_groups, ..Arc::unwrap_or_clone(super::tcp::crypto_provider()) });
        Self {
            public,
            signer: Arc::new(CertifiedKey::new(vec![[PUBLIC_PREFIX, &public.0].concat().into()], signer)),
            secret: hmac::Key::new(hmac::HMAC_SHA256, seed),
            provider,
        }
    }

    /// A new identity.
    pub fn random() -> Self {
        Self::from_seed(&random())
    }

    /// The same key pair, with derived secrets that no other holder of it shares.
    pub fn apart(&self) -> Self {
        Self { secret: Self::random().secret, ..self.clone() }
    }

    /// The key that others know it by.
    pub fn public(&self) -> PublicKey {
        self.public
    }

    /// A secret that is the same whenever this identity asks with this label.
    pub(super) fn derive(&self, label: &str) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&self.secret, label.as_bytes()).as_ref())
    }

    pub(super) fn dialling(&self, alpn: &[u8], expected: PublicKey) -> rustls::ClientConfig {
        let mut tls = rustls::ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("ring has TLS 1.3")
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(Some(expected)))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(self.signer.clone())));
        tls.alpn_protocols = vec![alpn.to_vec()];
        tls.enable_sni = false;
        // A resumed session would skip the proof of the key.
        tls.resumption = Resumption::disabled();
        tls
    }

    pub(super) fn accepting(&self, alpn: &[u8]) -> rustls::ServerConfig {
        let mut tls = rustls::ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("ring has TLS 1.3")
            .with_client_cert_verifier(self.verifier(None))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(self.signer.clone())));
        tls.alpn_protocols = vec![alpn.to_vec()];
        tls.send_tls13_tickets = 0;
        tls
    }

    fn verifier(&self, expected: Option<PublicKey>) -> Arc<Verifier> {
        Arc::new(Verifier { expected, provider: self.provider.clone() })
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.public).finish()
    }
}

/// The key that the other end proved. Every connection of an [`Endpoint`](super::Endpoint) has one.
pub fn peer_key(connection: &Connection) -> Option<PublicKey> {
    key_in(connection.peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?.first()?)
}

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the system has randomness");
    bytes
}

fn key_in(der: &[u8]) -> Option<PublicKey> {
    der.strip_prefix(PUBLIC_PREFIX)?.try_into().ok().map(PublicKey)
}

/// Takes the expected Ed25519 key, or any if none is expected, from whoever can sign with it.
#[derive(Debug)]
struct Verifier {
    expected: Option<PublicKey>,
    provider: Arc<CryptoProvider>,
}

impl Verifier {
    fn check(&self, der: &[u8]) -> Result<(), Error> {
        match key_in(der) {
            Some(key) if self.expected.is_none_or(|expected| key == expected) => Ok(()),
            _ => Err(CertificateError::UnknownIssuer.into()),
        }
    }
}

/// The part of rustls's two verifier traits that is the same in both.
macro_rules! verifies_raw_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let algorithms = &self.provider.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key.as_ref().into(), signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key).map(|()| ServerCertVerified::assertion())
    }

    verifies_raw_signatures!();
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key).map(|()| ClientCertVerified::assertion())
    }

    verifies_raw_signatures!();
}

#[cfg(test)]
impl Identity {
    /// Shows another's public key, but signs with its own.
    pub(super) fn posing_as(mut self, victim: &Self) -> Self {
        self.signer = Arc::new(CertifiedKey::new(victim.signer.cert.clone(), self.signer.key.clone()));
        self
    }
}
