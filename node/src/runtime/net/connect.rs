//! Finding a coordinator that answers: among all that an invite lists, all their addresses, and UDP and TCP.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use proto::PublicKey;
use proto::invite::Invite;
use proto::net::tcp::{self, Carrier, ConnectError, Proxy};
use proto::net::{DialError, Endpoint, IDLE_TIMEOUT, Identity, canonical, send_failure};
use quinn::Connection;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::event::Task;
use crate::runtime::error::Error;

/// The time between dials while a coordinator may only be restarting.
pub(super) const QUICK_RETRY: Duration = Duration::from_millis(500);
/// Later that time is this share of the outage so far, up to [`DIAL_TIMEOUT`].
const OUTAGE_PER_RETRY: u32 = 20;
/// A newer dial has taken over by then, unless the path is slower than any that carries speech.
pub(super) const DIAL_TIMEOUT: Duration = Duration::from_secs(2);
/// The head start of IPv4 over IPv6.
const IPV6_DELAY: Duration = Duration::from_millis(200);
/// How much later a coordinator is dialled that has said it does not hold the room.
const NOT_HOLDER_DELAY: Duration = Duration::from_secs(1);
/// The most addresses of one host name that are tried.
const ADDRESSES_PER_HOST: usize = 8;

/// A way to a coordinator, the best first.
///
/// IPv4 leads because only the coordinator can tell a node its address outside a NAT, which neighbours without
/// IPv6 need. A node knows its own IPv6 addresses, and claims those anyway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    Udp4,
    Udp6,
    Tcp,
}

/// Where a connection leads: which of the invite's hosts, and its address unless a proxy chose that.
pub(super) type Place = (usize, Option<SocketAddr>);

pub(super) struct Dialled {
    pub connection: Connection,
    pub place: Place,
    pub way: Way,
    pub carrier: Option<Carrier>,
}

/// What a search tries.
#[derive(Clone)]
pub(super) struct Search {
    /// When TCP joins in.
    pub tcp_after: Duration,
    /// Only this host, by better ways than this one.
    pub better_than: Option<(usize, Way)>,
    /// The coordinators that do not hold the room.
    pub elsewhere: Vec<Place>,
}

/// The invite's coordinators. Their addresses are kept for the whole call, in case DNS goes down.
pub(super) struct Coordinators(Vec<Arc<Host>>);

struct Host {
    index: usize,
    name: String,
    key: PublicKey,
    endpoint: Endpoint,
    identity: Identity,
    tcp_fallback: bool,
    addresses: watch::Sender<Vec<SocketAddr>>,
    /// The one look-up that may be under way. It can hang for longer than a search lasts.
    lookup: Mutex<Option<Task>>,
    /// The most telling reason so far for which it cannot be reached.
    failure: Mutex<Option<Error>>,
}

impl Coordinators {
    pub(super) fn new(invite: &Invite, endpoint: &Endpoint, identity: &Identity, tcp_fallback: bool) -> Self {
        let host = |(index, name): (usize, &String)| {
            let (addresses, lookup, failure) = Default::default();
            let (name, key, endpoint, identity) =
                (name.clone(), invite.key, endpoint.clone(), identity.clone());
            Arc::new(Host { index, name, key, endpoint, identity, tcp_fallback, addresses, lookup, failure })
        };
        Self(invite.coordinators.iter().enumerate().map(host).collect())
    }

    pub(super) fn name(&self, (host, _): Place) -> &str {
        &self.0[host].name
    }

    /// The first connection that any gives. It never fails: [`failure`](Self::failure) says why it takes long.
    pub(super) async fn connect(&self, search: Search) -> Dialled {
        let (start, mut dials) = (Instant::now(), JoinSet::new());
        let hosts =
            self.0.iter().filter(|host| search.better_than.is_none_or(|(only, _)| host.index == only));
        for host in hosts {
            *host.failure.lock().unwrap_or_else(PoisonError::into_inner) = None;
            dials.spawn(host.clone().keep_dialling(start, search.clone(), false));
            if host.tcp_fallback && search.better_than.is_none() {
                dials.spawn(host.clone().keep_dialling(start + search.tcp_after, search.clone(), true));
            }
        }
        match dials.join_next().await {
            Some(Ok(dialled)) => dialled,
            _ => pending().await,
        }
    }

    /// Whether whoever has answered, at every address, has another key than the invite's.
    pub(super) fn are_false(&self) -> bool {
        self.0.iter().all(|host| {
            let failure = host.failure.lock().unwrap_or_else(PoisonError::into_inner);
            matches!(*failure, Some(Error::FalseCoordinator(_))) && host.addresses.borrow().len() <= 1
        })
    }

    /// Why the latest search has given nothing.
    pub(super) fn failure(&self) -> Error {
        let silent = || Error::Unreachable("an invite with no address".into(), DialError::Silent);
        self.0.iter().map(|host| host.failure()).min_by_key(rank).unwrap_or_else(silent)
    }
}

impl Host {
    async fn keep_dialling(self: Arc<Self>, start: Instant, search: Search, over_tcp: bool) -> Dialled {
        let (mut dials, mut changes) = (JoinSet::new(), self.addresses.subscribe());
        sleep_until(start).await;
        loop {
            self.look_up();
            let addresses = changes.borrow_and_update().clone();
            if !over_tcp {
                let has_ipv4 = addresses.iter().any(SocketAddr::is_ipv4);
                for address in addresses {
                    let way = if address.is_ipv4() { Way::Udp4 } else { Way::Udp6 };
                    let delay = search.delay((self.index, Some(address)))
                        + IPV6_DELAY * u32::from(way == Way::Udp6 && has_ipv4);
                    if search.better_than.is_none_or(|(_, worse)| way < worse) {
                        dials.spawn(self.clone().dial_udp(delay, address, way));
                    }
                }
            } else if dials.len() < ADDRESSES_PER_HOST {
                dials.spawn(self.clone().dial_tcp(addresses, search.clone()));
            }
            let round = Instant::now()
                + (start.elapsed() / OUTAGE_PER_RETRY).clamp(QUICK_RETRY, DIAL_TIMEOUT)
                    * if over_tcp { 2 } else { 1 };
            loop {
                tokio::select! {
                    Some(outcome) = dials.join_next() => if let Ok(Some(dialled)) = outcome {
                        return dialled;
                    },
                    _ = timeout_at(round, changes.changed()) => break,
                }
            }
        }
    }

    /// A coordinator may come back at another address. No dial waits for this, unless there is none yet.
    fn look_up(self: &Arc<Self>) {
        let (host, mut lookup) =
            (Arc::downgrade(self), self.lookup.lock().unwrap_or_else(PoisonError::into_inner));
        let name = self.name.clone();
        let look_up = async move {
            let (found, Some(host)) = (tokio::net::lookup_host(&name).await, host.upgrade()) else { return };
            match found.map(|found| Vec::from_iter(found.map(canonical).take(ADDRESSES_PER_HOST))) {
                Ok(found) => {
                    _ = host.addresses.send_if_modified(|known| std::mem::replace(known, found).is_empty())
                }
                Err(cause) if host.addresses.borrow().is_empty() => {
                    host.note(Error::UnknownHost(name.clone(), cause))
                }
                Err(_) => {}
            }
        };
        if lookup.as_ref().is_none_or(Task::is_finished) {
            *lookup = Some(Task::spawn(look_up));
        }
    }

    async fn dial_udp(self: Arc<Self>, delay: Duration, address: SocketAddr, way: Way) -> Option<Dialled> {
        sleep(delay).await;
        let dialled = timeout(DIAL_TIMEOUT, self.endpoint.dial_coordinator(address, self.key)).await.ok()?;
        let connection = dialled.map_err(|cause| self.note_dial(cause)).ok()?;
        Some(Dialled { connection, place: (self.index, Some(address)), way, carrier: None })
    }

    /// Tries the proxy, and the addresses themselves if there is none or it is out of reach.
    async fn dial_tcp(self: Arc<Self>, addresses: Vec<SocketAddr>, search: Search) -> Option<Dialled> {
        let dialled = |(connection, carrier), address| Dialled {
            connection,
            place: (self.index, address),
            way: Way::Tcp,
            carrier: Some(carrier),
        };
        if let Some(proxy) = Proxy::from_env(&self.name) {
            sleep(search.delay((self.index, None))).await;
            let outcome = timeout(IDLE_TIMEOUT, proxy.connect(&self.name, &self.identity, self.key)).await;
            match outcome.unwrap_or_else(|late| Err(io::Error::from(late).into())) {
                Ok(opened) => return Some(dialled(opened, None)),
                Err(ConnectError::Quic(cause)) => self.note_dial(cause),
                Err(cause) => self.note(Error::Proxy(proxy.address(), cause)),
            }
        }
        let mut dials = JoinSet::new();
        for address in addresses {
            let (host, delay) = (self.clone(), search.delay((self.index, Some(address))));
            dials.spawn(async move {
                sleep(delay).await;
                (
                    timeout(IDLE_TIMEOUT, tcp::connect(address, &host.name, &host.identity, host.key)).await,
                    address,
                )
            });
        }
        while let Some(outcome) = dials.join_next().await {
            match outcome {
                Ok((Ok(Ok(opened)), address)) => return Some(dialled(opened, Some(address))),
                Ok((Ok(Err(ConnectError::Quic(cause))), _)) => self.note_dial(cause),
                _ => {}
            }
        }
        None
    }

    fn note_dial(&self, cause: DialError) {
        self.note(match cause {
            DialError::WrongKey => Error::FalseCoordinator(self.name.clone()),
            DialError::Full => Error::CoordinatorFull(self.name.clone()),
            cause => Error::Unreachable(self.name.clone(), cause),
        });
    }

    fn note(&self, new: Error) {
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        if failure.as_ref().is_none_or(|known| rank(&new) <= rank(known)) {
            *failure = Some(new);
        }
    }

    fn failure(&self) -> Error {
        let local: Option<Vec<io::Error>> =
            self.addresses.borrow().iter().copied().map(send_failure).collect();
        self.note(match local.map(|mut causes| causes.pop()) {
            Some(Some(cause)) => Error::CannotSend(self.name.clone(), cause),
            Some(None) => Error::DnsSilent(self.name.clone()),
            None => Error::Unreachable(self.name.clone(), DialError::Silent),
        });
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().expect("one was just noted")
    }
}

impl Search {
    fn delay(&self, place: Place) -> Duration {
        NOT_HOLDER_DELAY * u32::from(self.elsewhere.contains(&place))
    }
}

/// The most telling first: an answer says more than a fault of this machine, and that more than silence.
fn rank(failure: &Error) -> u8 {
    match failure {
        Error::CoordinatorFull(_) => 0,
        Error::FalseCoordinator(_) => 1,
        Error::Proxy(..) => 2,
        Error::CannotSend(..) | Error::UnknownHost(..) => 3,
        Error::Unreachable(_, DialError::Silent) => 5,
        _ => 4,
    }
}
