//! Standard error for the log, behind a queue: a paused terminal or a full pipe loses lines, and stops no call.

use std::io::{self, Write};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

const QUEUED_LINES: usize = 4096;
/// How long a process that is ending waits for its log.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

static UNWRITTEN: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);
static QUEUE: LazyLock<SyncSender<Vec<u8>>> = LazyLock::new(|| {
    let (queue, lines) = sync_channel::<Vec<u8>>(QUEUED_LINES);
    thread::spawn(move || {
        for line in lines {
            io::stderr().write_all(&line).ok();
            if UNWRITTEN.fetch_sub(1, Relaxed) == 1
                && let lines @ 1.. = DROPPED.swap(0, Relaxed)
            {
                tracing::warn!(lines, "the log was not read for a while, and has left lines out");
            }
        }
    });
    queue
});

pub(crate) struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        UNWRITTEN.fetch_add(1, Relaxed);
        if QUEUE.try_send(line.into()).is_err() {
            UNWRITTEN.fetch_sub(1, Relaxed);
            DROPPED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Waits a moment for the queued lines to be written.
pub(crate) fn drain() {
    let start = Instant::now();
    while UNWRITTEN.load(Relaxed) > 0 && start.elapsed() < FLUSH_TIMEOUT {
        thread::sleep(FLUSH_TIMEOUT / 200);
    }
}
