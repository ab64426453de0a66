//! `histogram-cooperative`: Huang (2009), Eq. 4.5. Each listener moves its own histogram's delay most of
//! the way to that of the slowest listener, so that all hear a turn end at nearly the same time.

use proto::Span;

use super::histogram::Histogram;
use super::{Arrival, Context, Policy, Target};

/// The weight of the listener's own need.
const GAMMA: f64 = 0.3;

#[derive(Default)]
pub(super) struct HistogramCooperative {
    histogram: Histogram,
    own_need: Option<Span>,
}

impl Policy for HistogramCooperative {
    fn observe(&mut self, arrival: Arrival) {
        self.histogram.observe(arrival);
    }

    fn start(&mut self, context: &Context) -> Target {
        let own = *self.own_need.insert(self.histogram.start(context).delay);
        // Whoever needs more than the last known bottleneck is the bottleneck now.
        let bottleneck = context.bottleneck.map_or(own, |known| known.max(own));
        Target::at(own + (bottleneck - own).scaled(1.0 - GAMMA))
    }

    fn own_need(&self) -> Option<Span> {
        self.own_need
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_near_listener_waits_for_the_far_one_but_reports_its_own_need() {
        let mut harness = Harness::new(Playout::HistogramCooperative);
        harness.context.bottleneck = Some(Span::ms(300));
        assert_eq!(harness.hear([100]).start(), 30.0 + 210.0);
        assert_eq!(harness.policy.own_need(), Some(Span::ms(100)));
    }

    #[test]
    fn a_stale_bottleneck_never_shortens_the_delay() {
        let mut harness = Harness::new(Playout::HistogramCooperative);
        harness.context.bottleneck = Some(Span::ms(60));
        assert_eq!(harness.hear([100]).start(), 100.0);
    }
}
