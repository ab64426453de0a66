//! From frames that come when they come to a block of each speaker every 10 ms.
//!
//! Three parts change separately: a *policy* says what delay to aim for, the *buffer* decides what to do with
//! the next block, and the *signal* code does it. A [`Stream`] joins them for one speaker.

mod buffer;
mod capture_latency;
mod diversity;
mod ledger;
mod pace;
mod policy;
mod signal;
mod stream;
mod wsola;

use std::collections::{BTreeMap, VecDeque};

use proto::audio::Block;
use proto::{NodeId, Span, Time};

use crate::interface::Event;
use crate::metronome::Metronome;
use crate::settings::Settings;
pub(crate) use pace::{Hold, REAL_PAUSE, Release};
pub use policy::Playout;
pub(crate) use stream::{Start, Stream};

/// Every speaker's stream.
#[derive(Default)]
pub(crate) struct Streams {
    streams: BTreeMap<NodeId, Stream>,
    metronome: Metronome,
}

impl Streams {
    pub(crate) fn of(&mut self, speaker: NodeId, settings: &Settings) -> &mut Stream {
        self.streams.entry(speaker).or_insert_with(|| Stream::new(speaker, settings))
    }

    pub(crate) fn get(&self, speaker: NodeId) -> Option<&Stream> {
        self.streams.get(&speaker)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (NodeId, &mut Stream)> {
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
        mut hold: impl FnMut(Start) -> Hold,
        events: &mut VecDeque<Event>,
    ) {
        let beat = self.metronome.tick(now);
        self.streams.values_mut().for_each(|stream| stream.render(beat, output_latency, &mut hold, events));
    }

    /// The blocks just made.
    pub(crate) fn tracks(&self) -> impl Iterator<Item = (NodeId, &Block)> {
        self.streams.iter().filter_map(|(&speaker, stream)| Some((speaker, stream.block()?)))
    }

    /// Ends the holds on everybody but one who is speaking.
    pub(crate) fn release(&mut self, speaking: NodeId) {
        self.iter_mut().filter(|&(speaker, _)| speaker != speaking).for_each(|(_, stream)| stream.release());
    }
}
