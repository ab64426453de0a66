//! Playout: turns frames that arrive with jitter into a block of each speaker every 10 ms.
//!
//! Three parts change separately: a *policy* says what delay to aim for, the *jitter buffer* decides what to do with
//! the next block, and the *renderer* does it. A [`ReceiveStream`] joins them for one speaker.

mod adjust;
mod capture_latency;
mod diversity;
mod jitter_buffer;
mod passthrough;
mod policy;
mod renderer;
mod stats;
mod stream;
mod wsola;

use std::collections::{BTreeMap, VecDeque};

use proto::audio::Block;
use proto::{NodeId, Span, Time};

use crate::block_clock::BlockClock;
use crate::interface::Event;
use crate::settings::Settings;
pub(crate) use adjust::{Hold, Release};
pub(crate) use passthrough::Passthrough;
pub use policy::Playout;
pub(crate) use stream::{ReceiveStream, TalkspurtStart};

/// Every speaker's stream.
#[derive(Default)]
pub(crate) struct Streams {
    streams: BTreeMap<NodeId, ReceiveStream>,
    block_clock: BlockClock,
}

impl Streams {
    pub(crate) fn of(&mut self, speaker: NodeId, settings: &Settings) -> &mut ReceiveStream {
        self.streams.entry(speaker).or_insert_with(|| ReceiveStream::new(speaker, settings))
    }

    pub(crate) fn get(&self, speaker: NodeId) -> Option<&ReceiveStream> {
        self.streams.get(&speaker)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (NodeId, &mut ReceiveStream)> {
        self.streams.iter_mut().map(|(&speaker, stream)| (speaker, stream))
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.streams.remove(&speaker);
    }

    /// Makes each speaker's next block, and asks for the `hold` of any talkspurt that comes up.
    pub(crate) fn render(
        &mut self,
        now: Time,
        output_latency: Span,
        mut hold: impl FnMut(TalkspurtStart) -> Hold,
        events: &mut VecDeque<Event>,
    ) {
        let beat = self.block_clock.tick(now);
        self.streams.values_mut().for_each(|stream| stream.render(beat, output_latency, &mut hold, events));
    }

    /// The blocks just made.
    pub(crate) fn tracks(&self) -> impl Iterator<Item = (NodeId, &Block)> {
        self.streams.iter().filter_map(|(&speaker, stream)| Some((speaker, stream.block()?)))
    }

    /// Ends every hold.
    pub(crate) fn release(&mut self) {
        self.streams.values_mut().for_each(ReceiveStream::release);
    }
}
