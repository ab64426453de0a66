//! Clock synchronization on a link: offset, drift and round-trip time (RTT), after Sun (2004), 7.2.3.
//!
//! A packet's *transit* is the receiver's clock at its arrival less the sender's at its departure. With the
//! offset θ = our clock − theirs,
//!
//! ```text
//! inbound = delay in + θ        outbound = delay out − θ
//! ```
//!
//! Queues only ever add delay, so each short period keeps its least transits, and if the two base delays are
//! equal they give θ = (inbound − outbound) / 2. That is wrong by at most half of what the period's round
//! trip exceeds the smallest known, which is its weight in a regression of θ on time. Unequal base delays
//! cannot be seen without synchronized clocks; they shift both one-way figures, and no decision.

use std::collections::VecDeque;

use proto::packet::Stamp;
use proto::{Span, Time};

const PERIOD: Span = Span::secs(2);
/// About a minute: long enough to catch the queues empty, short enough that drift is a straight line.
const PERIODS: usize = 32;
/// The error of even the best sample, in ms.
const NOISE_MS: f64 = 0.3;
/// The drift to expect before any is measured, in ms a second: 100 ppm.
const USUAL_DRIFT: f64 = 0.1;
/// A delay more negative than this proves that a clock has jumped.
const CLOCK_JUMP: Span = Span::ms(-20);

#[derive(Default)]
pub(super) struct ClockSync {
    periods: VecDeque<Period>,
    latest: Span,
    /// The least inbound transit that the other side has not been told.
    unreported: Option<Span>,
    line: Option<Line>,
}

struct Period {
    start: Time,
    inbound: Span,
    outbound: Option<Span>,
}

#[derive(Clone, Copy)]
struct Line {
    at: Time,
    offset: Span,
    /// In ms a second.
    drift: f64,
    rtt: Span,
}

impl ClockSync {
    /// Takes a packet's stamp, with the outbound transit if it tells one. Gives its delay, once that is known.
    pub(super) fn measure(&mut self, now: Time, sent: Stamp, outbound: Option<Stamp>) -> Option<Span> {
        let reading = now - Time::ORIGIN;
        let inbound = reading - sent.widen(reading - self.latest);
        let outbound = outbound.map(|transit| transit.widen(-inbound));
        self.latest = inbound;

        let jumped =
            |offset| inbound - offset < CLOCK_JUMP || outbound.is_some_and(|out| out + offset < CLOCK_JUMP);
        if self.offset(now).is_some_and(jumped) {
            *self = Self { latest: inbound, ..Self::default() };
        }
        self.unreported = Some(self.unreported.map_or(inbound, |least| least.min(inbound)));

        if self.periods.back().is_none_or(|period| now - period.start >= PERIOD) {
            self.periods.push_back(Period { start: now, inbound, outbound });
            if self.periods.len() > PERIODS {
                self.periods.pop_front();
            }
        }
        let period = self.periods.back_mut()?;
        period.inbound = period.inbound.min(inbound);
        // Transits from either side of a jump make a negative round trip; the next pair will be sound.
        if let Some(outbound) = outbound.filter(|&outbound| period.inbound + outbound > CLOCK_JUMP) {
            period.outbound = Some(period.outbound.map_or(outbound, |least| least.min(outbound)));
            self.line = self.fit(now);
        }
        Some(inbound - self.offset(now)?)
    }

    /// The transit to tell the other side.
    pub(super) fn report(&mut self) -> Stamp {
        Stamp::of(self.unreported.take().unwrap_or(self.latest))
    }

    /// The smallest round trip of the last minute.
    pub(super) fn rtt(&self) -> Option<Span> {
        self.line.map(|line| line.rtt)
    }

    fn offset(&self, now: Time) -> Option<Span> {
        self.line.map(|line| line.offset + Span::from_ms(line.drift * (now - line.at).as_secs()))
    }

    fn fit(&self, now: Time) -> Option<Line> {
        let pairs = || {
            self.periods.iter().filter_map(|period| Some((period.start, period.inbound, period.outbound?)))
        };
        let rtt = pairs().map(|(_, inbound, outbound)| inbound + outbound).min()?;
        let samples = || {
            pairs().map(|(start, inbound, outbound)| {
                let error = (inbound + outbound - rtt).as_ms() / 2.0;
                let weight = 1.0 / (error.powi(2) + NOISE_MS.powi(2));
                (weight, (start - now).as_secs(), (inbound - outbound).as_ms() / 2.0)
            })
        };
        let total: f64 = samples().map(|(weight, ..)| weight).sum();
        let mean_t = samples().map(|(weight, t, _)| weight * t).sum::<f64>() / total;
        let mean_theta = samples().map(|(weight, _, theta)| weight * theta).sum::<f64>() / total;
        let covariance: f64 =
            samples().map(|(weight, t, theta)| weight * (t - mean_t) * (theta - mean_theta)).sum();
        let variance: f64 = samples().map(|(weight, t, _)| weight * (t - mean_t).powi(2)).sum();
        let drift =
            (covariance / (variance + USUAL_DRIFT.powi(-2))).clamp(-5.0 * USUAL_DRIFT, 5.0 * USUAL_DRIFT);
        Some(Line { at: now, offset: Span::from_ms(mean_theta - drift * mean_t), drift, rtt })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Probes a 40 ms path with up to 30 ms of queue each way, and gives the worst error after `settled`.
    fn worst_error(length: Span, settled: Span, theirs: impl Fn(Span) -> Span) -> Span {
        let (mut clock, mut rng, mut worst) = (ClockSync::default(), fastrand::Rng::with_seed(1), Span::ZERO);
        let mut delay = || Span::ms(40) + Span::from_ms(30.0 * rng.f64().powi(3));
        for t in (0..).map(|probe| Span::ms(100) * probe).take_while(|&t| t < length) {
            let (inbound, outbound) = (delay(), delay());
            let told = Stamp::of(theirs(t) - (t - outbound));
            let measured = clock.measure(Time::ORIGIN + t + inbound, Stamp::of(theirs(t)), Some(told));
            if t > settled {
                worst = worst.max((measured.unwrap() - inbound).abs());
            }
        }
        worst
    }

    #[test]
    fn clocks_an_hour_apart_that_drift_by_200_ppm_give_the_delay_to_a_millisecond() {
        let theirs = |t: Span| Span::secs(3600) + t.scaled(1.0002);
        assert!(worst_error(Span::secs(3 * 3600), Span::secs(10), theirs) < Span::ms(1));
    }

    #[test]
    fn a_clock_that_jumps_either_way_is_found_again() {
        for jump in [Span::secs(30), Span::secs(-30)] {
            let theirs = |t| if t > Span::secs(20) { t + jump } else { t };
            assert!(worst_error(Span::secs(60), Span::secs(23), theirs) < Span::ms(2));
        }
    }
}
