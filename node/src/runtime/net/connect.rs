//! Finding a coordinator that answers, among all the addresses of all that an invite lists.

use std::net::SocketAddr;
use std::time::Duration;

use proto::PublicKey;
use proto::invite::Invite;
use proto::net::{DialError, Endpoint, Purpose, canonical};
use quinn::Connection;
use tokio::net::lookup_host;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::runtime::Error;

/// The time between dials while a coordinator may only be restarting.
pub(super) const QUICK_RETRY: Duration = Duration::from_millis(500);
/// Later that time is this share of the outage so far, up to [`DIAL_TIMEOUT`].
const OUTAGE_PER_RETRY: u32 = 20;
/// A newer dial has taken over by then, unless the path is slower than any that carries speech.
const DIAL_TIMEOUT: Duration = Duration::from_secs(2);
/// How much later a coordinator is dialled that has said it does not hold the room.
const NOT_HOLDER_DELAY: Duration = Duration::from_secs(1);
/// The most addresses of one host name that are tried.
const ADDRESSES_PER_HOST: usize = 8;

/// The first connection that any coordinator gives. With no deadline, it never fails.
pub(super) async fn connect(
    endpoint: &Endpoint,
    invite: &Invite,
    elsewhere: &[SocketAddr],
    deadline: Option<Instant>,
) -> Result<Connection, Error> {
    let mut hosts = JoinSet::new();
    for name in &invite.coordinators {
        let (endpoint, name, elsewhere) = (endpoint.clone(), name.clone(), elsewhere.to_vec());
        hosts.spawn(Host { endpoint, name, key: invite.key, elsewhere }.connect(deadline));
    }
    let mut failure = None;
    while let Some(Ok(outcome)) = hosts.join_next().await {
        match outcome {
            Ok(connection) => return Ok(connection),
            Err(cause) => failure = failure.or(Some(cause)),
        }
    }
    Err(failure.unwrap_or_else(|| Error::Unreachable(invite.coordinators.join(", "), DialError::Silent)))
}

struct Host {
    endpoint: Endpoint,
    name: String,
    key: PublicKey,
    elsewhere: Vec<SocketAddr>,
}

impl Host {
    async fn connect(self, deadline: Option<Instant>) -> Result<Connection, Error> {
        let mut failure = Error::Unreachable(self.name.clone(), DialError::Silent);
        let attempts = self.keep_dialling(deadline.is_some(), &mut failure);
        match deadline {
            Some(deadline) => timeout_at(deadline, attempts).await.ok().flatten(),
            None => attempts.await,
        }
        .ok_or(failure)
    }

    async fn keep_dialling(&self, may_give_up: bool, failure: &mut Error) -> Option<Connection> {
        let (start, mut addresses, mut dials) = (Instant::now(), Vec::new(), JoinSet::new());
        loop {
            // Looked up each time, since a coordinator may come back elsewhere; but DNS may be down too.
            match lookup_host(&self.name).await {
                Ok(found) => addresses = found.map(canonical).take(ADDRESSES_PER_HOST).collect(),
                Err(cause) if addresses.is_empty() => *failure = Error::UnknownHost(self.name.clone(), cause),
                Err(_) => {}
            }
            for &address in &addresses {
                let (endpoint, key, late) =
                    (self.endpoint.clone(), self.key, self.elsewhere.contains(&address));
                dials.spawn(async move {
                    if late {
                        sleep(NOT_HOLDER_DELAY).await;
                    }
                    timeout(DIAL_TIMEOUT, endpoint.dial(Purpose::Control, address, key)).await
                });
            }
            let next_round =
                Instant::now() + (start.elapsed() / OUTAGE_PER_RETRY).clamp(QUICK_RETRY, DIAL_TIMEOUT);
            while let Ok(Some(outcome)) = timeout_at(next_round, dials.join_next()).await {
                match outcome {
                    Ok(Ok(Ok(connection))) => return Some(connection),
                    Ok(Ok(Err(DialError::WrongKey))) => {
                        let before = std::mem::replace(failure, Error::FalseCoordinator(self.name.clone()));
                        if !may_give_up && !matches!(before, Error::FalseCoordinator(_)) {
                            tracing::warn!("the call goes on, but {failure}");
                        }
                        if may_give_up && addresses.len() == 1 {
                            return None;
                        }
                    }
                    Ok(Ok(Err(DialError::Full))) => *failure = Error::CoordinatorFull(self.name.clone()),
                    Ok(Ok(Err(cause))) => *failure = Error::Unreachable(self.name.clone(), cause),
                    _ => {}
                }
            }
            tokio::time::sleep_until(next_round).await;
        }
    }
}
