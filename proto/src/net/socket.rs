//! The UDP socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use quinn::AsyncUdpSocket;
use quinn::udp::{Transmit, UdpSocketState};
use socket2::{Domain, Protocol, Type};

/// Holds a burst from a thousand nodes, or to them. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

/// A UDP socket, or anything that behaves like one.
pub type Socket = Arc<dyn AsyncUdpSocket>;

/// An address that cannot be listened on.
#[derive(Debug, thiserror::Error)]
pub enum BindError {
    /// Something else has the port.
    #[error("UDP port {} is in use; stop what holds it, or choose another with --listen", .0.port())]
    InUse(SocketAddr),
    /// The address is not this machine's, or the port is privileged.
    #[error("cannot listen on {0}: {1}; choose another address with --listen")]
    Unusable(SocketAddr, io::Error),
}

/// Opens a socket on the current tokio runtime. `[::]` takes IPv4 too, and only that where IPv6 is off.
pub fn bind(address: SocketAddr) -> Result<Socket, BindError> {
    let in_use = |cause: &io::Error| cause.kind() == io::ErrorKind::AddrInUse;
    open(address)
        .or_else(|cause| match address.ip() == Ipv6Addr::UNSPECIFIED && !in_use(&cause) {
            true => open((Ipv4Addr::UNSPECIFIED, address.port()).into()),
            false => Err(cause),
        })
        .map_err(
            |cause| {
                if in_use(&cause) { BindError::InUse(address) } else { BindError::Unusable(address, cause) }
            },
        )
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, Some(Protocol::UDP))?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_recv_buffer_size(BUFFER_BYTES).ok();
    socket.set_send_buffer_size(BUFFER_BYTES).ok();
    socket.bind(&address.into())?;
    Ok(Arc::new(super::udp::DroppingSocket::new(socket.into())?))
}

/// Why this machine itself cannot send a QUIC packet there: it has no route, a firewall or too small an MTU.
///
/// If it can, that is one packet of zeros, which every QUIC server drops.
pub fn send_failure(destination: SocketAddr) -> Option<io::Error> {
    let any: IpAddr =
        if destination.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let transmit =
        Transmit { destination, ecn: None, contents: &[0; 1200], segment_size: None, src_ip: None };
    let send = |socket: std::net::UdpSocket| {
        UdpSocketState::new((&socket).into())?.try_send((&socket).into(), &transmit)
    };
    std::net::UdpSocket::bind((any, 0)).and_then(send).err()
}

/// An address as others would write it: a dual-stack socket reports IPv4 peers as `::ffff:a.b.c.d`.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}
