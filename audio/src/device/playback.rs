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
use super::health::{LATE_CALLBACK, StreamHealth};
use super::supervisor::Handoff;
use super::{DeviceConfig, DeviceError, Direction};
use crate::Loudspeaker;
use crate::resample::Resampler;

/// How late the node's loop may be with a block on a quiet machine.
const MIN_MARGIN: Span = Span::ms(10);
/// The most that this grows to on a busy one.
const MAX_MARGIN: Span = Span::ms(60);
/// What the margin gains each time that the ring runs dry.
const MARGIN_STEP: Span = Span::ms(5);
/// What it loses each block: no more than a card's drift, which playout follows unheard.
const MARGIN_DECAY: Span = Span::micros(2);

/// A sound card as the loudspeaker. While there is none that works, the system's clock keeps the call going.
pub fn open_loudspeaker(choice: DeviceConfig) -> Result<Box<dyn Loudspeaker>, DeviceError> {
    let connect = |card: &Card, health| {
        let (mut callback, writer) = pair(health);
        let running = card.play(move |wait, frames, put| {
            callback.health.note_latency(wait);
            callback.give(Instant::now(), frames, put);
        });
        Ok((running?, writer))
    };
    let handoff = Handoff::start(Direction::Output, choice, Box::new(connect))?;
    Ok(Box::new(Playback { handoff, pacer: Pacer { writer: None, live: false, next: Instant::now() } }))
}

struct Playback {
    handoff: Handoff<PlaybackWriter>,
    pacer: Pacer,
}

impl Loudspeaker for Playback {
    fn due(&mut self, now: Instant) -> Instant {
        if let Some(writer) = self.handoff.fresh() {
            self.pacer.writer = Some(writer);
        }
        self.pacer.due(now)
    }

    fn play(&mut self, block: &Block) -> io::Result<()> {
        self.pacer.play(block);
        Ok(())
    }

    fn latency(&self) -> Span {
        self.pacer.writer.as_ref().filter(|_| self.pacer.live).map_or(Span::ZERO, PlaybackWriter::latency)
    }
}

/// Keeps the card's time while it runs, and otherwise the system's.
struct Pacer {
    writer: Option<PlaybackWriter>,
    /// Whether the block that is due goes to the card.
    live: bool,
    next: Instant,
}

impl Pacer {
    fn due(&mut self, now: Instant) -> Instant {
        let writer = self.writer.as_ref().filter(|writer| writer.health.is_running(now));
        self.live = writer.is_some();
        self.next = match writer {
            Some(writer) => writer.due(),
            None if now > self.next + LATE_CALLBACK.to_duration() => now,
            None => self.next,
        };
        self.next
    }

    fn play(&mut self, block: &Block) {
        self.next += BLOCK.to_duration();
        if let Some(writer) = self.writer.as_mut().filter(|_| self.live) {
            writer.write(block);
        }
    }
}

/// What the callback tells the node's end.
#[derive(Default)]
struct PlaybackPosition {
    /// When sample 0 would have been taken, in microseconds since the card was opened.
    epoch: AtomicI64,
    /// How many samples the card takes at a time.
    period: AtomicU64,
    ran_dry: AtomicBool,
}

fn pair(health: Arc<StreamHealth>) -> (Callback, PlaybackWriter) {
    let ((ring, consumer), position) =
        (RingBuffer::new(health.rate as usize), Arc::<PlaybackPosition>::default());
    let callback =
        Callback { ring: consumer, health: health.clone(), position: position.clone(), taken: 0, fed: false };
    let resampler = Resampler::new(SAMPLE_RATE, health.rate);
    (
        callback,
        PlaybackWriter {
            ring,
            health,
            position,
            resampler,
            resampled: Vec::new(),
            written: 0,
            margin: MIN_MARGIN,
        },
    )
}

/// The card's end.
struct Callback {
    ring: Consumer<f32>,
    health: Arc<StreamHealth>,
    position: Arc<PlaybackPosition>,
    taken: u64,
    /// Whether the last period was filled.
    fed: bool,
}

impl Callback {
    fn give(&mut self, now: Instant, frames: usize, put: &mut dyn FnMut(f32)) {
        let stale = !self.health.is_running(now);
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
        self.position.period.store(frames as u64, Relaxed);
        self.position.ran_dry.fetch_or(was_fed && !stale && !self.fed, Relaxed);
        self.position
            .epoch
            .store((self.health.age(now) - self.health.length_of(self.taken)).as_micros(), Relaxed);
        // Last, so that whoever sees the card run again after a stall also sees its new epoch.
        self.health.note_callback(now, frames);
    }
}

/// The node's end.
struct PlaybackWriter {
    ring: Producer<f32>,
    health: Arc<StreamHealth>,
    position: Arc<PlaybackPosition>,
    resampler: Resampler,
    resampled: Vec<f32>,
    written: u64,
    margin: Span,
}

impl PlaybackWriter {
    fn due(&self) -> Instant {
        let dry = Span::micros(self.position.epoch.load(Relaxed)) + self.health.length_of(self.written);
        self.health.opened + (dry - self.margin).to_duration()
    }

    /// A block waits for the margin, and then for the period that it falls in to be played.
    fn latency(&self) -> Span {
        let period = self.health.length_of(self.position.period.load(Relaxed));
        self.margin + period + self.resampler.latency() + self.health.latency()
    }

    fn write(&mut self, block: &Block) {
        let change = if self.position.ran_dry.swap(false, Relaxed) { MARGIN_STEP } else { -MARGIN_DECAY };
        self.margin = (self.margin + change).clamp(MIN_MARGIN, MAX_MARGIN);
        self.resampled.clear();
        self.resampler.push(block, &mut self.resampled);
        self.written += self.ring.push_partial_slice(&self.resampled).0.len() as u64;
    }
}

#[cfg(test)]
mod tests;
