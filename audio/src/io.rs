//! The two ends of sound: a [`Microphone`] gives blocks, and a [`Loudspeaker`] takes them.

use std::io;
use std::sync::mpsc as blocking;
use std::time::Instant;

use proto::Span;
use proto::audio::Block;
use tokio::sync::mpsc;

/// Covers a short stall of the node's loop. After a longer one the sound would be stale anyway.
const QUEUED_BLOCKS: usize = 20;

/// The reader's end of a source of sound.
pub struct Microphone {
    blocks: mpsc::Receiver<Captured>,
    start: Option<blocking::Sender<()>>,
}

/// A block from a source.
#[non_exhaustive]
pub struct Captured {
    /// When the source completed it.
    pub at: Instant,
    /// How long before that its last sample was spoken.
    pub latency: Span,
    /// The sound.
    pub block: Block,
}

impl Microphone {
    /// A microphone, and the feed that a thread of the source's own fills it through.
    pub fn channel() -> (Feed, Self) {
        let (sender, blocks) = mpsc::channel(QUEUED_BLOCKS);
        let (start, started) = blocking::channel();
        (Feed { blocks: sender, started }, Self { blocks, start: Some(start) })
    }

    /// The next block, or none at the end of the input. Cancel-safe.
    pub async fn read(&mut self) -> Option<Captured> {
        self.blocks.recv().await
    }

    /// Starts a source that waits for a listener, as a file does. `has_listener` is asked only until it says yes.
    pub fn start_if(&mut self, has_listener: impl FnOnce() -> bool) {
        if let Some(start) = self.start.take_if(|_| has_listener()) {
            start.send(()).ok();
        }
    }
}

/// The source's end of a [`Microphone`]. Dropping it is the end of the input.
pub struct Feed {
    blocks: mpsc::Sender<Captured>,
    started: blocking::Receiver<()>,
}

impl Feed {
    /// Hands over a block whose last sample was captured at that moment, or drops it if the node has
    /// stalled. Never waits. Returns false once the call is over.
    pub fn send(&self, captured: Instant, block: &Block) -> bool {
        self.send_delayed(captured, Span::ZERO, block)
    }

    /// Like [`send`](Self::send), for a device that had held the sound for so long by that moment.
    pub fn send_delayed(&self, at: Instant, latency: Span, block: &Block) -> bool {
        let sent = self.blocks.try_send(Captured { at, latency, block: *block });
        !matches!(sent, Err(mpsc::error::TrySendError::Closed(_)))
    }

    /// Blocks until somebody listens. Returns false if the microphone is dropped first.
    pub(super) fn wait_for_listener(&self) -> bool {
        self.started.recv().is_ok()
    }
}

/// Something that plays the mix, by a clock of its own. It runs on the node's loop, and must never block.
pub trait Loudspeaker: Send {
    /// When it next wants a block. The node asks again at that moment, and plays if the answer is not
    /// after `now`; so a sound card may answer with an estimate.
    fn due(&mut self, now: Instant) -> Instant;

    /// Takes the next block. An error ends the call.
    fn play(&mut self, block: &Block) -> io::Result<()>;

    /// How long after it was due a block is heard.
    fn latency(&self) -> Span {
        Span::ZERO
    }

    /// The sound from here on is worth keeping: a node says so each time that it is let into its room.
    fn admitted(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// The call is over: finish what is being written. This one may block.
    fn finish(&mut self) -> io::Result<()> {
        Ok(())
    }
}
