//! The public addresses that invites list.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use proto::invite::{COORDINATORS, is_address};

/// The names that container and virtual-machine hosts give to networks that end at this machine.
const INNER_NETWORKS: [&str; 6] = ["docker", "br-", "veth", "virbr", "cni", "podman"];

/// A `HOST:PORT` that an invite can hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicAddress(pub(super) String);

/// Addresses that an invite cannot hold.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    /// It is not a host and a port.
    #[error("write HOST:PORT, such as calls.example.org:7400 or [2001:db8::1]:7400")]
    Malformed,
    /// It is `0.0.0.0` or `[::]`.
    #[error("nobody can dial a wildcard; give the address or the name by which others reach this host")]
    Wildcard,
    /// There are more than an invite holds.
    #[error("an invite lists at most {COORDINATORS} coordinators; give --public-address fewer times")]
    TooMany,
}

impl FromStr for PublicAddress {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let text = text.trim();
        match text.parse::<SocketAddr>() {
            Ok(address) if address.ip().is_unspecified() => Err(AddressError::Wildcard),
            _ if is_address(text) => Ok(Self(text.to_owned())),
            _ => Err(AddressError::Malformed),
        }
    }
}

impl std::fmt::Display for PublicAddress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&self.0)
    }
}

impl PublicAddress {
    /// The address at which most others can reach a socket.
    pub(super) fn of(local: SocketAddr) -> Self {
        let mut ip = local.ip();
        if ip.is_unspecified() {
            let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
            let usable = interfaces.iter().filter(|each| !each.is_link_local() && !each.is_loopback());
            let served = usable.filter(|each| each.ip().is_ipv4() || local.is_ipv6());
            ip = best(served.map(|each| (each.name.as_str(), each.ip())));
        }
        Self(SocketAddr::new(ip, local.port()).to_string())
    }
}

/// IPv4 comes before IPv6, since many a participant still has nothing else.
fn best<'a>(interfaces: impl Iterator<Item = (&'a str, IpAddr)>) -> IpAddr {
    let rank = |&(name, ip): &(&str, IpAddr)| {
        let private = match ip {
            IpAddr::V4(ip) => ip.is_private(),
            IpAddr::V6(ip) => ip.is_unique_local(),
        };
        (INNER_NETWORKS.iter().any(|prefix| name.starts_with(prefix)), ip.is_ipv6(), private)
    };
    interfaces.min_by_key(rank).map_or(Ipv4Addr::LOCALHOST.into(), |(_, ip)| ip)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_address_is_the_one_that_most_can_reach() {
        let worst_first =
            [("docker0", "172.17.0.1"), ("eth0", "2001:db8::1"), ("eth0", "10.0.0.2"), ("eth1", "192.0.2.7")];
        for count in 1..=worst_first.len() {
            let interfaces = worst_first[..count].iter().map(|&(name, ip)| (name, ip.parse().unwrap()));
            assert_eq!(best(interfaces).to_string(), worst_first[count - 1].1);
        }
        assert_eq!(best([].into_iter()), Ipv4Addr::LOCALHOST);
    }

    #[test]
    fn a_public_address_can_be_dialled() {
        assert!("calls.example.org:7400".parse::<PublicAddress>().is_ok());
        assert_eq!("calls.example.org".parse::<PublicAddress>(), Err(AddressError::Malformed));
        assert_eq!("[::]:7400".parse::<PublicAddress>(), Err(AddressError::Wildcard));
    }
}
