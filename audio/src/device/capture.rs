//! From a card's callback to the node's blocks.

use std::sync::Arc;
use std::sync::mpsc;
use std::thread::{self, Thread};
use std::time::Instant;

use proto::Span;
use proto::audio::{BLOCK, BLOCK_SAMPLES, Block, SAMPLE_RATE, SILENCE, duration_of};
use rtrb::{Consumer, Producer, RingBuffer};

use super::card::Card;
use super::downmix::Downmix;
use super::health::{LATE_CALLBACK, StreamHealth};
use super::supervisor::Handoff;
use super::{DeviceConfig, DeviceError, Direction};
use crate::resample::Resampler;
use crate::{Feed, Microphone};

/// Sound that has waited this long would only add to the delay.
const STALE: Span = Span::ms(200);

/// A sound card as the microphone. While there is none that works, it hears silence.
pub fn open_microphone(choice: DeviceConfig) -> Result<Microphone, DeviceError> {
    let (feed, microphone) = Microphone::channel();
    let (hand_over, handoff) = mpsc::channel();
    let pump = thread::Builder::new().name("capture".into());
    let pump = pump.spawn(move || handoff.recv().map(|handoff| run(&handoff, &feed)))?.thread().clone();
    let only = choice.channel.map(|channel| usize::from(channel.get() - 1));
    let connect = move |card: &Card, health| {
        let channels = usize::from(card.channels());
        // A device that stands in for the chosen one may lack the channel.
        let downmix = Downmix::new(card.rate(), channels, only.filter(|&only| only < channels));
        let (mut callback, reader) = pair(health, downmix, pump.clone());
        Ok((card.record(move |age, samples| callback.take(Instant::now(), age, samples))?, reader))
    };
    hand_over.send(Handoff::start(Direction::Input, choice, Box::new(connect))?).ok();
    Ok(microphone)
}

/// Feeds the node until the call is over.
fn run(handoff: &Handoff<CaptureReader>, feed: &Feed) {
    let (mut reader, mut wanted) = (None, true);
    while wanted {
        let now = Instant::now();
        reader = handoff.fresh().or(reader);
        match reader.as_mut().filter(|reader| reader.health.is_running(now)) {
            Some(reader) => {
                let latency = reader.health.latency() + reader.resampler.latency();
                reader.drain(now, |captured, block| wanted = feed.send_delayed(captured, latency, block));
                thread::park_timeout(LATE_CALLBACK.to_duration());
            }
            None => {
                // This ends the talkspurt that the card broke off.
                wanted = feed.send(now, &SILENCE);
                thread::sleep(BLOCK.to_duration());
            }
        }
    }
}

fn pair(health: Arc<StreamHealth>, downmix: Downmix, pump: Thread) -> (Callback, CaptureReader) {
    let channels = downmix.channels();
    let (producer, ring) = RingBuffer::new(health.rate as usize * channels);
    let resampler = Resampler::new(health.rate, SAMPLE_RATE);
    (
        Callback { ring: producer, channels, health: health.clone(), pump },
        CaptureReader { ring, health, downmix, resampler, ready: vec![] },
    )
}

/// The card's end.
struct Callback {
    ring: Producer<f32>,
    channels: usize,
    health: Arc<StreamHealth>,
    pump: Thread,
}

impl Callback {
    fn take(&mut self, now: Instant, age: Span, samples: &mut dyn ExactSizeIterator<Item = f32>) {
        let frames = samples.len() / self.channels;
        self.health.note_callback(now, frames);
        self.health.note_latency(age - self.health.length_of(frames as u64));
        if let Ok(space) = self.ring.write_chunk_uninit(samples.len()) {
            space.fill_from_iter(samples);
        }
        self.pump.unpark();
    }
}

/// The node's end.
struct CaptureReader {
    ring: Consumer<f32>,
    health: Arc<StreamHealth>,
    downmix: Downmix,
    resampler: Resampler,
    /// At 48 kHz, and less than a block between calls.
    ready: Vec<f32>,
}

impl CaptureReader {
    /// Gives each whole block, with the moment of its last sample.
    fn drain(&mut self, now: Instant, mut give: impl FnMut(Instant, &Block)) {
        let Ok(waiting) = self.ring.read_chunk(self.ring.slots()) else { return };
        if self.health.length_of((waiting.len() / self.downmix.channels()) as u64) < STALE {
            let (first, second) = waiting.as_slices();
            self.resampler.push(&self.downmix.mix(&[first, second].concat()), &mut self.ready);
        }
        waiting.commit_all();

        let mut after = self.ready.len();
        for block in self.ready.as_chunks().0 {
            after -= BLOCK_SAMPLES;
            give(now.checked_sub(duration_of(after).to_duration()).unwrap_or(now), block);
        }
        self.ready.drain(..self.ready.len() - after);
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;
    use std::time::Duration;

    use proto::audio::level_db;

    use super::*;

    fn tone(sample: usize, rate: u32) -> f32 {
        (TAU * 440.0 * sample as f64 / f64::from(rate)).sin() as f32
    }

    #[test]
    fn any_rate_and_period_become_blocks_of_the_same_sound_dated_by_their_last_sample() {
        for (rate, period) in [(8_000, 80), (44_100, 1024), (48_000, 333), (96_000, 4096)] {
            let health = Arc::new(StreamHealth::new(rate, Instant::now()));
            let (mut callback, mut reader) =
                pair(health.clone(), Downmix::new(health.rate, 1, None), thread::current());
            let mut heard = Vec::new();
            for start in (0..2 * rate as usize).step_by(period) {
                let now = health.opened + health.length_of((start + period) as u64).to_duration();
                callback.take(now, Span::ZERO, &mut (start..start + period).map(|sample| tone(sample, rate)));
                reader.drain(now, |captured, block| {
                    heard.extend_from_slice(block);
                    let error = health.age(captured) - duration_of(heard.len());
                    let allowed = if rate == SAMPLE_RATE { Span::micros(10) } else { Span::ms(50) };
                    assert!(error.abs() < allowed, "{error:?} at {rate} Hz");
                });
            }
            let error: Vec<f32> = (4800..90_000).map(|n| heard[n] - tone(n, SAMPLE_RATE)).collect();
            assert!(level_db(&error) < -80.0, "{rate} Hz");
        }
    }

    #[test]
    fn nothing_that_waited_through_a_stall_is_heard() {
        let health = Arc::new(StreamHealth::new(SAMPLE_RATE, Instant::now()));
        let (mut callback, mut reader) =
            pair(health.clone(), Downmix::new(health.rate, 1, None), thread::current());
        let at = |ms| health.opened + Duration::from_millis(ms);
        (0..30).for_each(|block| {
            callback.take(at(10 * block), Span::ZERO, &mut [0.5; BLOCK_SAMPLES].into_iter())
        });
        reader.drain(at(300), |_, _| panic!("a stale block"));
        assert!(health.is_running(at(300)));

        // A sound server hands over all that it has kept.
        callback.take(at(30_000), Span::ZERO, &mut [0.5; BLOCK_SAMPLES].into_iter());
        assert!(!health.is_running(at(30_000)));
    }
}
