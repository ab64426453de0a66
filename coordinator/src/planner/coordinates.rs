//! Network coordinates: a guess at the delay between any two sites, from that between a few.
//!
//! As in Vivaldi (Dabek and others, 2004), a site is a point and a height, which stands for its access line. Each
//! measured pair is a spring, and the points are moved until the springs are at rest.

/// Three for the globe, and one for routes that do not follow it.
const DIMENSIONS: usize = 4;
/// How many times each spring pulls. The error stops falling well before this.
const SWEEPS: u32 = 200;
/// A spring that is out by more than this many ms pulls no harder, once the points have spread out: its route is a
/// detour, and says little of the sites.
const OUTLIER_MS: f64 = 5.0;

/// Each site's place, in milliseconds.
pub(super) struct Coordinates(Vec<Place>);

#[derive(Clone, Copy)]
struct Place {
    point: [f64; DIMENSIONS],
    height: f64,
}

impl Place {
    fn distance(&self, other: &Self) -> f64 {
        self.point.iter().zip(&other.point).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
    }
}

impl Coordinates {
    /// From pairs of sites, each with its delay.
    pub(super) fn fit(size: usize, measured: &[(usize, usize, f64)]) -> Self {
        let mut random = fastrand::Rng::with_seed(0);
        let near_origin = |_| Place { point: std::array::from_fn(|_| random.f64()), height: 1.0 };
        let mut places: Vec<_> = (0..size).map(near_origin).collect();
        for sweep in 0..SWEEPS {
            let heat = f64::from(SWEEPS - sweep) / f64::from(SWEEPS);
            let limit = OUTLIER_MS / (1.0 - heat).max(0.05);
            for &(a, b, delay) in measured {
                let apart = places[a].distance(&places[b]).max(1e-3);
                let error = (delay - apart - places[a].height - places[b].height).clamp(-limit, limit);
                let pull = 0.25 * heat * error;
                for (site, anchor) in [(a, places[b].point), (b, places[a].point)] {
                    let Place { point, height } = &mut places[site];
                    point.iter_mut().zip(anchor).for_each(|(x, anchor)| *x += pull / apart * (*x - anchor));
                    *height = (*height + 0.1 * pull * (1.0 - heat)).max(0.0);
                }
            }
        }
        Self(places)
    }

    pub(super) fn delay_ms(&self, a: usize, b: usize) -> f64 {
        let (a, b) = (&self.0[a], &self.0[b]);
        a.distance(b) + a.height + b.height
    }
}
