//! This machine's own addresses, and noticing a change of network.
//!
//! Both go by the source address that the system would choose for a destination. That leaves out the addresses that
//! it has deprecated, and works alike on every system.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use proto::limits::ADDRESSES;

use super::candidates::Scope;

/// A look costs a dozen system calls, and leaves most of two seconds to be back in.
const POLL_PERIOD: Duration = Duration::from_millis(250);
/// The steady clock stops during a suspend and the wall clock does not. No routine adjustment is this big.
const SUSPEND: Duration = Duration::from_secs(2);
/// Documentation addresses, which only the default routes lead to. Nothing is sent to them.
const ANYWHERE: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1)), IpAddr::V6(Ipv6Addr::new(0x3fff, 0, 0, 0, 0, 0, 0, 1))];

/// The addresses at which a socket may be reached, the likeliest first.
pub(super) fn own(socket: SocketAddr, coordinator: Option<IpAddr>) -> Vec<SocketAddr> {
    let mut ips = vec![socket.ip()];
    if socket.ip().is_unspecified() {
        let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
        let preferred = |ip| match ip {
            IpAddr::V6(ip) => source_towards(Ipv6Addr::from_bits(ip.to_bits() ^ 1 << 32).into()),
            ip => Some(ip),
        };
        ips = interfaces.iter().filter_map(|interface| preferred(interface.ip())).collect();
        ips.sort_by_key(|&ip| Scope::of(ip) != Scope::Global);
        ips.splice(..0, sources(coordinator).into_iter().flatten());
    }
    let mut addresses = Vec::new();
    for ip in ips.into_iter().filter(|&ip| Scope::of(ip) != Scope::Host && (ip.is_ipv4() || socket.is_ipv6()))
    {
        let address = SocketAddr::new(ip, socket.port());
        addresses.extend((addresses.len() < ADDRESSES && !addresses.contains(&address)).then_some(address));
    }
    addresses
}

/// The addresses that packets leave from: towards the coordinator, and towards anywhere by IPv4 and by IPv6.
type Sources = [Option<IpAddr>; 3];

/// Notices when packets would leave from another address, or the machine has slept.
pub(super) struct NetworkWatch {
    coordinator: Option<IpAddr>,
    sources: Sources,
    looked: (Instant, SystemTime),
}

impl NetworkWatch {
    pub(super) fn new(coordinator: Option<IpAddr>) -> Self {
        Self {
            coordinator,
            sources: recent_sources(coordinator),
            looked: (Instant::now(), SystemTime::now()),
        }
    }

    /// Watches the way to this coordinator too.
    pub(super) fn follow(&mut self, coordinator: Option<IpAddr>) {
        if coordinator != self.coordinator {
            *self = Self::new(coordinator);
        }
    }

    pub(super) fn has_changed(&mut self) -> bool {
        let (steady, wall) = self.looked;
        if steady.elapsed() < POLL_PERIOD {
            return false;
        }
        let slept = wall.elapsed().is_ok_and(|passed| passed > steady.elapsed() + SUSPEND);
        std::mem::replace(self, Self::new(self.coordinator)).sources != self.sources || slept
    }
}

/// The nodes of one process, of which a relay has hundreds, share a look. One that is alone always takes its own.
fn recent_sources(coordinator: Option<IpAddr>) -> Sources {
    static LOOKS: Mutex<Vec<(Option<IpAddr>, Instant, Sources)>> = Mutex::new(Vec::new());
    let mut looks = LOOKS.lock().unwrap_or_else(PoisonError::into_inner);
    looks.retain(|(_, at, _)| at.elapsed() < POLL_PERIOD / 2);
    if let Some(&(.., sources)) = looks.iter().find(|(towards, ..)| *towards == coordinator) {
        return sources;
    }
    let sources = sources(coordinator);
    looks.push((coordinator, Instant::now(), sources));
    sources
}

fn sources(coordinator: Option<IpAddr>) -> Sources {
    // A call on loopback has no network to lose.
    let outward = coordinator.is_none_or(|ip| !ip.is_loopback());
    [coordinator, Some(ANYWHERE[0]), Some(ANYWHERE[1])].map(|ip| source_towards(ip.filter(|_| outward)?))
}

/// Asks the routing table. Connecting a UDP socket sends nothing.
fn source_towards(remote: IpAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((remote, 9)).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
