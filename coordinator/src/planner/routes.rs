//! Turns the speakers' trees into each node's routes.

use proto::plan::{Route, Routes, Standby};
use proto::{NodeId, Span};

use super::network::Network;
use super::tree::{Layout, Tree};
use super::{Planner, fallback, second};

/// A room about to be planned. Each slice has an entry for each site of the network.
pub(super) struct RouteBuilder<'a> {
    pub network: &'a Network,
    /// In ascending order.
    pub ids: &'a [NodeId],
    pub in_force: &'a [&'a Routes],
    /// Whether a speaker's tree in force counts for nothing.
    pub afresh: &'a dyn Fn(NodeId) -> bool,
}

impl RouteBuilder<'_> {
    /// Every site's routes, but for their number and neighbours.
    pub(super) fn routes(&self, planner: Planner) -> Vec<Routes> {
        let network = self.network;
        let in_force: Vec<_> = network.speakers().map(|speaker| self.tree_in_force(speaker)).collect();
        let trees = planner.replan(network, &in_force);
        let mut all = vec![Routes::default(); network.size()];
        // A speaker with no links yet gets no routes, so that nodes keep any that they have.
        for tree in trees.iter().filter(|tree| tree.parent.iter().any(Option::is_some)) {
            let speaker = tree.speaker;
            let beyond_first_hop = (0..network.size()).filter_map(|site| tree.hops(site).next());
            all[speaker].narrowest = beyond_first_hop
                .filter(|&(from, _)| from != speaker)
                .filter_map(|(from, to)| network.link(from, to).capacity)
                .min();
            for (site, mut route) in self.spread(tree) {
                let back = trees.binary_search_by_key(&site, |tree| tree.speaker).ok();
                route.delay_back =
                    back.and_then(|own| trees[own].delay(network, speaker)).unwrap_or(route.delay);
                all[site].speakers.insert(self.ids[speaker], route);
            }
        }
        all
    }

    /// The sender that a site's route in force names, if they are still linked.
    fn sender(&self, speaker: usize, site: usize, field: fn(&Route) -> Option<NodeId>) -> Option<usize> {
        let id = field(self.in_force[site].speakers.get(&self.ids[speaker])?)?;
        self.ids.binary_search(&id).ok().filter(|&sender| self.network.linked(sender, site))
    }

    /// What still works of a speaker's tree.
    fn tree_in_force(&self, speaker: usize) -> Tree {
        if (self.afresh)(self.ids[speaker]) {
            return Tree::bare(self.network, speaker);
        }
        let parent = (0..self.network.size()).map(|site| self.sender(speaker, site, |route| route.from));
        Tree { speaker, parent: parent.collect() }.pruned(self.network)
    }

    /// One speaker's route at each site that has a part in it, with second paths and fallbacks.
    fn spread(&self, tree: &Tree) -> impl Iterator<Item = (usize, Route)> {
        let (network, ids) = (self.network, self.ids);
        let tree = with_idle_relays(network, tree.clone());
        let mut layout = Layout::new(network, &tree);
        let second_in_force = |site| self.sender(tree.speaker, site, |route| route.second);
        let second = second::choose(network, &tree, &mut layout, second_in_force);
        let fallback = fallback::choose(network, &layout, &second);

        let mut routes: Vec<Option<Route>> = vec![None; network.size()];
        let mut needed: Vec<bool> = layout.places.iter().map(|place| place.listeners > 0).collect();
        for &sender in second.iter().chain(&fallback).flatten() {
            tree.hops(sender).for_each(|(_, site)| needed[site] = true);
        }
        for site in (0..network.size()).filter(|&site| needed[site]) {
            let route = routes[site].get_or_insert_default();
            [route.from, route.second, route.fallback] = [tree.parent[site], second[site], fallback[site]]
                .map(|sender| sender.map(|sender| ids[sender]));
            route.delay = tree.delay(network, site).unwrap_or(Span::ZERO);
            for sender in [tree.parent[site], second[site]].into_iter().flatten() {
                routes[sender].get_or_insert_default().to.push(ids[site]);
            }
            if let (Some(sender), Some(parent)) = (fallback[site], tree.parent[site]) {
                let standby = Standby { listener: ids[site], instead_of: ids[parent] };
                routes[sender].get_or_insert_default().standby.push(standby);
            }
        }
        routes.into_iter().enumerate().filter_map(|(site, route)| Some((site, route?)))
    }
}

/// Hangs unused relays from the tree where budgets allow, so that they can offer second paths and fallbacks.
fn with_idle_relays(network: &Network, mut tree: Tree) -> Tree {
    let idle = |tree: &Tree, site: usize| network.roles[site].relay && tree.parent[site].is_none();
    while (0..network.size()).any(|site| idle(&tree, site)) {
        let layout = Layout::new(network, &tree);
        let nearest = (0..network.size())
            .filter(|&relay| idle(&tree, relay))
            .flat_map(|relay| network.peers(relay).iter().map(move |&host| (host, relay)))
            .filter(|&(host, _)| layout.reaches(host) && layout.places[host].spare > 0)
            .min_by_key(|&(host, relay)| layout.places[host].cost + network.cost(host, relay));
        let Some((host, relay)) = nearest else { break };
        tree.parent[relay] = Some(host);
    }
    tree
}
