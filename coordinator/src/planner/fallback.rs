//! Fallback parents: whom each site turns to when its parent fails, with no coordinator to ask.
//!
//! The site cannot tell whether the parent died or only the link did, so one answer must serve both. If
//! the parent died, all its children are orphans at once, each with its subtree. They are rejoined in
//! order of cost, as in Dijkstra's algorithm, each to a site that never depended on the parent or to the
//! subtree of an orphan already rejoined. That makes no loop, and it also holds if only one link died.

use proto::Span;

use super::network::{Cost, Network};
use super::tree::Layout;

/// A relay on standby must be sent every frame, so it has to beat other fallbacks by this much.
const IDLE_RELAY: Cost = Span::ms(20).as_micros();

/// Each site's fallback, where there is one. It is within its sender's budget unless no other is.
pub(super) fn choose(network: &Network, layout: &Layout, second: &[Option<usize>]) -> Vec<Option<usize>> {
    let mut fallback = vec![None; network.size()];
    for &lost in layout.order.iter().rev() {
        let mut orphans: Vec<_> =
            layout.children(lost).filter(|&child| layout.places[child].listeners > 0).collect();
        let mut repair = Repair { network, layout, second, lost, rejoined: Vec::new() };
        while let Some(offer) = orphans.iter().filter_map(|&orphan| repair.if_site_died(orphan)).min() {
            orphans.retain(|&orphan| orphan != offer.orphan);
            fallback[offer.orphan] = Some(offer.sender);
            repair.rejoined.push(offer);
        }
        // Nothing saves these from the site's death, as when it is the speaker. A dead link they can survive.
        for orphan in orphans {
            let offer = repair.if_link_died(orphan).or_else(|| repair.by_own_subtree(orphan, &fallback));
            fallback[orphan] = offer.map(|offer| offer.sender);
        }
    }
    fallback
}

/// A way to feed an orphan. The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Offer {
    over_budget: bool,
    cost: Cost,
    orphan: usize,
    sender: usize,
}

/// The loss of one site, part way through being mended.
struct Repair<'a> {
    network: &'a Network,
    layout: &'a Layout,
    second: &'a [Option<usize>],
    lost: usize,
    rejoined: Vec<Offer>,
}

impl Repair<'_> {
    fn if_site_died(&self, orphan: usize) -> Option<Offer> {
        let places = &self.layout.places;
        let offer = |sender| {
            let mut later = 0;
            if self.layout.within(sender, self.lost) {
                let above = self.rejoined.iter().find(|offer| self.layout.within(sender, offer.orphan))?;
                later = above.cost - places[above.orphan].cost;
            }
            let promised =
                |offer: &&Offer| offer.sender == sender && self.second[offer.orphan] != Some(sender);
            Some(self.offer(orphan, sender, later, self.rejoined.iter().filter(promised).count()))
        };
        self.senders(orphan).filter_map(offer).min()
    }

    fn if_link_died(&self, orphan: usize) -> Option<Offer> {
        self.senders(orphan).map(|sender| self.offer(orphan, sender, 0, 0)).min()
    }

    /// A site that loses a link also starts its own standbys for the other end. So if the orphan's child
    /// falls back on that site, the child's subtree still hears, and can feed the orphan from below.
    fn by_own_subtree(&self, orphan: usize, fallback: &[Option<usize>]) -> Option<Offer> {
        let fed = self.layout.children(orphan).filter(|&child| fallback[child] == Some(self.lost));
        let peers = self.network.peers(orphan);
        fed.flat_map(|child| peers.iter().filter(move |&&peer| self.layout.within(peer, child)))
            .map(|&sender| self.offer(orphan, sender, 0, 0))
            .min()
    }

    fn senders(&self, orphan: usize) -> impl Iterator<Item = usize> {
        (self.network.peers(orphan).iter().copied()).filter(move |&peer| {
            peer != self.lost && self.layout.reaches(peer) && !self.layout.within(peer, orphan)
        })
    }

    /// The offer of a sender that hears the speaker `later` than planned, and has `promised` other copies.
    fn offer(&self, orphan: usize, sender: usize, later: Cost, promised: usize) -> Offer {
        let place = &self.layout.places[sender];
        let idle = if place.listeners == 0 { IDLE_RELAY } else { 0 };
        Offer {
            over_budget: place.spare <= promised as i64 && self.second[orphan] != Some(sender),
            cost: place.cost + later + idle + self.network.cost(sender, orphan),
            orphan,
            sender,
        }
    }
}
