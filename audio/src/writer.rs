//! A queue in front of a writing thread, so that a slow disk or reader never holds up the sound.

use std::io;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::{self, JoinHandle};

/// The queue's end of a thread that writes.
pub struct BackgroundWriter<T> {
    queue: SyncSender<T>,
    writer: Option<JoinHandle<io::Result<()>>>,
    /// What is written, for the log.
    what: &'static str,
    overflowed: bool,
}

impl<T: Send + 'static> BackgroundWriter<T> {
    /// Runs `write`, which takes items until there are no more or it fails.
    pub fn start(
        what: &'static str,
        capacity: usize,
        write: impl FnOnce(Receiver<T>) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let (queue, items) = sync_channel(capacity);
        let writer = thread::Builder::new().name(what.into()).spawn(|| write(items))?;
        Ok(Self { queue, writer: Some(writer), what, overflowed: false })
    }

    /// Queues an item, or drops it if the writer is too far behind. Gives the writer's error, once.
    pub fn push(&mut self, item: T) -> io::Result<()> {
        match self.queue.try_send(item) {
            Err(TrySendError::Disconnected(_)) => return join(self.writer.take()),
            Err(TrySendError::Full(_)) if !self.overflowed => {
                tracing::warn!("the {} is not taken as fast as it comes, so parts are left out", self.what);
                self.overflowed = true;
            }
            _ => {}
        }
        Ok(())
    }

    /// Waits until all is written.
    pub fn finish(self) -> io::Result<()> {
        drop(self.queue);
        join(self.writer)
    }
}

fn join(writer: Option<JoinHandle<io::Result<()>>>) -> io::Result<()> {
    writer.map_or(Ok(()), |writer| writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}
