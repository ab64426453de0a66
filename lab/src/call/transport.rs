//! What a control connection runs over: UDP, or where that is blocked, TCP.
//!
//! Over TCP a lost packet comes a round trip late. That, or one that a rule holds back, holds up all that follows it.

use proto::Span;
use proto::message::Transport;

use super::control::{COORDINATOR_SITE, Step};
use super::{Call, Scheduled};

/// How long a node takes to find that UDP has stopped, and that it is back.
const FALLBACK_AFTER: Span = Span::ms(1100);
const UPGRADE_AFTER: Span = Span::secs(2);
/// How much longer than a round trip TCP takes to mend a loss: until two more packets have shown it.
const LOSS_DETECTION: Span = Span::ms(40);
/// What TCP, TLS and the WebSocket add to a packet, over what UDP does.
const TCP_BYTES: usize = 54;

impl Call {
    /// The transport that a site's next connection would get.
    pub(super) fn best_transport(&self, site: usize) -> Transport {
        if self.hosts[site].udp_blocked { Transport::Tcp } else { Transport::Udp }
    }

    /// Has a node replace its connection, if by then that is still by the wrong transport.
    pub(super) fn review_transport(&mut self, site: usize) {
        let Some(session) = &self.hosts[site].session else { return };
        let after = if self.hosts[site].udp_blocked { FALLBACK_AFTER } else { UPGRADE_AFTER };
        self.queue.add(self.now + after, Scheduled::Control(site, session.connection, Step::Switch));
    }

    /// When a packet of a site's control connection arrives, if it does.
    pub(super) fn carry_control(&mut self, site: usize, to_node: bool, bytes: usize) -> Option<Span> {
        let over_tcp = self.hosts[site].session.as_ref()?.transport == Transport::Tcp;
        if self.hosts[site].udp_blocked && !over_tcp {
            return None;
        }
        let bytes = bytes + if over_tcp { TCP_BYTES } else { 0 };
        let arrival = match to_node {
            true => self.network.carry(COORDINATOR_SITE, site, self.now, bytes),
            false => self.upload(site, COORDINATOR_SITE, bytes),
        };
        if !over_tcp || self.network.is_cut(site, COORDINATOR_SITE) {
            return arrival;
        }
        let resent = self.now + self.network.round_trip(site, COORDINATOR_SITE) * 3 / 2 + LOSS_DETECTION;
        let held_up = self.disorder(site, to_node).next()?;
        let delivered = &mut self.hosts[site].session.as_mut()?.delivered[usize::from(to_node)];
        *delivered = (arrival.unwrap_or(resent) + held_up).max(*delivered);
        Some(*delivered)
    }

    /// Each time at which a tunnelled packet arrives. Over UDP it may overtake others, or come twice.
    pub(super) fn carry_tunnelled(&mut self, site: usize, to_node: bool, bytes: usize) -> Vec<Span> {
        let Some(at) = self.carry_control(site, to_node, bytes) else { return Vec::new() };
        match self.hosts[site].session.as_ref().map(|session| session.transport) {
            Some(Transport::Tcp) => vec![at],
            _ => self.disorder(site, to_node).map(|delay| at + delay).collect(),
        }
    }

    fn disorder(&mut self, site: usize, to_node: bool) -> impl Iterator<Item = Span> + use<> {
        let (from, to) = if to_node { (COORDINATOR_SITE, site) } else { (site, COORDINATOR_SITE) };
        self.coordinator_disorders.delays(from, to, self.now)
    }
}
