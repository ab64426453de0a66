//! `p-optimum`: Sun (2004), Algorithm 6 and Eq. 8.6. The delay that impairs least, going by a Weibull
//! distribution fitted to recent delays; in a spike, the delay of the talkspurt's first frame.

use proto::Span;

use super::estimate::{SpikeFreeWindow, SpikeLimits, Weibull, least_impairing};
use super::{Arrival, Context, Policy, Target};

/// The thesis's W.
const WINDOW: usize = 1000;
/// The search ends here: a longer wait impairs more than the loss of every frame.
const LONGEST_WAIT_MS: i64 = 1000;

pub(super) struct POptimum {
    delays: SpikeFreeWindow,
    playout: Option<Span>,
}

impl Default for POptimum {
    fn default() -> Self {
        Self { delays: SpikeFreeWindow::of(WINDOW), playout: None }
    }
}

impl Policy for POptimum {
    fn observe(&mut self, arrival: Arrival) {
        self.delays.observe(arrival, self.playout.map(SpikeLimits::around));
    }

    fn start(&mut self, context: &Context) -> Target {
        let delay = self.delays.choose(|sorted| {
            let fit = Weibull::fit(sorted)?;
            let waits = (0..=LONGEST_WAIT_MS).map(Span::ms);
            least_impairing(context, waits.map(|wait| (fit.location + wait, fit.share_beyond(wait))))
        });
        Target::at(*self.playout.insert(delay))
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_delay_is_where_waiting_costs_what_it_saves() {
        // Delays of 50 ms plus an exponential of mean 10 ms. With u = 100 b exp(-wait / 10), Eq. 8.6
        // is level where a u / (1 + u) = 0.24. For Opus's a and b, the wait is then 82.5 ms.
        let delays = (0..1000).map(|rank| 50.5 - 10.0 * (1.0 - f64::from(rank) / 1000.0).ln());
        let delay = Harness::new(Playout::POptimum).hear(delays.map(|delay| delay as i64)).start();
        assert!((delay - 132.5).abs() < 5.0, "{delay}");
    }

    #[test]
    fn a_spike_does_not_raise_the_delay_for_good() {
        let mut harness = Harness::new(Playout::POptimum);
        assert_eq!(harness.settle(50).start(), 51.0);
        assert_eq!(harness.hear([400, 380]).start(), 380.0);
        assert_eq!(harness.hear([100, 50]).start(), 51.0);
    }
}
