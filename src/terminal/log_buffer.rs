//! The latest lines of the log, kept for the screen.

use std::collections::VecDeque;
use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

/// More than a tall window shows.
const KEPT: usize = 100;

/// A layer of the log that writes nowhere. Its clones share their lines.
#[derive(Clone)]
pub(crate) struct LogBuffer {
    start: Instant,
    entries: Arc<Mutex<VecDeque<Arc<Entry>>>>,
}

pub(super) struct Entry {
    pub at: Duration,
    pub level: Level,
    /// Whom it is about, and what happened.
    pub message: String,
    /// Its other fields.
    pub details: String,
}

impl LogBuffer {
    pub(crate) fn new() -> Self {
        Self { start: Instant::now(), entries: Arc::default() }
    }

    /// Oldest first.
    pub(super) fn entries(&self) -> Vec<Arc<Entry>> {
        self.lock().iter().cloned().collect()
    }

    /// An error, such as a recording that stopped, must not vanish with the screen.
    pub(super) fn write_errors(&self, mut out: impl Write) -> io::Result<()> {
        let mut errors = self.entries().into_iter().filter(|entry| entry.level == Level::ERROR);
        errors.try_for_each(|entry| writeln!(out, "turnwise: {}{}", entry.message, entry.details))
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Arc<Entry>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<S: Subscriber> Layer<S> for LogBuffer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        let mut entry =
            Entry { at: self.start.elapsed(), level, message: String::new(), details: String::new() };
        event.record(&mut entry);
        let mut entries = self.lock();
        // The safety code and the chat have their own places on the screen.
        if level == Level::INFO
            && event.fields().any(|field| matches!(field.name(), "safety_code" | "in_chat"))
        {
            return;
        }
        if entries.len() == KEPT {
            entries.pop_front();
        }
        entries.push_back(entry.into());
    }
}

impl Visit for Entry {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let text = format!("{value:?}").replace(char::is_control, " ");
        match field.name() {
            "message" => self.message.push_str(&text),
            "name" => self.message.insert_str(0, &format!("{text}: ")),
            // The screen shows it all the time.
            "safety_code" => {}
            name => _ = write!(self.details, "  {name}={text}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::layer::SubscriberExt;

    use super::*;

    #[test]
    fn the_latest_lines_are_kept_as_harmless_text_and_errors_outlast_the_screen() {
        let log_buffer = LogBuffer::new();
        tracing::subscriber::with_default(tracing_subscriber::registry().with(log_buffer.clone()), || {
            (0..2 * KEPT).for_each(|delay_ms| tracing::info!(name = "lima", delay_ms, "linked"));
            tracing::error!(file = "a\x1b[2Jb", "the disk is full");
        });
        let entries = log_buffer.entries();
        assert_eq!(entries.len(), KEPT);
        assert_eq!(
            [&entries[KEPT - 2].message, &entries[KEPT - 2].details],
            ["lima: linked", "  delay_ms=199"]
        );

        let mut left = Vec::new();
        log_buffer.write_errors(&mut left).unwrap();
        assert_eq!(left, b"turnwise: the disk is full  file=a [2Jb\n");
    }
}
