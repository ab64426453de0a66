//! A site's emulated machine: its clocks, its node and its connections.

use std::collections::BTreeMap;

use node::{Latency, Node};
use proto::audio::BLOCK;
use proto::control::Member;
use proto::{NodeId, PublicKey, Span, Time};

use super::control::Session;

/// How far a machine's clock is off at most.
const MAX_CLOCK_OFFSET: Span = Span::secs(86_400);
/// How fast or slow it runs at most: 100 ppm.
const MAX_CLOCK_DRIFT: f64 = 100e-6;

pub(super) struct Host {
    pub node: Option<Node>,
    pub key: PublicKey,
    pub id: Option<NodeId>,
    pub session: Option<Session>,
    /// The site of everybody who has been in its roster.
    pub roster: BTreeMap<NodeId, usize>,
    /// The key that it accepts from each site, and since when.
    pub links: BTreeMap<usize, (PublicKey, Span)>,
    /// How many packets from each site it has yet to acknowledge, and when it must.
    pub unacknowledged: BTreeMap<usize, (u32, Span)>,
    /// When it last had a packet from each site, and when last one by QUIC.
    pub heard: BTreeMap<usize, (Span, Span)>,
    /// When its node's next timeout is queued.
    pub timer: Option<Span>,
    pub offset: Span,
    pub drift: f64,
    /// How long its sound card's blocks really take.
    pub block: Span,
    /// How long that card holds sound back.
    pub latency: Latency,
    /// Whether its network drops all UDP.
    pub udp_blocked: bool,
    pub stalled_until: Option<Span>,
}

impl Host {
    pub(super) fn new(rng: &mut fastrand::Rng) -> Self {
        Self {
            node: None,
            key: PublicKey([0; 32]),
            id: None,
            session: None,
            roster: BTreeMap::new(),
            links: BTreeMap::new(),
            unacknowledged: BTreeMap::new(),
            heard: BTreeMap::new(),
            timer: None,
            offset: MAX_CLOCK_OFFSET.scaled(rng.f64()),
            drift: MAX_CLOCK_DRIFT * (2.0 * rng.f64() - 1.0),
            block: BLOCK,
            latency: Latency::default(),
            udp_blocked: false,
            stalled_until: None,
        }
    }

    pub(super) fn clock(&self, now: Span) -> Time {
        Time::ORIGIN + self.offset + now + now.scaled(self.drift)
    }

    /// When its stall ends, if it is in one.
    pub(super) fn stalled_at(&self, now: Span) -> Option<Span> {
        self.stalled_until.filter(|&until| now < until)
    }

    pub(super) fn link(&mut self, member: &Member, now: Span) {
        let link = self.links.entry(site_of(member.key)).or_insert((member.key, now));
        if link.0 != member.key {
            *link = (member.key, now);
        }
    }

    pub(super) fn unlink(&mut self, id: NodeId) {
        if let Some(site) = self.roster.get(&id) {
            self.links.remove(site);
        }
    }
}

/// A new key, which tells the lab whose it is.
pub(super) fn key_for(site: usize, rng: &mut fastrand::Rng) -> PublicKey {
    PublicKey(std::array::from_fn(|index| if index == 31 { site as u8 } else { rng.u8(..) }))
}

pub(super) fn site_of(key: PublicKey) -> usize {
    key.0[31].into()
}
