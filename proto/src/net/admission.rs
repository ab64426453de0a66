//! Admission control: limits the handshakes that are under way.
//!
//! Anybody can dial, so a *pending* connection, one that has not yet been admitted to a room, must not be
//! able to use up what members need, nor keep other pending ones out.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Weak};

/// With more pending than this, a dial must first prove its address by a round trip (QUIC's Retry).
const RETRY_THRESHOLD: usize = 64;
/// The most from one network. It is above [`RETRY_THRESHOLD`], so forged packets cannot shut one out.
const MAX_PENDING_PER_NETWORK: usize = 128;
/// The most in all.
const MAX_PENDING: usize = 512;

/// Held by a connection for as long as it is pending.
#[derive(Clone, Debug, PartialEq)]
pub struct Permit(Arc<Option<IpAddr>>);

/// What to do with a dial.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// Go on with the handshake.
    Accept(Permit),
    /// Have it prove its address first.
    Retry,
    /// No answer; the dialler's own retransmission asks again.
    Ignore,
}

/// The pending connections of one port.
#[derive(Default)]
pub struct PendingConnections(Vec<Weak<Option<IpAddr>>>);

impl PendingConnections {
    /// Judges a dial from this address; from none, if it is a trusted proxy's, which speaks for many.
    pub fn judge(&mut self, ip: Option<IpAddr>, proved: bool) -> Verdict {
        // One IPv6 subscriber has a whole /64.
        let network = ip.map(|ip| match ip.to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            ip => ip,
        });
        self.0.retain(|permit| permit.strong_count() > 0);
        let neighbours =
            self.0.iter().filter_map(Weak::upgrade).filter(|other| network.is_some() && **other == network);
        if self.0.len() >= RETRY_THRESHOLD && !proved {
            Verdict::Retry
        } else if self.0.len() >= MAX_PENDING || neighbours.count() >= MAX_PENDING_PER_NETWORK {
            Verdict::Ignore
        } else {
            let permit = Arc::new(network);
            self.0.push(Arc::downgrade(&permit));
            Verdict::Accept(Permit(permit))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The permits that a thousand dials get.
    fn flood(pending: &mut PendingConnections, proved: bool, source: impl Fn(u16) -> IpAddr) -> Vec<Verdict> {
        let verdicts = (0..1000).map(|count| pending.judge(Some(source(count)), proved));
        verdicts.filter(|verdict| matches!(verdict, Verdict::Accept(_))).collect()
    }

    #[test]
    fn forged_dials_do_not_shut_out_the_address_that_they_name() {
        let (mut pending, victim) = (PendingConnections::default(), IpAddr::from([192, 0, 2, 1]));
        let held = flood(&mut pending, false, |_| victim);
        assert_eq!(held.len(), RETRY_THRESHOLD);
        assert_eq!(pending.judge(Some(victim), false), Verdict::Retry);
        assert!(matches!(pending.judge(Some(victim), true), Verdict::Accept(_)));
    }

    #[test]
    fn one_network_cannot_take_every_place() {
        let mut pending = PendingConnections::default();
        let held = flood(&mut pending, true, |host| [0x2001, 0xdb8, 0, 0, 0, 0, 0, host].into());
        assert_eq!(held.len(), MAX_PENDING_PER_NETWORK);
        assert!(matches!(pending.judge(Some([192, 0, 2, 1].into()), true), Verdict::Accept(_)));
    }

    #[test]
    fn places_are_bounded_and_come_free_again() {
        let mut pending = PendingConnections::default();
        for _ in 0..2 {
            let held = flood(&mut pending, true, |network| [0x2001, 0xdb8, network, 0, 0, 0, 0, 1].into());
            assert_eq!(held.len(), MAX_PENDING);
        }
    }
}
