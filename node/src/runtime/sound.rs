//! Where sound enters and leaves a running node. Devices, files, pipes and scripted talkers all fit here.

use std::io;
use std::sync::mpsc as blocking;
use std::time::Instant;

use proto::Span;
use proto::audio::Block;
use tokio::sync::mpsc;

/// Covers a short stall of the node's loop. After a longer one the sound would be stale anyway.
const QUEUED_BLOCKS: usize = 20;

/// A node's ears and voice. A relay has neither.
#[derive(Default)]
pub struct Sound {
    /// Where its speech comes from.
    pub microphone: Option<Microphone>,
    /// Where the mix goes.
    pub loudspeaker: Option<Box<dyn Loudspeaker>>,
    /// What stands between the microphone and the node.
    pub stage: Option<Box<dyn Stage>>,
}

/// The node's end of a source of sound.
pub struct Microphone {
    pub(super) blocks: mpsc::Receiver<Captured>,
    pub(super) company: Option<blocking::Sender<()>>,
}

/// A block from a source.
pub(super) struct Captured {
    /// When the source completed it, and how long before that its last sample was spoken.
    pub at: Instant,
    pub latency: Span,
    pub block: Block,
}

impl Microphone {
    /// A microphone, and the feed that a thread of the source's own fills it through.
    pub fn channel() -> (Feed, Self) {
        let (sender, blocks) = mpsc::channel(QUEUED_BLOCKS);
        let (company, cue) = blocking::channel();
        (Feed { blocks: sender, company: cue }, Self { blocks, company: Some(company) })
    }
}

/// The source's end of a [`Microphone`]. Dropping it is the end of the input.
pub struct Feed {
    blocks: mpsc::Sender<Captured>,
    company: blocking::Receiver<()>,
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

    /// Blocks until the node is in the room and somebody can hear it. Returns false if the call ends first.
    pub(super) fn wait_for_company(&self) -> bool {
        self.company.recv().is_ok()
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

    /// The node has been let into its room, for the first time or again.
    fn admitted(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// The call is over: finish what is being written. This one may block.
    fn finish(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Processing that needs both directions, as echo cancellation does.
pub trait Stage: Send {
    /// Sees each block as it goes to the loudspeaker.
    fn played(&mut self, block: &Block);

    /// Changes each block from the microphone before the node hears it.
    fn captured(&mut self, block: &mut Block);
}
