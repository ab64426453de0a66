//! NAT traversal by UDP hole punching.
//!
//! The coordinator tells two nodes each other's address at the same moment, and both dial from the socket that it
//! saw. Each one's packets open its own router for the other's.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use proto::PublicKey;
use proto::net::Endpoint;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::event::{NetEvent, NetEventSender};

/// Ends a dial before its second round of repeats: an address that is only claimed gets four packets.
const CANDIDATE_TIMEOUT: Duration = Duration::from_millis(850);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// Short enough that a router still remembers one side's last dial when the other's comes.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// Whom to dial, and where.
pub(super) struct Target {
    pub(super) key: PublicKey,
    pub(super) proven: BTreeSet<SocketAddr>,
    pub(super) claimed: Vec<SocketAddr>,
}

/// Dials each claimed address once and the proven ones for ever, until one of them answers.
pub(super) async fn dial(endpoint: Endpoint, target: Target, after: Duration, events: NetEventSender) {
    let Target { key, proven, claimed } = target;
    sleep(after).await;
    let mut dials = JoinSet::new();
    for address in claimed {
        let endpoint = endpoint.clone();
        dials.spawn(
            async move { timeout(CANDIDATE_TIMEOUT, endpoint.dial_link(address, key)).await.ok()?.ok() },
        );
    }
    for proven in proven {
        let endpoint = endpoint.clone();
        dials.spawn(async move {
            let mut pause = FIRST_PAUSE;
            loop {
                match endpoint.dial_link(proven, key).await {
                    Ok(link) => return Some(link),
                    Err(cause) => tracing::debug!(address = %proven, %cause, "no direct link"),
                }
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
            }
        });
    }
    while let Some(outcome) = dials.join_next().await {
        if let Ok(Some(link)) = outcome {
            events.send(NetEvent::Linked(link.into())).await.ok();
            return;
        }
    }
}
