//! `sun-adaptive`: Sun (2004), Algorithm 5. `fast-exp` while delay is too short to notice, and
//! `min-delay` beyond that. After each segment, the safety factor μ that would have scored best is searched for (8.3).

use proto::{Span, Time};

use super::estimate::{MU, RunningAverage, TalkspurtMinimum, impairment};
use super::{Arrival, ArrivalKind, Context, Policy, Target};

/// The delay that a conversation starts to suffer from.
const THRESHOLD_MS: f64 = 150.0;
/// The thesis's test segment, and the range of μ in its figures.
const SEGMENT: Span = Span::secs(9);
const MU_RANGE: std::ops::RangeInclusive<f64> = 1.0..=20.0;
/// More frames than a segment has. A talkspurt that goes on for longer is judged by its start.
const SEGMENT_FRAMES: usize = 1000;

pub(super) struct SunAdaptive {
    running: RunningAverage,
    minimum: TalkspurtMinimum,
    mu: f64,
    /// `d` and `v` as the talkspurt under way began.
    estimate: Option<(f64, f64)>,
    /// When the segment began, and each of its frames' delay with the estimate that it was played by.
    began: Option<Time>,
    frames: Vec<(f64, (f64, f64))>,
}

impl Default for SunAdaptive {
    fn default() -> Self {
        let (running, minimum) = Default::default();
        Self { running, minimum, mu: MU, estimate: None, began: None, frames: Vec::new() }
    }
}

impl SunAdaptive {
    /// Steps from the last μ to the nearest best. The thesis scores by PESQ, which needs the original speech; this
    /// scores by its regression on loss.
    fn search(&mut self, context: &Context) {
        let frames = std::mem::take(&mut self.frames);
        let cost = |mu: f64| {
            let playouts = frames.iter().map(|&(n, (d, v))| (n, d + mu * v));
            let (late, delay) = playouts
                .fold((0.0, 0.0), |(late, sum), (n, playout)| (late + f64::from(n > playout), sum + playout));
            impairment(context, Span::from_ms(delay / frames.len() as f64), late / frames.len() as f64)
        };
        while let Some(better) = [self.mu - 1.0, self.mu + 1.0]
            .into_iter()
            .find(|mu| MU_RANGE.contains(mu) && cost(*mu) < cost(self.mu))
        {
            self.mu = better;
        }
    }
}

impl Policy for SunAdaptive {
    fn observe(&mut self, arrival: Arrival) {
        let n = arrival.delay.as_ms();
        let minimum = self.minimum.including(n);
        let d = if self.running.d >= THRESHOLD_MS { minimum } else { self.running.quick_to_rise(n) };
        self.running.update(n, d);
        if let Some(estimate) =
            self.estimate.filter(|_| arrival.kind != ArrivalKind::Probe && self.frames.len() < SEGMENT_FRAMES)
        {
            self.began.get_or_insert(arrival.at);
            self.frames.push((n, estimate));
        }
    }

    fn start(&mut self, context: &Context) -> Target {
        if self.began.take_if(|began| context.now - *began >= SEGMENT).is_some() {
            self.search(context);
        }
        self.minimum.restart();
        let &mut (d, v) = self.estimate.insert((self.running.d, self.running.v));
        Target::at(Span::from_ms(d + self.mu * v))
    }
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn a_short_path_rises_with_a_slow_frame() {
        // d = 0.75 * 60 + 0.25 * 100 = 70; v = 0.001998 * 30
        assert_eq!(Harness::new(Playout::SunAdaptive).settle(60).hear([100]).start(), 70.24);
    }

    #[test]
    fn the_factor_falls_where_waiting_saves_nothing() {
        // d = 200 and v = 20, so that a factor of 4 gives 280 ms. One of 2 or 3 loses nothing either.
        let mut harness = Harness::new(Playout::SunAdaptive);
        let delays = [0, 1].map(|_| harness.hear([200, 240].repeat(500)).start().round());
        assert!(delays[0] == 280.0 && (240.0..=260.0).contains(&delays[1]), "{delays:?}");
    }

    #[test]
    fn a_long_path_keeps_to_its_minimum() {
        // d = 200; v = 0.001998 * 40
        assert_eq!(Harness::new(Playout::SunAdaptive).settle(200).hear([240]).start(), 200.32);
    }
}
