//! Files and pipes as microphones.

use std::io::{self, Read};
use std::thread;
use std::time::Instant;

use proto::audio::{BLOCK_SAMPLES, Block, SILENCE, from_pcm};
use tracing::{info, warn};

use super::pacing::{Throttle, Ticker};
use crate::{AudioFile, Feed, Microphone};

/// The silence after an input's end: time for the talkspurt to close, and for the others to play it.
const TAIL_BLOCKS: usize = 100;

/// Says a file once, starting when somebody can hear it.
pub fn file_microphone(mut file: AudioFile) -> io::Result<Microphone> {
    spawn(move |feed| {
        if feed.wait_for_listener() {
            info!("playing the input file");
            let blocks =
                std::iter::from_fn(|| file.next_block().inspect_err(|cause| warn!("{cause}")).ok()?);
            say_to_the_end(feed, blocks);
        }
    })
}

/// Takes raw signed 16-bit little-endian 48 kHz mono as it comes.
pub fn pipe_microphone(mut pipe: impl Read + Send + 'static) -> io::Result<Microphone> {
    spawn(move |feed| {
        let mut throttle = Throttle::default();
        while let Some(block) = read_block(&mut pipe) {
            if let Some(at) = throttle.admit(Instant::now(), &block)
                && !send_at(feed, at, &block)
            {
                return;
            }
        }
        say_to_the_end(feed, std::iter::empty());
    })
}

/// Asks `next` for a block every 10 ms, on a thread of its own, from when somebody listens until it gives none.
pub fn callback_microphone(next: impl FnMut() -> Option<Block> + Send + 'static) -> io::Result<Microphone> {
    spawn(move |feed| {
        if feed.wait_for_listener() {
            say_to_the_end(feed, std::iter::from_fn(next));
        }
    })
}

fn spawn(source: impl FnOnce(&Feed) + Send + 'static) -> io::Result<Microphone> {
    let (feed, microphone) = Microphone::channel();
    thread::Builder::new().name("input".into()).spawn(move || source(&feed))?;
    Ok(microphone)
}

fn say_to_the_end(feed: &Feed, blocks: impl Iterator<Item = Block>) {
    let mut ticker = Ticker::default();
    for block in blocks.chain(std::iter::repeat_n(SILENCE, TAIL_BLOCKS)) {
        if !send_at(feed, ticker.due(Instant::now()), &block) {
            return;
        }
        ticker.advance();
    }
    info!("the input has ended");
}

fn send_at(feed: &Feed, at: Instant, block: &Block) -> bool {
    thread::sleep(at.saturating_duration_since(Instant::now()));
    feed.send(at, block)
}

/// Silence fills up the last block.
fn read_block(pipe: &mut impl Read) -> Option<Block> {
    let mut bytes = Vec::with_capacity(2 * BLOCK_SAMPLES);
    if let Err(cause) = pipe.take(2 * BLOCK_SAMPLES as u64).read_to_end(&mut bytes) {
        warn!("cannot read the input: {cause}");
    }
    let mut block = SILENCE;
    for (sample, &pair) in block.iter_mut().zip(bytes.as_chunks().0) {
        *sample = from_pcm(i16::from_le_bytes(pair));
    }
    (!bytes.is_empty()).then_some(block)
}
