//! Recording a call to files: its sound, its chat, and its links' traces.

mod chat;
mod folder;
mod record;
mod trace;

use std::io;

pub(super) use chat::ChatLog;
pub(super) use record::Recorder;
pub(super) use trace::Tracer;

use audio::BackgroundWriter;

/// A spool whose failure is no reason to hang up: it is logged at once, and returned at the end.
struct BestEffortWriter<T> {
    writer: BackgroundWriter<T>,
    outcome: io::Result<()>,
    /// Whether a failure is yet to be acted on.
    just_failed: bool,
}

impl<T: Send + 'static> BestEffortWriter<T> {
    fn new(writer: BackgroundWriter<T>) -> Self {
        Self { writer, outcome: Ok(()), just_failed: false }
    }

    fn push(&mut self, item: T) {
        if let Err(failure) = self.writer.push(item) {
            tracing::error!("saving has stopped, and the call goes on: {failure}");
            (self.outcome, self.just_failed) = (Err(failure), true);
        }
    }

    fn finish(self) -> io::Result<()> {
        self.outcome.and(self.writer.finish())
    }
}
