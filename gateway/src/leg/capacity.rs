//! Congestion control for one direction of a leg: a standing queue shows that it is full.
//!
//! Loss alone does not count, since a radio link loses packets at any rate.

use std::collections::VecDeque;

use proto::{Bitrate, Span};

/// The seconds over which the least delay is taken for an empty queue.
const BASELINE_SECONDS: usize = 15;
/// A queue of this length for so many seconds on end is congestion.
const FULL_QUEUE: Span = Span::ms(120);
const FULL_SECONDS: u32 = 2;
/// The share of its rate that a full link is cut to, and how the limit then grows each second.
const DECREASE: f64 = 0.7;
const INCREASE: f64 = 1.05;
/// The least that carries speech, and more than a leg ever needs.
const LOWEST: Bitrate = Bitrate::kbps(36);
const HIGHEST: Bitrate = Bitrate::kbps(150);

#[derive(Default)]
pub(super) struct CapacityEstimator {
    least_delays: VecDeque<Span>,
    full_seconds: u32,
    /// The most to send, while there is a limit.
    pub limit: Option<Bitrate>,
    pub queue: Span,
}

impl CapacityEstimator {
    /// Takes each second's least delay, which may be off by any constant, and the rate on the wire.
    pub(super) fn observe(&mut self, least_delay: Span, rate: Bitrate) {
        self.least_delays.push_front(least_delay);
        self.least_delays.truncate(BASELINE_SECONDS);
        let queue = least_delay - self.least_delays.iter().copied().fold(least_delay, Span::min);
        let drains = queue < std::mem::replace(&mut self.queue, queue).scaled(0.9);
        self.full_seconds = if queue > FULL_QUEUE && !drains { self.full_seconds + 1 } else { 0 };
        let scaled = |rate: Bitrate, factor: f64| Bitrate::from_kbps(rate.as_kbps() * factor);
        if self.full_seconds >= FULL_SECONDS && rate >= LOWEST {
            self.limit = Some(scaled(self.limit.map_or(rate, |limit| limit.min(rate)), DECREASE).max(LOWEST));
        } else if queue <= FULL_QUEUE {
            self.limit = self.limit.map(|limit| scaled(limit, INCREASE)).filter(|&limit| limit < HIGHEST);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_after(delays_ms: impl IntoIterator<Item = i64>) -> Option<Bitrate> {
        let mut estimator = CapacityEstimator::default();
        delays_ms.into_iter().for_each(|ms| estimator.observe(Span::ms(ms), Bitrate::kbps(100)));
        estimator.limit
    }

    #[test]
    fn a_standing_queue_sets_a_limit_that_lifts_once_it_has_gone() {
        assert_eq!(limit_after([40, 400, 40, 400, 40]), None);
        assert_eq!(limit_after([40, 300, 400]), Some(Bitrate::kbps(70)));
        assert_eq!(limit_after([40, 300, 400].into_iter().chain([40; 20])), None);
    }
}
