//! Addresses to listen on, as flags give them.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

/// An address, or a port on loopback.
pub(crate) fn http_address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "write a port such as 8080, or an address such as 0.0.0.0:8080")
}

/// An address, or a port on all of the machine's.
pub(crate) fn udp_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.parse().map(|port| (Ipv6Addr::UNSPECIFIED, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "write a port such as 7400, or an address such as 192.0.2.1:7400")
}

/// An address, or a network with its length.
pub(crate) fn network(text: &str) -> Result<ipnet::IpNet, &'static str> {
    let network = text.parse::<std::net::IpAddr>().map(Into::into).or_else(|_| text.parse());
    network.map_err(|_| "write an address such as 127.0.0.1, or a network such as 10.0.0.0/8")
}
