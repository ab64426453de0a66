//! Delay as a Weibull distribution, `P(X > d) = exp(-((d - location) / scale)^shape)`: Sun (2004), 8.4.
//!
//! The location is the shortest delay. For the excesses `x` over it, the likelihood is greatest at the
//! shape `k` where `Σ xᵏ ln x / Σ xᵏ - 1/k` equals the mean of `ln x`. That expression rises with `k`,
//! so bisection finds it, and the scale is then `(mean xᵏ)^(1/k)`.

use proto::Span;

/// The shortest delay has no excess, and so no logarithm; it is given this much, in ms.
const LEAST_EXCESS: f64 = 0.1;
/// The least shape that is tried.
const MIN_SHAPE: f64 = 0.1;
/// The greatest.
const MAX_SHAPE: f64 = 10.0;
/// Enough to find the shape within 0.001.
const BISECTIONS: usize = 14;

pub(crate) struct Weibull {
    pub location: Span,
    /// In ms.
    scale: f64,
    shape: f64,
}

impl Weibull {
    /// The likeliest distribution for these delays, given shortest first.
    pub(crate) fn fit(sorted: &[Span]) -> Option<Self> {
        let location = *sorted.first()?;
        let logs: Vec<f64> =
            sorted.iter().map(|&delay| (delay - location).as_ms().max(LEAST_EXCESS).ln()).collect();
        let mean = |of: &dyn Fn(f64) -> f64| logs.iter().map(|&log| of(log)).sum::<f64>() / logs.len() as f64;
        let mean_power = |shape: f64| mean(&|log| (shape * log).exp());
        let mean_log = mean(&|log| log);

        let (mut low, mut high) = (MIN_SHAPE, MAX_SHAPE);
        for _ in 0..BISECTIONS {
            let shape = low.midpoint(high);
            if mean(&|log| (shape * log).exp() * log) / mean_power(shape) - shape.recip() < mean_log {
                low = shape;
            } else {
                high = shape;
            }
        }
        Some(Self { location, scale: mean_power(high).powf(high.recip()), shape: high })
    }

    /// The share of frames that take longer than the location by more than this.
    pub(crate) fn share_beyond(&self, excess: Span) -> f64 {
        (-(excess.as_ms() / self.scale).powf(self.shape)).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_recovers_the_distribution_of_suns_third_trace() {
        let (scale, shape) = (40.96, 0.5674_f64);
        let quantile = |share: f64| 122.0 + scale * (-(1.0 - share).ln()).powf(shape.recip());
        let delays: Vec<_> =
            (0..1000).map(|rank| Span::from_ms(quantile(f64::from(rank) / 1000.0))).collect();
        let fit = Weibull::fit(&delays).unwrap();
        assert_eq!(fit.location, Span::ms(122));
        assert!((fit.scale / scale - 1.0).abs() < 0.03, "scale {}", fit.scale);
        assert!((fit.shape / shape - 1.0).abs() < 0.03, "shape {}", fit.shape);
    }
}
