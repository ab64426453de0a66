//! Health checks of a sound card's stream: stalls, a wrong rate, and its reported delay.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::Instant;

use proto::Span;

/// A card has started once it has moved this much: more than it takes to fill its buffer.
pub(super) const WARM_UP: Span = Span::ms(200);
/// While a callback is this late, the node keeps time without the card.
pub(super) const LATE_CALLBACK: Span = Span::ms(80);
/// After a callback this late, whatever the card or its server has kept is stale. Only reopening drops that.
const STALL: Span = Span::ms(500);
/// Over this long, the size of a period hardly shows in a measured rate.
const RATE_WINDOW: Span = Span::secs(3);
/// Half the step from 44.1 to 48 kHz, the closest of the usual rates.
const WRONG_RATE: f64 = 0.04;
/// A busy machine loses sound unevenly; a card at another rate gives the same figure twice, within this.
const SAME_RATE: f64 = 0.01;
/// No change of rate explains a card that is this many times too fast.
const NO_CLOCK: f64 = 25.0;

/// How many callbacks a card's delay is averaged over.
const LATENCY_CALLBACKS: i64 = 64;

/// Why a card has to be opened again.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Fault {
    #[error("it has stalled")]
    Stalled,
    #[error("its rate has changed to about {0:.0} Hz")]
    Rate(f64),
    #[error("it has no clock")]
    NoClock,
    #[error("{}", cause(.0))]
    Driver(#[from] cpal::Error),
}

fn cause(error: &cpal::Error) -> String {
    match error.kind() {
        cpal::ErrorKind::DeviceNotAvailable => "it is not there".into(),
        cpal::ErrorKind::DeviceBusy => "another program holds it".into(),
        _ => error.to_string().trim_end_matches('.').into(),
    }
}

/// Written by one callback, and read by any thread.
pub(super) struct StreamHealth {
    pub rate: u32,
    pub opened: Instant,
    frames: AtomicU64,
    /// When the next callback should come, in microseconds since `opened`.
    expected: AtomicI64,
    stalled: AtomicBool,
    /// The mean of the delays that the card has reported, in microseconds.
    latency: AtomicI64,
}

impl StreamHealth {
    pub(super) fn new(rate: u32, opened: Instant) -> Self {
        Self { rate, opened, frames: 0.into(), expected: 0.into(), stalled: false.into(), latency: 0.into() }
    }

    /// Notes a callback for so many frames.
    pub(super) fn note_callback(&self, now: Instant, frames: usize) {
        self.stalled.fetch_or(self.lateness(now) > STALL && self.has_started(), Relaxed);
        self.frames.fetch_add(frames as u64, Relaxed);
        self.expected.store((self.age(now) + self.length_of(frames as u64)).as_micros(), Release);
    }

    /// Notes the delay that the card reports between a callback and its own socket. That swings by a period.
    pub(super) fn note_latency(&self, reported: Span) {
        let mean = self.latency() + (reported.clamp(Span::ZERO, STALL) - self.latency()) / LATENCY_CALLBACKS;
        self.latency.store(mean.as_micros(), Relaxed);
    }

    pub(super) fn latency(&self) -> Span {
        Span::micros(self.latency.load(Relaxed))
    }

    pub(super) fn has_started(&self) -> bool {
        self.length_of(self.frames.load(Relaxed)) >= WARM_UP
    }

    /// Whether its callbacks come on time, and it has never stalled.
    pub(super) fn is_running(&self, now: Instant) -> bool {
        self.lateness(now) < LATE_CALLBACK && !self.stalled.load(Relaxed)
    }

    pub(super) fn age(&self, now: Instant) -> Span {
        now.saturating_duration_since(self.opened).into()
    }

    pub(super) fn length_of(&self, frames: u64) -> Span {
        Span::from_secs(frames as f64 / f64::from(self.rate))
    }

    fn lateness(&self, now: Instant) -> Span {
        self.age(now) - Span::micros(self.expected.load(Acquire))
    }
}

/// Judges a card that has started.
#[derive(Default)]
pub(super) struct HealthCheck {
    /// The card's age and its frames when the window began.
    window: (Span, u64),
    /// How fast it ran in the window before, where 1 is right.
    last_speed: f64,
}

impl HealthCheck {
    pub(super) fn check(&mut self, now: Instant, health: &StreamHealth) -> Result<(), Fault> {
        if health.stalled.load(Relaxed) || health.lateness(now) > STALL {
            return Err(Fault::Stalled);
        }
        let (age, frames) = (health.age(now), health.frames.load(Relaxed));
        let (elapsed, moved) = (age - self.window.0, health.length_of(frames - self.window.1));
        let speed = moved.as_secs() / elapsed.max(WARM_UP).as_secs();
        if speed > NO_CLOCK {
            return Err(Fault::NoClock);
        }
        if elapsed >= RATE_WINDOW {
            self.window = (age, frames);
            let before = std::mem::replace(&mut self.last_speed, speed);
            if (speed - 1.0).abs() > WRONG_RATE && (speed / before - 1.0).abs() < SAME_RATE {
                return Err(Fault::Rate(speed * f64::from(health.rate)));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// The first fault in a minute of a card opened at 48 kHz, which moves so many frames at each millisecond.
    fn first_fault(frames_at: impl Fn(u64) -> usize) -> Option<(u64, Fault)> {
        let (health, mut check) = (StreamHealth::new(48_000, Instant::now()), HealthCheck::default());
        (0..60_000).step_by(10).find_map(|ms| {
            let now = health.opened + Duration::from_millis(ms);
            if frames_at(ms) > 0 {
                health.note_callback(now, frames_at(ms));
            }
            let due = ms % 100 == 0 && health.has_started();
            due.then(|| check.check(now, &health).err()).flatten().map(|fault| (ms, fault))
        })
    }

    #[test]
    fn a_slow_start_and_a_busy_machine_are_no_fault() {
        assert_eq!(first_fault(|ms| if (20..2000).contains(&ms) { 0 } else { 480 }), None);
        assert_eq!(first_fault(|ms| if ms % 7000 < 300 { 0 } else { 480 }), None);
    }

    #[test]
    fn a_card_that_changes_its_rate_is_found_out() {
        let (ms, fault) = first_fault(|ms| if ms < 10_000 { 480 } else { 441 }).unwrap();
        assert!((10_000..20_000).contains(&ms));
        assert_eq!(fault.to_string(), "its rate has changed to about 44100 Hz");
    }

    #[test]
    fn a_card_that_stops_or_races_is_found_out_within_a_second() {
        assert_eq!(first_fault(|ms| if ms < 5000 { 480 } else { 0 }), Some((5600, Fault::Stalled)));
        assert_eq!(first_fault(|_| 100_000), Some((100, Fault::NoClock)));
    }
}
