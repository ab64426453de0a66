//! This machine's own addresses, and noticing a change of network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant, SystemTime};

use proto::limits::ADDRESSES;

use super::candidates::Scope;

/// A look costs four system calls, and leaves most of two seconds to be back in.
const POLL_PERIOD: Duration = Duration::from_millis(250);
/// The steady clock stops during a suspend and the wall clock does not. No routine adjustment is this big.
const SUSPEND: Duration = Duration::from_secs(2);

/// The addresses at which a socket may be reached, the likeliest first.
pub(super) fn own(socket: SocketAddr, coordinator: SocketAddr) -> Vec<SocketAddr> {
    let mut ips = vec![socket.ip()];
    if socket.ip().is_unspecified() {
        let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
        ips = interfaces.iter().map(|interface| interface.ip()).collect();
        let in_use = source_towards(coordinator);
        ips.sort_by_key(|&ip| (Some(ip) != in_use, Scope::of(ip) != Scope::Global));
    }
    ips.retain(|&ip| Scope::of(ip) != Scope::Host && (ip.is_ipv4() || socket.is_ipv6()));
    ips.into_iter().take(ADDRESSES).map(|ip| (ip, socket.port()).into()).collect()
}

/// Ready once packets to the coordinator would leave from another address, or the machine has slept.
pub(super) async fn moved(coordinator: SocketAddr) {
    let source = source_towards(coordinator);
    loop {
        let (steady, wall) = (Instant::now(), SystemTime::now());
        tokio::time::sleep(POLL_PERIOD).await;
        let slept = wall.elapsed().is_ok_and(|passed| passed > steady.elapsed() + SUSPEND);
        if slept || source_towards(coordinator) != source {
            return;
        }
    }
}

/// Asks the routing table. Connecting a UDP socket sends nothing.
fn source_towards(remote: SocketAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect(remote).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
