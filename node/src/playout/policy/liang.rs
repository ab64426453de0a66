//! `liang`: Liang, Färber and Girod (2003), as in Gong (2012), Algorithm 2 and Eq. 3.6 to 3.13.
//!
//! Before every frame, the order statistics of recent delays give the deadline that would lose a chosen
//! share of frames, and speech is scaled to meet it. Gong gives none of the four settings; they are ours.

use proto::Span;

use super::estimate::{SpikeFreeWindow, SpikeLimits};
use super::{Arrival, Context, Policy, Progress, Target};

/// The share of frames that may be late: the same as `histogram`'s, so that the two can be compared.
const LOSS_TARGET: f64 = 0.02;
/// Two seconds of speech: short enough to adapt within a talkspurt.
const WINDOW: usize = 100;
/// Less than a long pitch period cannot be cut, and would only be stretched back.
const COMPRESSION_THRESHOLD: Span = Span::ms(15);
/// The step in delay that starts rapid adaptation: the same as `spike`'s.
const SPIKE_STEP: Span = Span::ms(100);

pub(super) struct Liang {
    delays: SpikeFreeWindow,
    limits: Option<SpikeLimits>,
}

impl Default for Liang {
    fn default() -> Self {
        Self { delays: SpikeFreeWindow::of(WINDOW), limits: None }
    }
}

impl Policy for Liang {
    fn observe(&mut self, arrival: Arrival) {
        self.delays.observe(arrival, self.limits);
        let ends_at = self.delays.choose(deadline);
        self.limits = Some(SpikeLimits { starts_above: arrival.delay.max(ends_at) + SPIKE_STEP, ends_at });
    }

    fn start(&mut self, _: &Context) -> Target {
        Target::scaling_to(self.delays.choose(deadline))
    }

    fn steer(&mut self, _: &Context, Progress { delay, .. }: Progress) -> Option<Target> {
        let wanted = self.delays.choose(deadline);
        let near_enough = (wanted..=wanted + COMPRESSION_THRESHOLD).contains(&delay);
        Some(Target::scaling_to(if near_enough { delay } else { wanted }))
    }
}

/// Eq. 3.11 and 3.12. The paper counts its order statistics from 1.
fn deadline(sorted: &[Span]) -> Option<Span> {
    let rank = (sorted.len() + 1) as f64 * (1.0 - LOSS_TARGET);
    let below = *sorted.get((rank as usize).checked_sub(1)?)?;
    let above = sorted.get(rank as usize).copied().unwrap_or_else(|| below + deviation(sorted) * 2);
    Some(below + (above - below).scaled(rank.fract()))
}

fn deviation(delays: &[Span]) -> Span {
    let count = delays.len() as f64;
    let mean = delays.iter().map(|delay| delay.as_ms()).sum::<f64>() / count;
    Span::from_ms((delays.iter().map(|delay| (delay.as_ms() - mean).powi(2)).sum::<f64>() / count).sqrt())
}

#[cfg(test)]
mod tests {
    use crate::playout::policy::{Playout, harness::Harness};

    #[test]
    fn the_deadline_lies_between_two_order_statistics() {
        // 101 * 0.98 = 98.98, between the 98th and the 99th.
        assert_eq!(Harness::new(Playout::Liang).hear(101..=200).start(), 198.98);
    }

    #[test]
    fn a_short_history_is_extended_by_two_standard_deviations() {
        // 3 * 0.98 = 2.94, between 60 and 60 + 2 * 10.
        assert_eq!(Harness::new(Playout::Liang).hear([40, 60]).start(), 78.8);
    }

    #[test]
    fn speech_is_stretched_at_once_but_shortened_only_past_the_threshold() {
        let mut harness = Harness::new(Playout::Liang);
        harness.settle(80).start();
        assert_eq!([75, 95, 96].map(|delay| harness.in_speech(delay)), [80.0, 95.0, 80.0]);
    }

    #[test]
    fn a_spike_is_followed_and_then_forgotten() {
        let mut harness = Harness::new(Playout::Liang);
        harness.settle(80).start();
        assert_eq!(harness.hear([300, 280, 260, 240]).in_speech(80), 240.0);
        assert_eq!(harness.hear([80]).in_speech(240), 80.0);
    }
}
