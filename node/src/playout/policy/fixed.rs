//! `fixed`: Huang (2009), Eq. 2.3. The mean delay of the first seconds and a margin, for the whole call.

use proto::{Span, Time};

use super::{Arrival, Context, Policy, Target};

/// How long the thesis probes as a call is set up.
const PROBING: Span = Span::secs(3);
/// The thesis's jitter buffer.
const MARGIN: Span = Span::ms(60);

#[derive(Default)]
pub(super) struct Fixed {
    first: Option<Time>,
    total: Span,
    count: i64,
}

impl Policy for Fixed {
    fn observe(&mut self, arrival: Arrival) {
        if arrival.at - *self.first.get_or_insert(arrival.at) < PROBING {
            self.total += arrival.delay;
            self.count += 1;
        }
    }

    fn start(&mut self, _: &Context) -> Target {
        Target::at(self.total / self.count.max(1) + MARGIN)
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_first_three_seconds_set_the_delay_for_good() {
        let mut harness = Harness::new(Playout::Fixed);
        assert_eq!(harness.hear([90, 110].repeat(75)).start(), 100.0 + 60.0);
        assert_eq!(harness.settle(400).start(), 160.0);
    }
}
