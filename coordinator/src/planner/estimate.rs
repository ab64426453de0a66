//! Link estimates: smooths noisy reports, and turns them into a cost for the planner.
//!
//! A report sums up about a hundred probes, so its jitter and loss swing widely on a network that has not
//! changed. Each is smoothed, and the two become one *penalty*: the delay that would harm speech as much.

use proto::audio::FRAME;
use proto::control::LinkFigures;
use proto::packet::Copies;
use proto::{Bitrate, Span, Time};
use quality::opus;

use super::network::{Link, SLOWEST};

/// A median is steady already, so delay is followed closely.
const DELAY_MEMORY: Span = Span::secs(3);
/// Three of a report's windows.
const NOISE_MEMORY: Span = Span::secs(30);
/// Bursts come seldom and a second path is cheap, so the worst loss is forgotten slowly.
const PEAK_MEMORY: Span = Span::secs(120);
/// A queue drains as soon as speakers slow down for it, but the link is as narrow as before.
const CAPACITY_MEMORY: Span = Span::secs(10);
/// One stall can fill a report's 95th percentile. It counts as at most twice the estimate plus this.
const JITTER_STEP: Span = Span::ms(40);
/// The delay that takes one point off the E-model's rating in a long-distance call (Sun 2004, Eq. 5.7).
const MS_PER_POINT: f64 = 1.0 / 0.134;
/// A narrow link makes every speaker on it sound worse, and is one burst away from a full queue.
const NARROW_PENALTY: Span = Span::ms(100);
/// A tunnel loads the coordinator and dies with it.
const TUNNEL_PENALTY: Span = Span::ms(15);

/// Over TCP one loss holds up all that follows it. Sparse probes hardly show that, and more speech makes it worse.
const TCP_PENALTY: Span = Span::ms(60);

/// One direction of a link.
#[derive(Clone, Debug)]
pub(super) struct LinkEstimate {
    pub latest: LinkFigures,
    updated: Time,
    delay: Span,
    jitter: Span,
    loss: f64,
    /// The share of packets that are lost along with the next.
    paired_loss: f64,
    peak_loss: f64,
    narrow: Option<(Bitrate, Time)>,
}

impl LinkEstimate {
    /// Jitter and loss start from nothing: a first report rests on too few probes to route by.
    pub(super) fn new(now: Time, figures: LinkFigures) -> Self {
        Self {
            latest: figures,
            updated: now,
            delay: figures.delay.clamp(Span::ZERO, SLOWEST),
            jitter: Span::ZERO,
            loss: 0.0,
            paired_loss: 0.0,
            peak_loss: 0.0,
            narrow: None,
        }
    }

    pub(super) fn update(&mut self, now: Time, figures: LinkFigures) {
        let elapsed = (now - self.updated).as_secs().max(0.0);
        let weight = |memory: Span| 1.0 - (-elapsed / memory.as_secs()).exp();
        let (noise, loss) = (weight(NOISE_MEMORY), figures.loss.fraction());
        let jitter = figures.jitter.clamp(Span::ZERO, (self.jitter * 2 + JITTER_STEP).min(SLOWEST));
        self.delay += (figures.delay.clamp(Span::ZERO, SLOWEST) - self.delay).scaled(weight(DELAY_MEMORY));
        self.jitter += (jitter - self.jitter).scaled(noise);
        self.loss += (loss - self.loss) * noise;
        self.paired_loss += (loss * figures.burstiness.fraction() - self.paired_loss) * noise;
        self.peak_loss = loss.max(self.peak_loss * (1.0 - weight(PEAK_MEMORY)));
        let remembered = self.narrow.filter(|&(_, seen)| now - seen < CAPACITY_MEMORY);
        self.narrow = figures.capacity.map(|capacity| (capacity, now)).or(remembered);
        (self.latest, self.updated) = (figures, now);
    }

    fn burstiness(&self) -> f64 {
        if self.loss > 0.0 { (self.paired_loss / self.loss).max(self.loss) } else { 0.0 }
    }

    /// The penalty for jitter and loss.
    pub(super) fn roughness(&self) -> Span {
        let harm = |wait_ms, loss| wait_ms + MS_PER_POINT * (opus::impairment(loss) - opus::impairment(0.0));
        self.jitter + Span::from_ms(least_harm(self.loss, self.burstiness(), harm))
    }

    /// The link, given the roughness that it has in common with all others at one of its ends.
    ///
    /// That much comes from a site's own access line, and no detour avoids it. Its estimates differ from
    /// link to link by chance, so only what exceeds twice the least of them is held against this link.
    pub(super) fn link(&self, shared: Span, ends_over_tcp: i64) -> Link {
        let mut penalty = shared.max(self.roughness() - shared);
        if self.narrow.is_some() {
            penalty += NARROW_PENALTY;
        }
        if self.latest.tunnelled {
            penalty += TUNNEL_PENALTY + TCP_PENALTY * ends_over_tcp;
        }
        Link {
            delay: self.delay,
            penalty,
            peak_loss: self.peak_loss,
            burstiness: self.burstiness(),
            capacity: self.narrow.map(|(capacity, _)| capacity),
        }
    }
}

/// The least `harm(wait in ms, loss left)` that redundant copies can bring a loss down to, a frame apart.
pub(super) fn least_harm(loss: f64, burstiness: f64, harm: impl Fn(f64, f64) -> f64) -> f64 {
    (0..=Copies::MOST as i32)
        .map(|copies| harm(f64::from(copies) * FRAME.as_ms(), loss * burstiness.powi(copies)))
        .fold(f64::INFINITY, f64::min)
}
