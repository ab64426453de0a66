//! The flags that say how a coordinator or a relay serves browsers.

use std::path::PathBuf;

use coordinator::runtime::Web;
use gateway::{Acme, Certificate, GatewayConfig};

use crate::address::network;

#[derive(clap::Args)]
#[group(id = "guests")]
#[command(next_help_heading = "Guests")]
pub(crate) struct Args {
    /// Get and renew a certificate from Let's Encrypt, whose terms this accepts. It needs public port 443
    #[arg(long, env = "TURNWISE_ACME", value_name = "EMAIL", conflicts_with = "tls_cert")]
    acme: Option<String>,
    /// The directory of another ACME authority
    #[arg(long, env = "TURNWISE_ACME_DIRECTORY", value_name = "URL", requires = "acme")]
    acme_directory: Option<String>,
    /// The root of that directory's own certificate, if it is private
    #[arg(long, env = "TURNWISE_ACME_ROOT", value_name = "FILE", requires = "acme_directory")]
    acme_root: Option<PathBuf>,
    /// Serve this certificate and its chain, in PEM. A renewal is noticed
    #[arg(long, env = "TURNWISE_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, env = "TURNWISE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The URL at which a reverse proxy serves guests
    #[arg(long, env = "TURNWISE_WEB_URL", value_name = "URL")]
    web_url: Option<Web>,
    /// Believe the X-Forwarded-For of the reverse proxy at this address, or in this network
    #[arg(long, env = "TURNWISE_TRUSTED_PROXY", value_name = "IP[/BITS]", value_delimiter = ',', value_parser = network)]
    trusted_proxy: Vec<ipnet::IpNet>,
    /// Serve no page, and take no browsers
    #[arg(long, env = "TURNWISE_NO_GUESTS", value_parser = clap::builder::FalseyValueParser::new())]
    no_guests: bool,
}

impl Args {
    pub(crate) fn web(&self) -> Web {
        if self.no_guests { Web::Off } else { self.web_url.clone().unwrap_or_default() }
    }

    pub(crate) fn config(self) -> GatewayConfig {
        let mut config = GatewayConfig::default();
        config.trusted_proxies = self.trusted_proxy;
        if let Some((chain, key)) = self.tls_cert.zip(self.tls_key) {
            config.certificate = Certificate::Files { chain, key };
        } else if let Some(mut acme) = self.acme.map(Acme::new) {
            (acme.directory, acme.root) = (self.acme_directory.unwrap_or(acme.directory), self.acme_root);
            config.certificate = Certificate::Acme(acme);
        }
        config
    }
}
