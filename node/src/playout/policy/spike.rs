//! `spike`: Ramjee et al. (1994), as in Sun (2004), Algorithm 4. A quick average, which follows the
//! delay step for step from a sudden jump until its slope levels out.

use super::estimate::RunningAverage;
use super::{Arrival, Context, Policy, Target};

/// The listing counts in samples at 8 kHz.
const SAMPLE_MS: f64 = 0.125;
/// A step this much beyond twice the variation starts a spike.
const JUMP_MS: f64 = 800.0 * SAMPLE_MS;
/// A slope this gentle ends it.
const LEVEL_MS: f64 = 63.0 * SAMPLE_MS;
/// The listing's α.
const MEMORY: f64 = 0.875;

#[derive(Default)]
pub(super) struct Spike {
    running: RunningAverage,
    /// The last delay, and the one before it.
    previous: Option<(f64, f64)>,
    /// The listing's `var`, during a spike.
    slope: Option<f64>,
}

impl Policy for Spike {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        let (n1, n2) = self.previous.unwrap_or((n, n));
        self.previous = Some((n, n1));
        self.slope = match self.slope {
            None => ((n - n1).abs() > 2.0 * self.running.v + JUMP_MS).then_some(0.0),
            Some(slope) => {
                Some(slope / 2.0 + (2.0 * n - n1 - n2).abs() / 8.0).filter(|&slope| slope > LEVEL_MS)
            }
        };
        let d = if self.slope.is_some() { self.running.d + n - n1 } else { self.running.averaged(n, MEMORY) };
        self.running.update_with_memory(n, d, MEMORY);
    }

    fn start(&mut self, _: &Context) -> Target {
        self.running.target()
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_step_of_100_ms_is_averaged() {
        // d = 112.5; v = 87.5 / 8
        assert_eq!(Harness::new(Playout::Spike).settle(100).hear([200]).start(), 112.5 + 43.75);
    }

    #[test]
    fn a_larger_step_is_followed_until_the_slope_levels_out() {
        let mut harness = Harness::new(Playout::Spike);
        assert_eq!(harness.settle(100).hear([300]).start(), 300.0);
        // var = |560 - 300 - 100| / 8 = 20, and then 10 + |560 - 280 - 300| / 8 = 12.5
        assert_eq!(harness.hear([280, 280]).start(), 280.0);
        // var = 6.25 + 8 / 8 is under 7.875, so d = 280.5 and v = 3.5 / 8.
        assert_eq!(harness.hear([284]).start(), 280.5 + 1.75);
    }
}
