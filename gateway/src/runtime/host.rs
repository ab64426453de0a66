//! The process that a gateway is part of, which judges guests' tokens and says whether there is room for them.

use std::net::IpAddr;

use coordinator::runtime::TokenChecker;
use node::runtime::{GuestSlot, RelayHandle};
use proto::PublicKey;
use proto::control::{Access, Refusal, Token};

use super::page;
use crate::signal::Reason;

#[derive(Clone)]
pub(super) enum Host {
    Coordinator(TokenChecker),
    /// It has no secret to judge by, and asks a coordinator.
    Relay(RelayHandle),
}

impl Host {
    /// What a token opens. None if there is nobody to ask.
    pub(super) async fn check(&self, token: &Token, key: PublicKey) -> Option<Result<Access, Refusal>> {
        match self {
            Self::Coordinator(tokens) => Some(tokens.check(token, key)),
            Self::Relay(relay) => relay.check(token.clone(), key).await,
        }
    }

    pub(super) fn note_refusal(&self, address: IpAddr, why: &Refusal) {
        match self {
            Self::Coordinator(tokens) => tokens.refused(address, why),
            Self::Relay(_) => tracing::debug!(%address, %why, "refused"),
        }
    }

    /// A guest's place on a relay. A coordinator counts its guests among its connections instead.
    pub(super) fn take_guest(&self) -> Result<Option<GuestSlot>, Reason> {
        match self {
            Self::Coordinator(_) => Ok(None),
            Self::Relay(relay) => relay.take_guest().map(Some).ok_or(Reason::Busy),
        }
    }

    /// The WebSockets of the other gateways that would take a guest.
    pub(super) fn other_gateways(&self) -> Vec<String> {
        let Self::Coordinator(tokens) = self else { return Vec::new() };
        let websocket =
            |url: String| url.replacen("http", "ws", 1).trim_end_matches('/').to_owned() + page::PATH;
        tokens.gateways().into_iter().map(websocket).collect()
    }
}
