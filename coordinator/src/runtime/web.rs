//! What a coordinator knows of guests: where their links lead, and whether their tokens are good.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use axum::http::Uri;
use proto::PublicKey;
use proto::control::{Access, Refusal, Token};

use super::driver::Driver;

/// Where the guests' page is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Web {
    /// At the first public address.
    #[default]
    OwnPort,
    /// At this URL, behind a reverse proxy. Make it with [`parse`](str::parse).
    #[non_exhaustive]
    Url(String),
    /// Nowhere: there are no guests.
    Off,
}

impl Web {
    /// The reverse proxy's URL, if there is one.
    pub fn url(&self) -> Option<&str> {
        if let Self::Url(url) = self { Some(url) } else { None }
    }
}

/// Text that cannot be the URL of the guests' page.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "write a URL such as https://calls.example.org/; browsers give a microphone only to https, or to localhost"
)]
#[non_exhaustive]
pub struct WebUrlError;

impl FromStr for Web {
    type Err = WebUrlError;

    fn from_str(text: &str) -> Result<Self, WebUrlError> {
        let text = text.trim();
        let url: Uri = text.parse().map_err(|_| WebUrlError)?;
        let is_local = matches!(url.host(), Some("localhost" | "127.0.0.1" | "[::1]"));
        let is_secure = url.scheme_str() == Some("https") || url.scheme_str() == Some("http") && is_local;
        // The page finds its files beside itself, so it must be a folder.
        let folder = || Self::Url(format!("{}/", text.trim_end_matches('/')));
        (is_secure && !text.contains(['?', '#', '@'])).then(folder).ok_or(WebUrlError)
    }
}

/// Judges tokens as the running coordinator would.
#[derive(Clone)]
pub struct TokenChecker(pub(super) Arc<Driver>);

impl TokenChecker {
    /// What a token opens for the holder of this key.
    pub fn check(&self, token: &Token, key: PublicKey) -> Result<Access, Refusal> {
        self.0.with(|coordinator, now| coordinator.access_for(now, key, token))
    }

    /// The URLs of the regional relays that would take a guest.
    pub fn gateways(&self) -> Vec<String> {
        let is_sound = |url: &String| url.parse() == Ok(Web::Url(url.clone()));
        self.0.with(|coordinator, _| coordinator.relays.gateways()).into_iter().filter(is_sound).collect()
    }

    /// Logs and counts that somebody at this address was turned away.
    pub fn refused(&self, address: std::net::IpAddr, why: &Refusal) {
        self.0.with(|coordinator, now| coordinator.count_refusal(now, address, why));
    }
}

impl fmt::Debug for TokenChecker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TokenChecker(..)")
    }
}
