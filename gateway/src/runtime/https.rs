//! The certificate of the public TCP port: from ACME, from files, or self-signed.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use futures_util::StreamExt;
use proto::net::tcp::crypto_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls_acme::caches::DirCache;
use rustls_acme::{AcmeConfig, EventError, EventOk, ResolvesServerCertAcme};
use tokio::task::{JoinSet, spawn_blocking};
use tracing::{info, warn};

use super::Error;

/// How often a certificate's files are read, to see whether it has been renewed.
const RELOAD_PERIOD: Duration = Duration::from_secs(3);
const NEEDS_443: &str = "--acme needs TCP port 443 of the public name to reach this coordinator; listen on 443, or forward it here";

/// Where the certificate for browsers comes from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Certificate {
    /// It signs its own, which browsers warn of.
    #[default]
    SelfSigned,
    /// PEM files, which are read again when they change.
    Files {
        /// The certificate, and then its issuers'.
        chain: PathBuf,
        /// Its private key.
        key: PathBuf,
    },
    /// An ACME authority issues and renews it, for the public addresses' names.
    Acme(Acme),
}

/// An account with an ACME authority (RFC 8555). Its challenge is TLS-ALPN-01, on port 443.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Acme {
    /// Whom the authority may write to.
    pub email: String,
    /// The URL of its directory.
    pub directory: String,
    /// A PEM file with the root of that URL's certificate, if it is no public one.
    pub root: Option<PathBuf>,
}

impl Acme {
    /// One with Let's Encrypt.
    pub fn new(email: String) -> Self {
        Self { email, directory: rustls_acme::acme::LETS_ENCRYPT_PRODUCTION_DIRECTORY.into(), root: None }
    }
}

#[derive(Debug)]
struct Resolver {
    acme: Option<Arc<ResolvesServerCertAcme>>,
    /// Serves where ACME has nothing yet, since nodes take any certificate.
    own: RwLock<Arc<CertifiedKey>>,
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let issued = self.acme.as_ref().and_then(|acme| acme.resolve(hello));
        issued.or_else(|| Some(self.own.read().unwrap_or_else(PoisonError::into_inner).clone()))
    }
}

/// The certificates for these `HOST:PORT`s. What keeps them fresh is added to `tasks`.
pub(super) fn certificates(
    source: Certificate,
    addresses: &[String],
    folder: Option<PathBuf>,
    tasks: &mut JoinSet<()>,
) -> Result<Arc<dyn ResolvesServerCert>, Error> {
    let hosts = addresses.iter().filter_map(|address| address.rsplit_once(':'));
    let hosts: Vec<String> = hosts.map(|(host, _)| host.trim_matches(['[', ']']).into()).collect();
    let own = match &source {
        Certificate::Files { chain, key } => load(chain, key)?,
        _ => self_signed(&hosts, folder.as_deref()),
    };
    let acme = match &source {
        Certificate::Acme(account) => {
            if !addresses.iter().any(|address| address.ends_with(":443")) {
                warn!("{NEEDS_443}");
            }
            Some(start_acme(account, hosts, folder, tasks)?)
        }
        _ => None,
    };
    let resolver = Arc::new(Resolver { acme, own: RwLock::new(own.into()) });
    if let Certificate::Files { chain, key } = source {
        tasks.spawn(reload(resolver.clone(), chain, key));
    }
    Ok(resolver)
}

fn load(chain_file: &Path, key_file: &Path) -> Result<CertifiedKey, Error> {
    let key = PrivateKeyDer::from_pem_slice(&read(key_file)?);
    let key =
        key.map_err(|_| Error::Certificate(key_file.into(), "it holds no private key in PEM".into()))?;
    CertifiedKey::from_der(read_chain(chain_file)?, key, &crypto_provider()).map_err(|cause| {
        Error::Certificate(key_file.into(), format!("it does not go with {chain_file:?} ({cause})"))
    })
}

fn read_chain(file: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let chain = CertificateDer::pem_slice_iter(&read(file)?).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    chain.ok_or_else(|| Error::Certificate(file.into(), "it holds no certificate in PEM".into()))
}

fn read(file: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = fs::read(file).map_err(|cause| Error::Certificate(file.into(), cause.to_string()))?;
    bytes.retain(|&byte| byte.is_ascii() && byte != 0);
    Ok(bytes)
}

/// Files that are half written, or do not go together yet, leave the old certificate in use.
async fn reload(resolver: Arc<Resolver>, chain: PathBuf, key: PathBuf) {
    let mut failures = 0_u32;
    loop {
        tokio::time::sleep(RELOAD_PERIOD).await;
        let (chain, key) = (chain.clone(), key.clone());
        match spawn_blocking(move || load(&chain, &key)).await {
            Ok(Ok(fresh)) => {
                failures = 0;
                let mut own = resolver.own.write().unwrap_or_else(PoisonError::into_inner);
                if own.cert != fresh.cert {
                    *own = fresh.into();
                    info!("the certificate has been renewed");
                }
            }
            Ok(Err(cause)) => {
                failures = failures.saturating_add(1);
                if failures == 2 {
                    warn!("keeping the old certificate: {cause}");
                }
            }
            Err(_) => return,
        }
    }
}

/// It is kept if it can be, since a browser's exception holds for one certificate, and guests must be able to come
/// back after a restart.
fn self_signed(hosts: &[String], folder: Option<&Path>) -> CertifiedKey {
    let file = folder.map(|folder| folder.join("self-signed.pem"));
    if let Some(kept) = file.as_ref().and_then(|file| load(file, file).ok()) {
        return kept;
    }
    let names = hosts.iter().cloned().chain(["localhost".into()]).collect::<Vec<_>>();
    let made = rcgen::generate_simple_self_signed(names).expect("hosts are ASCII");
    let keep = |file: &Path| -> io::Result<()> {
        let mut draft = tempfile::NamedTempFile::new_in(private_folder(file.parent().unwrap_or(file))?)?;
        write!(draft, "{}{}", made.cert.pem(), made.signing_key.serialize_pem())?;
        Ok(draft.persist(file).map(drop)?)
    };
    file.as_deref().map(keep);
    let key = PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
    CertifiedKey::from_der(vec![made.cert.into()], key, &crypto_provider())
        .expect("the two were made together")
}

fn private_folder(folder: &Path) -> io::Result<&Path> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map(|()| folder)
}

fn start_acme(
    account: &Acme,
    mut names: Vec<String>,
    folder: Option<PathBuf>,
    tasks: &mut JoinSet<()>,
) -> Result<Arc<ResolvesServerCertAcme>, Error> {
    names.retain(|name| name.parse::<std::net::IpAddr>().is_err());
    // Each coordinator answers the challenge for its own name, which is the first.
    let name = names.into_iter().next().ok_or(Error::NoName)?;
    let mut roots = rustls::RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
    roots.add_parsable_certificates(account.root.as_deref().map(read_chain).transpose()?.unwrap_or_default());
    let client = rustls::ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .expect("ring has TLS 1.2 and 1.3")
        .with_root_certificates(roots)
        .with_no_client_auth();
    folder.as_deref().map(private_folder);
    let mut state = AcmeConfig::new_with_client_config([&name], client.into())
        .contact_push(format!("mailto:{}", account.email))
        .directory(&account.directory)
        .cache_option(folder.map(DirCache::new))
        .state();
    let resolver = state.resolver();
    tasks.spawn(async move {
        while let Some(event) = state.next().await {
            match event {
                Ok(EventOk::DeployedNewCert) => info!(name, "got a certificate"),
                Ok(_) => {}
                Err(EventError::Order(cause)) => {
                    warn!(name, cause = %cause.to_string().escape_debug(), "no certificate yet, and trying again; {NEEDS_443}")
                }
                Err(cause) => warn!(name, %cause, "cannot keep the certificate in the state directory"),
            }
        }
    });
    Ok(resolver)
}
