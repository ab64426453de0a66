//! Address candidates: which of the addresses that a member claims are dialled.
//!
//! Nothing proves a claim, so a member could aim the whole room at a stranger, or at a machine inside
//! somebody's network. A claim is tried only where the proven address could not do as well, and a host that
//! does not answer is soon left alone, whoever claims it.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use proto::control::Member;
use proto::limits::ADDRESSES;
use proto::{Span, Time};

/// How many unanswered dials one host gets in a [`MEMORY`].
const TRIES: u32 = 2;
const MEMORY: Span = Span::secs(600);
/// How many hosts may go unanswered in a [`MEMORY`]: all the claims of all a node's links, and a few more.
const HOSTS: usize = 64;
/// Services listen below this port, and nodes do not.
const FIRST_FREE_PORT: u16 = 1024;

/// From how far an address can be reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// Loopback, link-local, multicast and the like: never another node.
    Host,
    Private,
    Global,
}

impl Scope {
    pub(super) fn of(ip: IpAddr) -> Self {
        match ip.to_canonical() {
            IpAddr::V4(ip) => match ip.octets() {
                [0 | 127 | 224.., ..] | [169, 254, ..] => Self::Host,
                [100, 64..128, ..] => Self::Private,
                _ if ip.is_private() => Self::Private,
                _ => Self::Global,
            },
            IpAddr::V6(ip) if ip.is_unique_local() => Self::Private,
            IpAddr::V6(ip) if ip.segments()[0] >> 13 == 1 => Self::Global,
            IpAddr::V6(_) => Self::Host,
        }
    }
}

/// The unanswered dials of late, by host.
#[derive(Default)]
pub(super) struct Candidates {
    unanswered: HashMap<IpAddr, (u32, Time)>,
}

impl Candidates {
    /// The member's claims that may be dialled once now, by a node that the coordinator sees at `seen_at`.
    pub(super) fn take(&mut self, now: Time, member: &Member, seen_at: Option<IpAddr>) -> Vec<SocketAddr> {
        self.unanswered.retain(|_, (_, first)| now - *first < MEMORY);
        let claims = member.claimed.iter().take(ADDRESSES).copied().map(proto::net::canonical);
        claims
            .filter(|&claim| is_plausible(claim, member.address, seen_at) && self.spend(now, claim.ip()))
            .collect()
    }

    /// A node has answered there.
    pub(super) fn answered(&mut self, host: IpAddr) {
        self.unanswered.remove(&host);
    }

    fn spend(&mut self, now: Time, host: IpAddr) -> bool {
        if self.unanswered.len() >= HOSTS && !self.unanswered.contains_key(&host) {
            return false;
        }
        let (tries, _) = self.unanswered.entry(host).or_insert((0, now));
        *tries = tries.saturating_add(1);
        *tries <= TRIES
    }
}

fn is_plausible(claim: SocketAddr, proven: SocketAddr, seen_at: Option<IpAddr>) -> bool {
    let beside_coordinator = Scope::of(proven.ip()) != Scope::Global && !proven.ip().is_unspecified();
    // A node that came over TCP, and so was seen nowhere, may be behind any router.
    let behind_our_router =
        proven.ip().is_unspecified() || seen_at.is_some_and(|ip| ip == proven.ip() || ip.is_unspecified());
    claim != proven
        && claim.port() >= FIRST_FREE_PORT
        && match Scope::of(claim.ip()) {
            Scope::Host => false,
            Scope::Private => behind_our_router || beside_coordinator,
            Scope::Global => claim.is_ipv6() || proven.is_ipv6() || beside_coordinator,
        }
}

#[cfg(test)]
mod tests {
    use proto::control::Profile;
    use proto::{NodeId, PublicKey};

    use super::*;

    const OUR_ROUTER: &str = "198.51.100.1";

    fn dialled(claims: &mut Candidates, now: Time, proven: &str, claimed: &str) -> bool {
        let member = Member {
            sealing_key: None,
            presence: Default::default(),
            transport: Default::default(),
            id: NodeId::new(1),
            key: PublicKey([0; 32]),
            profile: Profile { name: "oslo".parse().unwrap(), relay: false, recording: false },
            address: proven.parse().unwrap(),
            claimed: vec![claimed.parse().unwrap()],
        };
        !claims.take(now, &member, OUR_ROUTER.parse().ok()).is_empty()
    }

    #[test]
    fn a_claim_is_dialled_only_where_it_could_be_true_and_of_use() {
        let (housemate, stranger, insider) = ("198.51.100.1:5000", "203.0.113.9:5000", "10.0.0.9:5000");
        for (proven, claimed, expected) in [
            (housemate, "192.168.1.7:5000", true),
            (insider, "192.168.1.7:5000", true),
            (insider, "203.0.113.9:5000", true),
            (stranger, "[2001:db8::7]:5000", true),
            ("[2001:db8::7]:5000", "203.0.113.9:5000", true),
            (stranger, "192.168.1.7:5000", false),
            (stranger, "[::ffff:192.168.1.7]:5000", false),
            (stranger, "[fd00::7]:5000", false),
            (stranger, "192.0.2.1:5000", false),
            (housemate, "192.168.1.1:53", false),
            (housemate, "127.0.0.1:5000", false),
            (housemate, "169.254.7.7:5000", false),
            (housemate, "255.255.255.255:5000", false),
            (housemate, "[ff02::1]:5000", false),
        ] {
            let outcome = dialled(&mut Candidates::default(), Time::ORIGIN, proven, claimed);
            assert_eq!(outcome, expected, "{proven} claims {claimed}");
        }
    }

    #[test]
    fn a_host_that_never_answers_is_left_alone_whatever_port_is_claimed() {
        let mut claims = Candidates::default();
        let mut dial =
            |now, port| dialled(&mut claims, now, "203.0.113.9:5000", &format!("[2001:db8::7]:{port}"));
        assert_eq!((2000..3000).filter(|&port| dial(Time::ORIGIN, port)).count(), TRIES as usize);
        assert!(dial(Time::ORIGIN + MEMORY, 2000));
    }

    #[test]
    fn a_host_that_answers_may_be_dialled_again() {
        let mut claims = Candidates::default();
        for _ in 0..10 {
            assert!(dialled(&mut claims, Time::ORIGIN, "203.0.113.9:5000", "[2001:db8::7]:5000"));
            claims.answered("2001:db8::7".parse().unwrap());
        }
    }

    #[test]
    fn claims_cannot_sweep_a_network() {
        let mut claims = Candidates::default();
        let swept = (1..1000).filter(|host| {
            dialled(&mut claims, Time::ORIGIN, "203.0.113.9:5000", &format!("[2001:db8::{host}]:5000"))
        });
        assert_eq!(swept.count(), HOSTS);
    }
}
