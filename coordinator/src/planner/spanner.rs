//! A greedy spanner: a few links for each site, chosen one by one for what they take off the room's paths.

use std::collections::BinaryHeap;

use super::distances::{Distances, least};

/// What a site out of reach counts as, in ms.
const FAR_MS: f64 = 5000.0;

/// Two sites, and the cost in ms of a link between them, either way.
pub(super) type Candidate = (usize, usize, f64);

/// Links, and the shortest paths over them.
pub(super) struct Spanner<'a> {
    /// How much each site's speech counts, and whether it listens. Both are 0 for a relay.
    weights: &'a [(f64, f64)],
    distances: Distances,
    pub degrees: Vec<usize>,
}

impl<'a> Spanner<'a> {
    pub(super) fn new(weights: &'a [(f64, f64)]) -> Self {
        let size = weights.len();
        Self { weights, distances: Distances::new(size, |_, _| Some(FAR_MS)), degrees: vec![0; size] }
    }

    /// Takes the cheapest candidates that join the sites into a tree (Kruskal), and gives them.
    pub(super) fn connect(&mut self, candidates: &mut Vec<Candidate>, most_links: usize) -> Vec<Candidate> {
        candidates.sort_by(|a, b| a.2.total_cmp(&b.2));
        let (mut part, mut taken): (Vec<_>, _) = ((0..self.degrees.len()).collect(), Vec::new());
        // Reaching everybody comes before the limit.
        for most_links in [most_links / 2, usize::MAX] {
            candidates.retain(|&link @ (a, b, _)| {
                let (kept, merged) = (part[a], part[b]);
                let joins = kept != merged && self.has_room(link, most_links);
                if joins {
                    part.iter_mut().filter(|part| **part == merged).for_each(|part| *part = kept);
                    taken.push(self.add(link));
                }
                !joins
            });
        }
        taken
    }

    /// Takes the best candidate each time that it is asked, while one takes `least_gain` off the [total](Self::total).
    pub(super) fn grow(
        &mut self,
        candidates: &[Candidate],
        most_links: usize,
        least_gain: f64,
    ) -> impl Iterator<Item = Candidate> {
        // Gains seldom rise as links are added, so a stale one serves as a bound. Their bits sort as they do.
        let mut queue: BinaryHeap<_> = (0..candidates.len()).map(|index| (u64::MAX, index)).collect();
        std::iter::from_fn(move || {
            loop {
                let (_, index) = queue.pop()?;
                let link = candidates[index];
                let gain = self.has_room(link, most_links).then(|| self.gain(link));
                match gain.filter(|&gain| gain >= least_gain).map(f64::to_bits) {
                    Some(gain) if queue.peek().is_some_and(|&(next, _)| next > gain) => {
                        queue.push((gain, index))
                    }
                    Some(_) => return Some(self.add(link)),
                    None => {}
                }
            }
        })
    }

    /// The paths from one speaker to all, on average.
    pub(super) fn total(&self) -> f64 {
        let to_all =
            |site| self.distances.from(site).iter().zip(self.weights).map(|(ms, to)| ms * to.1).sum::<f64>();
        self.weights.iter().enumerate().map(|(site, from)| from.0 * to_all(site)).sum()
    }

    fn has_room(&self, (a, b, _): Candidate, most_links: usize) -> bool {
        self.degrees[a].max(self.degrees[b]) < most_links
    }

    fn add(&mut self, link @ (a, b, cost): Candidate) -> Candidate {
        self.distances.add_link(a, b, cost);
        self.degrees[a] += 1;
        self.degrees[b] += 1;
        link
    }

    /// What a link would take off the paths from one speaker to all, on average.
    fn gain(&self, (a, b, cost): Candidate) -> f64 {
        let (from_a, from_b) = (self.distances.from(a), self.distances.from(b));
        let sites = || 0..self.weights.len();
        let behind_b: Vec<_> = sites().filter(|&site| from_b[site] + cost < from_a[site]).collect();
        let mut gain = 0.0;
        for near in sites().filter(|&site| from_a[site] + cost < from_b[site]) {
            let (now, (speaks, listens)) = (self.distances.from(near), self.weights[near]);
            for &far in &behind_b {
                let saved = now[far] - least(now[far], from_a[near] + cost + from_b[far]);
                gain += saved * (speaks * self.weights[far].1 + listens * self.weights[far].0);
            }
        }
        gain
    }
}
