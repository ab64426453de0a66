//! A window of delays that leaves spikes out, as Liang's and Sun's policies keep it.

use proto::{Span, Time};

use super::DelayWindow;
use crate::playout::policy::Arrival;

/// A spike that lasts longer is a new route. The papers would wait for its end for ever.
const LONGEST_SPIKE: Span = Span::secs(10);
/// Sun (2004), Algorithm 6: a spike starts above this many times the playout delay...
const HEAD: i64 = 4;
/// ...and ends at this many times.
const TAIL: i64 = 2;

#[derive(Clone, Copy)]
pub(crate) struct SpikeLimits {
    pub starts_above: Span,
    pub ends_at: Span,
}

impl SpikeLimits {
    /// Sun's limits, for the playout delay in force.
    pub(crate) fn around(playout: Span) -> Self {
        Self { starts_above: playout * HEAD, ends_at: playout * TAIL }
    }
}

struct Spike {
    since: Time,
    ends_at: Span,
}

pub(crate) struct SpikeFreeWindow {
    window: DelayWindow,
    spike: Option<Spike>,
    latest: Span,
}

impl SpikeFreeWindow {
    pub(crate) fn of(capacity: usize) -> Self {
        Self { window: DelayWindow::of(capacity), spike: None, latest: Span::ZERO }
    }

    /// Without limits no spike starts, since the policy has nothing to compare with yet.
    pub(crate) fn observe(&mut self, arrival: Arrival, limits: Option<SpikeLimits>) {
        self.latest = arrival.delay;
        match (&self.spike, limits) {
            (Some(spike), _) if arrival.delay <= spike.ends_at => self.spike = None,
            (Some(spike), _) if arrival.at - spike.since > LONGEST_SPIKE => {
                self.spike = None;
                self.window.forget_before(arrival.at);
                self.window.push(arrival);
            }
            (Some(_), _) => {}
            (None, Some(SpikeLimits { starts_above, ends_at })) if arrival.delay > starts_above => {
                self.spike = Some(Spike { since: arrival.at, ends_at });
            }
            (None, _) => self.window.push(arrival),
        }
    }

    pub(crate) fn median(&self) -> Span {
        self.window.quantile(0.5)
    }

    /// In a spike the latest delay, and otherwise the choice from the calm delays, given shortest first.
    pub(crate) fn choose(&self, choice: impl FnOnce(&[Span]) -> Option<Span>) -> Span {
        self.spike.is_none().then(|| choice(self.window.sorted())).flatten().unwrap_or(self.latest)
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::*;
    use crate::playout::policy::harness::arrivals;

    fn shortest_after(delays: impl IntoIterator<Item = i64>) -> Span {
        let mut window = SpikeFreeWindow::of(1000);
        arrivals(delays).for_each(|arrival| window.observe(arrival, Some(SpikeLimits::around(Span::ms(50)))));
        window.choose(|sorted| sorted.first().copied())
    }

    #[test]
    fn a_spike_is_followed_from_its_head_to_its_tail() {
        assert_eq!(shortest_after([40, 200]), Span::ms(40));
        assert_eq!(shortest_after([40, 201, 101]), Span::ms(101));
        assert_eq!(shortest_after([40, 201, 100]), Span::ms(40));
    }

    #[test]
    fn a_spike_that_does_not_end_becomes_the_new_calm() {
        let new_route = [40, 300].into_iter().chain(repeat_n(150, 510)).chain([160]);
        assert_eq!(shortest_after(new_route), Span::ms(150));
    }
}
