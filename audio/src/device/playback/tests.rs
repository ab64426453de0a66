use std::ops::Range;

use proto::audio::BLOCK_SAMPLES;

use super::*;

/// A card and the node's loop in virtual time. Each block holds the second at which it was rendered.
struct Bench {
    rate: u32,
    period: usize,
    drift: f64,
    seconds: i64,
    /// The milliseconds in which each of the two does not run.
    card_stalls: Range<i64>,
    node_stalls: fn(i64) -> bool,
}

const STEADY: Bench =
    Bench { rate: 48_000, period: 480, drift: 0.0, seconds: 60, card_stalls: 0..0, node_stalls: |_| false };

#[derive(Default)]
struct Outcome {
    /// When each block was rendered.
    rendered: Vec<i64>,
    /// When a period was not filled, after the first second.
    gaps: Vec<i64>,
    /// When each period was taken, and how long before that its last sample was rendered.
    waits: Vec<(i64, f64)>,
}

impl Bench {
    fn run(self) -> Outcome {
        let health = Arc::new(StreamHealth::new(self.rate, Instant::now()));
        let (mut callback, writer) = pair(health.clone());
        let mut pacer = Pacer { writer: Some(writer), live: false, next: health.opened };
        let (mut outcome, mut owed) = (Outcome::default(), 0.0);
        for ms in 0..self.seconds * 1000 {
            let now = health.opened + Span::ms(ms).to_duration();
            while !(self.node_stalls)(ms) && pacer.due(now) <= now {
                pacer.play(&[ms as f32 / 1e3; BLOCK_SAMPLES]);
                outcome.rendered.push(ms);
            }
            if !self.card_stalls.contains(&ms) {
                owed += f64::from(self.rate) * (1.0 + self.drift) / 1e3;
            }
            if owed >= self.period as f64 {
                owed -= self.period as f64;
                let mut played = Vec::new();
                callback.give(now, self.period, &mut |sample| played.push(sample));
                outcome.gaps.extend((played.len() < self.period && ms > 1000).then_some(ms));
                outcome.waits.extend(played.last().map(|&at| (ms, ms as f64 - f64::from(at) * 1e3)));
            }
        }
        outcome
    }
}

impl Outcome {
    fn longest_wait_from(&self, start: i64) -> f64 {
        self.waits.iter().filter(|&&(ms, _)| ms >= start).fold(0.0, |longest, &(_, wait)| wait.max(longest))
    }
}

#[test]
fn a_card_that_is_fast_or_slow_sets_the_pace_with_no_gap_and_no_growing_delay() {
    for drift in [-200e-6, 200e-6] {
        let outcome = Bench { drift, seconds: 600, ..STEADY }.run();
        assert_eq!(outcome.gaps.first(), None);
        assert!((outcome.rendered.len() as f64 - 60_000.0 * (1.0 + drift)).abs() < 4.0);
        assert!(outcome.longest_wait_from(1000) < 22.0);
    }
}

#[test]
fn blocks_are_rendered_evenly_whatever_the_period() {
    for period in [64, 441, 1024, 2400] {
        let outcome = Bench { period, ..STEADY }.run();
        assert_eq!(outcome.gaps.first(), None);
        assert!(outcome.rendered[100..].windows(2).all(|pair| (8..=12).contains(&(pair[1] - pair[0]))));
    }
}

#[test]
fn a_card_at_another_rate_is_kept_fed_by_a_hundred_blocks_a_second() {
    for (rate, period) in [(8_000, 80), (16_000, 160), (44_100, 441), (96_000, 1024)] {
        let outcome = Bench { rate, period, seconds: 10, ..STEADY }.run();
        assert_eq!(outcome.gaps.first(), None, "{rate} Hz");
        assert!((1000..1010).contains(&outcome.rendered.len()), "{rate} Hz");
    }
}

#[test]
fn the_call_goes_on_while_the_card_stalls_and_nothing_stale_is_played_afterwards() {
    let outcome = Bench { card_stalls: 5000..5400, ..STEADY }.run();
    assert!(outcome.rendered.iter().filter(|ms| (5000..5400).contains(*ms)).count() >= 39);
    assert!(outcome.longest_wait_from(1000) < 22.0);
    assert_eq!(outcome.waits.last().unwrap().0 / 1000, 59);
}

#[test]
fn a_sleep_of_the_whole_machine_is_not_made_up_for() {
    let outcome =
        Bench { card_stalls: 5000..35_000, node_stalls: |ms| (5000..35_000).contains(&ms), ..STEADY }.run();
    assert!((3000..3005).contains(&outcome.rendered.len()));
    assert!(outcome.longest_wait_from(1000) < 22.0);
}

#[test]
fn the_margin_grows_while_the_machine_is_busy_and_shrinks_afterwards() {
    let outcome = Bench { node_stalls: |ms| ms < 20_000 && ms % 503 < 35, seconds: 240, ..STEADY }.run();
    assert!((1..8).contains(&outcome.gaps.len()), "{:?} of 40 stalls were heard", outcome.gaps);
    assert!(outcome.longest_wait_from(230_000) < 22.0);
}
