//! One of several files that were joined end to end, shown to Symphonia as if it were alone.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use symphonia::core::io::{MediaSource, ReadBytes};

use super::container::{Stream, peek};

/// Enough to tell the start of a file.
pub(super) const SIGNATURE_BYTES: usize = 20;
/// Little enough that sound from a pipe is not held up.
const READ_BYTES: usize = 4096;

/// Its clones share their place in the file.
#[derive(Clone)]
pub(super) struct Part {
    stream: Arc<Mutex<Stream>>,
    start: u64,
    /// Without one it cannot seek, and ends where a FLAC or Matroska file begins.
    end: Option<u64>,
}

/// Whether these bytes are the start of a FLAC file or of a Matroska one, such as WebM.
pub(super) fn is_signature(bytes: &[u8]) -> bool {
    match bytes {
        // With the header of its first block.
        [b'f', b'L', b'a', b'C', 0 | 0x80, 0, 0, 34, ..] => true,
        // With one of its first elements: the version or the type of document.
        [0x1a, 0x45, 0xdf, 0xa3, rest @ ..] => {
            rest.windows(2).take(SIGNATURE_BYTES - 5).any(|id| matches!(id, [0x42, 0x86 | 0x82]))
        }
        _ => false,
    }
}

impl Part {
    /// From where the stream stands.
    pub(super) fn new(stream: Stream, end: Option<u64>) -> Self {
        Self { start: stream.pos(), stream: Arc::new(Mutex::new(stream)), end }
    }

    /// What follows it, once no clone is left.
    pub(super) fn into_rest(mut self) -> io::Result<Option<Stream>> {
        match self.end {
            Some(_) => self.seek(SeekFrom::End(0))?,
            None => io::copy(&mut self, &mut io::sink())?,
        };
        Ok(Arc::into_inner(self.stream).and_then(|stream| stream.into_inner().ok()))
    }

    /// Whether all of it has been read.
    pub(super) fn is_spent(&self) -> io::Result<bool> {
        Ok(self.available(1)? == 0)
    }

    /// How many of so many bytes belong to it.
    fn available(&self, wanted: usize) -> io::Result<usize> {
        let mut stream = self.stream();
        if let Some(end) = self.end {
            return Ok(end.saturating_sub(stream.pos()).min(wanted as u64) as usize);
        }
        let ahead = peek(&mut stream, wanted.min(READ_BYTES) + SIGNATURE_BYTES)?;
        let count = ahead.len().min(wanted).min(READ_BYTES);
        let own = usize::from(stream.pos() == self.start);
        Ok((own..count).find(|&at| is_signature(&ahead[at..])).unwrap_or(count))
    }

    fn stream(&self) -> MutexGuard<'_, Stream> {
        self.stream.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for Part {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.available(buffer.len())?;
        self.stream().read(&mut buffer[..count])
    }
}

impl Seek for Part {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let mut stream = self.stream();
        let target = match (to, self.end) {
            (SeekFrom::Start(offset), Some(_)) => self.start.checked_add(offset),
            (SeekFrom::Current(offset), Some(_)) => stream.pos().checked_add_signed(offset),
            (SeekFrom::End(offset), Some(end)) => end.checked_add_signed(offset),
            (_, None) => None,
        };
        let target = target.filter(|&target| target >= self.start).ok_or(io::ErrorKind::NotSeekable)?;
        Ok(stream.seek(SeekFrom::Start(target))? - self.start)
    }
}

impl MediaSource for Part {
    fn is_seekable(&self) -> bool {
        self.end.is_some()
    }

    fn byte_len(&self) -> Option<u64> {
        self.end.map(|end| end.saturating_sub(self.start))
    }
}
