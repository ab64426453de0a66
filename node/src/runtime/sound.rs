//! Moves blocks between a node and its microphone, its loudspeaker and its recorder.

use std::future::pending;
use std::io;
use std::time::Instant;

use audio::{Captured, Loudspeaker, Microphone};

use super::clock::Clock;
use super::observers::Observers;
use crate::{Latency, Node};

#[derive(Default)]
pub(super) struct SoundIo {
    pub microphone: Option<Microphone>,
    pub loudspeaker: Option<Box<dyn Loudspeaker>>,
    pub latency: Latency,
}

impl SoundIo {
    /// The microphone's next block, or none at its end. With no microphone it waits for ever.
    pub(super) async fn read(&mut self) -> Option<Captured> {
        match &mut self.microphone {
            Some(microphone) => microphone.read().await,
            None => pending().await,
        }
    }

    pub(super) fn capture(
        &mut self,
        captured: Captured,
        node: &mut Node,
        clock: &mut Clock,
        observers: &mut Observers,
    ) {
        let Captured { at, latency, block, .. } = captured;
        self.latency = Latency::new(latency, self.latency.output);
        node.handle_latency(self.latency);
        node.handle_microphone(clock.advance_to(at), &block);
        if let Some(recorder) = &mut observers.recorder {
            let (voice, age) = node.own_track();
            recorder.muted = node.is_muted();
            recorder.captured(clock.time(at) - age, voice);
        }
    }

    /// Plays the blocks that are due, and says when the next is.
    pub(super) fn play(
        &mut self,
        node: &mut Node,
        clock: &mut Clock,
        observers: &mut Observers,
    ) -> io::Result<Option<Instant>> {
        let Some(loudspeaker) = &mut self.loudspeaker else { return Ok(None) };
        let instant = Instant::now();
        let now = clock.advance_to(instant);
        loop {
            let due = loudspeaker.due(instant);
            if due > instant {
                return Ok(Some(due));
            }
            self.latency = Latency::new(self.latency.input, loudspeaker.latency());
            node.handle_latency(self.latency);
            let block = node.render(now);
            loudspeaker.play(&block)?;
            observers.played(now + self.latency.output, &node.mix, node.tracks());
        }
    }
}
