//! Trees for more sites than a room holds, where [the search](super::search) would take hours.
//!
//! A site that must reach more listeners than its budget chooses that many of them as children, one by one, for what
//! each takes off the paths to the rest (greedy k-median). Each listener falls to the child that serves it best, and
//! the children do the same in turn. Sites then move to any nearer parent with a copy to spare.

use super::distances::{Distances, least};
use super::network::{Network, UNREACHABLE};
use super::tree::{Layout, Tree};

/// The most sites that are considered as children of one site.
const CANDIDATES: usize = 128;
/// How many times every site looks for a nearer parent.
const PASSES: usize = 3;

pub(super) fn tree(network: &Network, distances: &Distances, speaker: usize) -> Tree {
    let mut tree = Tree::bare(network, speaker);
    let mut open = vec![(speaker, Vec::from_iter((0..network.size()).filter(|&site| site != speaker)))];
    while let Some((site, listeners)) = open.pop() {
        for (child, served) in split(network, distances, site, &listeners) {
            tree.parent[child] = Some(site);
            open.push((child, served));
        }
    }
    for _ in 0..PASSES {
        move_nearer(network, &mut tree);
    }
    tree.completed(network)
}

/// A site's children, each with the listeners that fall to it.
fn split(
    network: &Network,
    distances: &Distances,
    site: usize,
    listeners: &[usize],
) -> Vec<(usize, Vec<usize>)> {
    let mut linked: Vec<_> = listeners.iter().copied().filter(|&other| network.linked(site, other)).collect();
    // Those that lie on the way to many are near, so the nearest are all considered, and a sample of the rest.
    linked.sort_by_cached_key(|&other| network.cost(site, other));
    let (near, far) = linked.split_at(linked.len().min(CANDIDATES / 2));
    let sample = near.iter().chain(far.iter().step_by(far.len().div_ceil(CANDIDATES / 2).max(1)));
    let costs_by = |&child: &usize| {
        let (first, onward) = (network.cost(site, child) as f64, distances.from(child));
        (child, Vec::from_iter(listeners.iter().map(|&listener| first + onward[listener])))
    };
    let mut candidates: Vec<_> = sample.map(costs_by).collect();

    let (mut best, mut children) = (vec![UNREACHABLE as f64; listeners.len()], Vec::new());
    while children.len() < network.roles[site].fan_out.max(1) {
        let total =
            |(_, costs): &(_, Vec<f64>)| costs.iter().zip(&best).map(|(&a, &b)| least(a, b)).sum::<f64>();
        let totals = candidates.iter().map(total).enumerate();
        let Some((index, _)) = totals.min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let child = candidates.swap_remove(index);
        best.iter_mut().zip(&child.1).for_each(|(best, &cost)| *best = least(*best, cost));
        children.push(child);
    }

    let mut shares: Vec<_> = children.iter().map(|&(child, _)| (child, Vec::new())).collect();
    for (index, &listener) in listeners.iter().enumerate() {
        let is_child = children.iter().any(|&(child, _)| child == listener);
        let servers =
            (0..children.len()).filter(|&child| !is_child && children[child].1[index] == best[index]);
        if let Some(server) = servers.min_by_key(|&child| shares[child].1.len()) {
            shares[server].1.push(listener);
        }
    }
    shares
}

/// Also takes in the sites that the tree lacks. Costs only fall, so a site's own subtree never looks nearer than it.
fn move_nearer(network: &Network, tree: &mut Tree) {
    let Layout { order, places, .. } = Layout::new(network, tree);
    let (mut costs, mut spare): (Vec<_>, Vec<_>) =
        places.iter().map(|place| (place.cost, place.spare)).unzip();
    let outside = (0..network.size()).filter(|&site| places[site].cost == UNREACHABLE);
    for site in order.into_iter().skip(1).chain(outside) {
        let through = |host: usize| costs[host] + network.cost(host, site);
        let hosts =
            (0..network.size()).filter(|&host| host != site && spare[host] > 0).chain(tree.parent[site]);
        let nearest = hosts.map(|host| (through(host), host)).min();
        if let Some((cost, host)) = nearest.filter(|&(cost, _)| cost < costs[site]) {
            tree.parent[site].replace(host).into_iter().for_each(|former| spare[former] += 1);
            (costs[site], spare[host]) = (cost, spare[host] - 1);
        }
    }
}
