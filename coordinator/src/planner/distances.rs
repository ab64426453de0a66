//! The shortest paths between all pairs of sites.

/// A square table of path lengths, infinite where there is no path.
#[derive(Clone, Debug)]
pub(super) struct Distances {
    size: usize,
    cells: Vec<f64>,
}

impl Distances {
    /// By Floyd and Warshall's algorithm, from the length of each link.
    pub(super) fn new(size: usize, link: impl Fn(usize, usize) -> Option<f64>) -> Self {
        let cell = |from, to| if from == to { 0.0 } else { link(from, to).unwrap_or(f64::INFINITY) };
        let cells = (0..size * size).map(|index| cell(index / size, index % size)).collect();
        let mut distances = Self { size, cells };
        (0..size).for_each(|site| distances.allow_hop(site, site, 0.0));
        distances
    }

    /// From one site to each.
    pub(super) fn from(&self, site: usize) -> &[f64] {
        &self.cells[site * self.size..][..self.size]
    }

    /// Adds a link that is as long both ways.
    pub(super) fn add_link(&mut self, a: usize, b: usize, length: f64) {
        self.allow_hop(a, b, length);
        self.allow_hop(b, a, length);
    }

    /// Shortens every path that gains by going to `from`, from there to `to`, and on.
    fn allow_hop(&mut self, from: usize, to: usize, length: f64) {
        let onward = self.from(to).to_vec();
        for row in self.cells.chunks_exact_mut(self.size) {
            let there = row[from] + length;
            if there <= row[to] {
                row.iter_mut().zip(&onward).for_each(|(cell, onward)| *cell = least(*cell, there + onward));
            }
        }
    }
}

/// Like [`f64::min`], but with no care for NaN, so that it compiles to one vector instruction.
#[inline]
pub(super) fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
