//! From the node's blocks to a card's callback, at the card's pace.
//!
//! The card takes sound a period at a time, but is modelled as draining the ring evenly: each callback
//! publishes the moment at which sample 0 would then have been taken. From that and the number of samples
//! written follows when the ring runs dry, and a block is due one margin earlier. So blocks are rendered
//! 10 ms apart whatever the period, and neither drift nor a hiccup leaves more than the margin waiting.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::Instant;

use proto::Span;
use proto::audio::{BLOCK, Block, SAMPLE_RATE};
use rtrb::{Consumer, Producer, RingBuffer};

use super::card::Card;
use super::keeper::Supply;
use super::vitals::{HICCUP, Vitals};
use super::{DeviceConfig, DeviceError, Direction};
use crate::runtime::Loudspeaker;
use crate::runtime::resample::Resampler;

/// How late the node's loop may be with a block: on a quiet machine, and at most on a busy one.
const MARGIN: (Span, Span) = (Span::ms(10), Span::ms(60));
/// What the margin gains each time that the ring runs dry.
const MARGIN_STEP: Span = Span::ms(5);
/// What it loses each block: no more than a card's drift, which playout follows unheard.
const MARGIN_DECAY: Span = Span::micros(2);

/// A sound card as the loudspeaker. While there is none that works, the system's clock keeps the call going.
pub fn open_loudspeaker(choice: DeviceConfig) -> Result<Box<dyn Loudspeaker>, DeviceError> {
    let connect = |card: &Card, vitals| {
        let (mut callback, outlet) = pair(vitals);
        let running = card.play(move |wait, frames, put| {
            callback.vitals.note_latency(wait);
            callback.give(Instant::now(), frames, put);
        });
        Ok((running?, outlet))
    };
    let supply = Supply::start(Direction::Output, choice, Box::new(connect))?;
    Ok(Box::new(Playback { supply, pacer: Pacer { outlet: None, live: false, next: Instant::now() } }))
}

struct Playback {
    supply: Supply<Outlet>,
    pacer: Pacer,
}

impl Loudspeaker for Playback {
    fn due(&mut self, now: Instant) -> Instant {
        if let Some(outlet) = self.supply.fresh() {
            self.pacer.outlet = Some(outlet);
        }
        self.pacer.due(now)
    }

    fn play(&mut self, block: &Block) -> io::Result<()> {
        self.pacer.play(block);
        Ok(())
    }

    fn latency(&self) -> Span {
        self.pacer.outlet.as_ref().filter(|_| self.pacer.live).map_or(Span::ZERO, Outlet::latency)
    }
}

/// Keeps the card's time while it runs, and otherwise the system's.
struct Pacer {
    outlet: Option<Outlet>,
    /// Whether the block that is due goes to the card.
    live: bool,
    next: Instant,
}

impl Pacer {
    fn due(&mut self, now: Instant) -> Instant {
        let outlet = self.outlet.as_ref().filter(|outlet| outlet.vitals.is_running(now));
        self.live = outlet.is_some();
        self.next = match outlet {
            Some(outlet) => outlet.due(),
            None if now > self.next + HICCUP.to_duration() => now,
            None => self.next,
        };
        self.next
    }

    fn play(&mut self, block: &Block) {
        self.next += BLOCK.to_duration();
        if let Some(outlet) = self.outlet.as_mut().filter(|_| self.live) {
            outlet.write(block);
        }
    }
}

/// What the callback tells the node's end.
#[derive(Default)]
struct Gauge {
    /// When sample 0 would have been taken, in microseconds since the card was opened.
    epoch: AtomicI64,
    /// How many samples the card takes at a time.
    period: AtomicU64,
    ran_dry: AtomicBool,
}

fn pair(vitals: Arc<Vitals>) -> (Callback, Outlet) {
    let ((ring, consumer), gauge) = (RingBuffer::new(vitals.rate as usize), Arc::<Gauge>::default());
    let callback =
        Callback { ring: consumer, vitals: vitals.clone(), gauge: gauge.clone(), taken: 0, fed: false };
    let resampler = Resampler::new(SAMPLE_RATE, vitals.rate);
    (callback, Outlet { ring, vitals, gauge, resampler, resampled: Vec::new(), written: 0, margin: MARGIN.0 })
}

/// The card's end.
struct Callback {
    ring: Consumer<f32>,
    vitals: Arc<Vitals>,
    gauge: Arc<Gauge>,
    taken: u64,
    /// Whether the last period was filled.
    fed: bool,
}

impl Callback {
    fn give(&mut self, now: Instant, frames: usize, put: &mut dyn FnMut(f32)) {
        let stale = !self.vitals.is_running(now);
        let waiting = self.ring.slots();
        let Ok(chunk) = self.ring.read_chunk(if stale { waiting } else { waiting.min(frames) }) else {
            return;
        };
        self.taken += chunk.len() as u64;
        if stale {
            chunk.commit_all();
        } else {
            chunk.into_iter().for_each(put);
        }
        let was_fed = std::mem::replace(&mut self.fed, !stale && waiting >= frames);
        self.gauge.period.store(frames as u64, Relaxed);
        self.gauge.ran_dry.fetch_or(was_fed && !stale && !self.fed, Relaxed);
        self.gauge
            .epoch
            .store((self.vitals.age(now) - self.vitals.length_of(self.taken)).as_micros(), Relaxed);
        // Last, so that whoever sees the card run again after a stall also sees its new epoch.
        self.vitals.beat(now, frames);
    }
}

/// The node's end.
struct Outlet {
    ring: Producer<f32>,
    vitals: Arc<Vitals>,
    gauge: Arc<Gauge>,
    resampler: Resampler,
    resampled: Vec<f32>,
    written: u64,
    margin: Span,
}

impl Outlet {
    fn due(&self) -> Instant {
        let dry = Span::micros(self.gauge.epoch.load(Relaxed)) + self.vitals.length_of(self.written);
        self.vitals.opened + (dry - self.margin).to_duration()
    }

    /// A block waits for the margin, and then for the period that it falls in to be played.
    fn latency(&self) -> Span {
        let period = self.vitals.length_of(self.gauge.period.load(Relaxed));
        self.margin + period + self.resampler.latency() + self.vitals.latency()
    }

    fn write(&mut self, block: &Block) {
        let change = if self.gauge.ran_dry.swap(false, Relaxed) { MARGIN_STEP } else { -MARGIN_DECAY };
        self.margin = (self.margin + change).clamp(MARGIN.0, MARGIN.1);
        self.resampled.clear();
        self.resampler.push(block, &mut self.resampled);
        self.written += self.ring.push_partial_slice(&self.resampled).0.len() as u64;
    }
}

#[cfg(test)]
mod tests;
