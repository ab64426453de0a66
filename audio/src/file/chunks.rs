//! WAV, RF64 and AIFF: plain samples among other chunks.
//!
//! A recorder that dies, or writes to a pipe, leaves a length of zero or one that is out of date. So the sound ends
//! at its stated length only if another chunk or a tag begins there.

use std::io::{self, Cursor, Seek, SeekFrom};

use symphonia::core::codecs::audio::AudioCodecParameters;
use symphonia::core::io::{MediaSource, ReadBytes};
use symphonia::core::packet::Packet;
use symphonia::core::units::{Duration, Timestamp};

use super::Cause;
use super::container::{Stream, audio_track, peek, probe, read, skip};

const HEADER_BYTES: usize = 8;
const PACKET_FRAMES: usize = 1024;
/// More than any chunk that describes the samples, and than one sample of every channel.
const FORMAT_BYTES: usize = 4096;
/// A chunk after the sound may be cut short itself. Samples that pass for a name seldom pass for so small a length.
const SMALL_CHUNK_BYTES: u64 = 1 << 20;

pub(super) struct Chunks {
    stream: Stream,
    is_aiff: bool,
    /// One sample of every channel.
    frame_bytes: usize,
    /// What the header says is left of the sound, or `None` once that has proved wrong.
    left: Option<u64>,
}

impl Chunks {
    pub(super) fn begin(bytes: &[u8]) -> bool {
        matches!(
            (bytes.get(..4), bytes.get(8..12)),
            (Some(b"RIFF" | b"RF64" | b"BW64"), Some(b"WAVE")) | (Some(b"FORM"), Some(b"AIFF" | b"AIFC"))
        )
    }

    pub(super) fn open(mut stream: Stream) -> Result<(Self, AudioCodecParameters), Cause> {
        let opening = read(&mut stream, 12)?;
        let mut chunks = Self { stream, is_aiff: opening.starts_with(b"FORM"), frame_bytes: 0, left: None };
        let description = chunks.read_up_to_sound()?;

        // Symphonia makes sense of the description, given a short file with it and with true lengths.
        let [outer, format, sound] =
            if chunks.is_aiff { [b"FORM", b"COMM", b"SSND"] } else { [b"RIFF", b"fmt ", b"data"] };
        let inner =
            [&opening[8..], &chunks.chunk(format, &description), &chunks.chunk(sound, &[0; FORMAT_BYTES])];
        let mut reader =
            probe(Cursor::new(chunks.chunk(outer, &inner.concat()))).map_err(|cause| match cause {
                Cause::UnknownKind => Cause::UnknownCodec,
                cause => cause,
            })?;
        let frame_bytes =
            reader.next_packet()?.and_then(|some| some.data.len().checked_div(some.dur.get() as usize));
        chunks.frame_bytes = frame_bytes.filter(|&bytes| bytes > 0).ok_or(Cause::UnknownCodec)?;
        Ok((chunks, audio_track(reader.as_ref())?.1))
    }

    /// Stops at the first sample, and gives the chunk that describes the samples.
    fn read_up_to_sound(&mut self) -> Result<Vec<u8>, Cause> {
        let (mut description, mut long_length, mut sound) = (None, None, None);
        loop {
            let header = read(&mut self.stream, HEADER_BYTES)?;
            let (name, length) = self.header(&header).ok_or(Cause::Damaged("it is cut short"))?;
            let body = peek(&mut self.stream, FORMAT_BYTES.min(length as usize))?;
            match name {
                b"fmt " | b"COMM" => description = Some(body),
                b"ds64" => long_length = body.get(8..).and_then(<[u8]>::first_chunk).copied(),
                b"data" => sound = Some((self.stream.pos(), long_length.map_or(length, u64::from_le_bytes))),
                b"SSND" => {
                    let offset = 8 + body.first_chunk().map_or(0, |&bytes| u32::from_be_bytes(bytes)) as u64;
                    sound = Some((self.stream.pos() + offset, length.saturating_sub(offset)));
                }
                _ => {}
            }
            if let Some((start, length)) = sound
                && let Some(description) = description
            {
                match start.checked_sub(self.stream.pos()) {
                    Some(ahead) => skip(&mut self.stream, ahead)?,
                    None => _ = self.stream.seek(SeekFrom::Start(start))?,
                }
                self.left = Some(length);
                return Ok(description);
            }
            skip(&mut self.stream, length + length % 2)?;
        }
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Packet>> {
        if let Some(left) = self.left.filter(|&left| left < self.frame_bytes as u64) {
            // A byte that makes the length even is due, but not always there.
            for gap in [left, left + 1] {
                if self.is_chunk_at(gap as usize)? {
                    return skip(&mut self.stream, gap).map(|()| None);
                }
            }
            self.left = None;
        }
        let frames = (self.left.unwrap_or(u64::MAX) / self.frame_bytes as u64).min(PACKET_FRAMES as u64);
        let mut bytes = read(&mut self.stream, frames as usize * self.frame_bytes)?;
        self.left = self.left.map(|left| left - bytes.len() as u64);
        let frames = bytes.len() / self.frame_bytes;
        bytes.truncate(frames * self.frame_bytes);
        Ok((frames > 0).then(|| Packet::new(0, Timestamp::ZERO, Duration::new(frames as u64), bytes)))
    }

    /// What follows the last chunk.
    pub(super) fn into_rest(mut self) -> io::Result<Stream> {
        loop {
            let bytes = peek(&mut self.stream, 12)?;
            match self.plausible_length(&bytes).filter(|_| !Self::begin(&bytes)) {
                Some(length) => skip(&mut self.stream, HEADER_BYTES as u64 + length + length % 2)?,
                None => return Ok(self.stream),
            }
        }
    }

    /// Whether something other than sound begins so many bytes ahead.
    fn is_chunk_at(&mut self, gap: usize) -> io::Result<bool> {
        let bytes = peek(&mut self.stream, gap + 12)?;
        let bytes = bytes.get(gap..).unwrap_or_default();
        let others = [&b"ID3"[..], b"TAG", b"APETAGEX", b"OggS", b"fLaC"];
        Ok(bytes.len() < HEADER_BYTES
            || others.iter().any(|magic| bytes.starts_with(magic))
            || Self::begin(bytes)
            || self.plausible_length(bytes).is_some())
    }

    fn plausible_length(&self, bytes: &[u8]) -> Option<u64> {
        let (name, length) = self.header(bytes)?;
        let in_file = self.stream.byte_len().unwrap_or(0).saturating_sub(self.stream.pos());
        let is_name = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b" _-()".contains(byte));
        (is_name && length <= in_file.max(SMALL_CHUNK_BYTES)).then_some(length)
    }

    /// A chunk's name and length.
    fn header<'a>(&self, bytes: &'a [u8]) -> Option<(&'a [u8; 4], u64)> {
        let (name, rest) = bytes.split_first_chunk()?;
        let length = if self.is_aiff { u32::from_be_bytes } else { u32::from_le_bytes };
        Some((name, length(*rest.first_chunk()?).into()))
    }

    fn chunk(&self, name: &[u8; 4], body: &[u8]) -> Vec<u8> {
        let length = if self.is_aiff { u32::to_be_bytes } else { u32::to_le_bytes };
        [name, &length(body.len() as u32), body, &[0][..body.len() % 2]].concat()
    }
}
