//! Finding the packets of sound in a file, which may be several files joined end to end.
//!
//! Symphonia believes a header's length, and a stream's first frame. So WAV and AIFF are unpacked by `chunks`,
//! MP3 and bare AAC by `frames`, and only the other containers by Symphonia.

use std::io::{self, ErrorKind, Read};

use symphonia::core::codecs::audio::AudioCodecParameters;
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadBytes, SeekBuffered};
use symphonia::core::packet::Packet;

use super::chunks::Chunks;
use super::frames::Frames;
use super::part::{self, Part, SIGNATURE_BYTES};
use super::{Cause, mp4};

pub(super) type Stream = MediaSourceStream<'static>;

/// How many bytes of something else may come before the sound, not counting ID3 tags.
const MAX_JUNK_BYTES: usize = 2 << 20;
/// How the kinds of audio file that cannot be read begin. Their content must not be taken for MP3 frames.
const UNREAD_KINDS: [(&[u8], &str); 8] = [
    (b"caff", "CAF"),
    (b"riff", "Wave64"),
    (b"RIFX", "big-endian WAV"),
    (b"#!AMR", "AMR"),
    (b"\x30\x26\xb2\x75", "WMA"),
    (b".snd", "Sun AU"),
    (b"wvpk", "WavPack"),
    (b"NIST_1A", "NIST SPHERE"),
];

/// A stretch of a file in one container.
pub(super) struct Container {
    pub(super) format: AudioCodecParameters,
    /// The encoder's delay at the start, in seconds, where packets are not marked with it.
    pub(super) priming: f64,
    reader: Reader,
}

enum Reader {
    Chunks(Chunks),
    Frames(Frames),
    Symphonia { reader: Box<dyn FormatReader>, track: u32, part: Part },
}

/// What comes next in a container.
pub(super) enum Next {
    Packet(Packet),
    /// The next of several Ogg streams begins, and [`Container::format`] is now its own.
    NewFormat,
    /// The container is broken from here on.
    Damage(Cause),
    End,
}

impl Container {
    pub(super) fn first(mut stream: Stream) -> Result<Self, Cause> {
        let opening = peek(&mut stream, 8)?;
        match UNREAD_KINDS.iter().find(|(magic, _)| opening.starts_with(magic)) {
            Some((_, kind)) => Err(Cause::UnreadKind(kind)),
            None => Self::find(stream)?.ok_or(Cause::UnknownKind),
        }
    }

    /// The one that follows this one's end.
    pub(super) fn following(self) -> Result<Option<Self>, Cause> {
        let rest = match self.reader {
            Reader::Chunks(chunks) => Some(chunks.into_rest()?),
            Reader::Frames(frames) => Some(frames.into_rest()),
            Reader::Symphonia { reader, part, .. } => {
                drop(reader);
                part.into_rest()?
            }
        };
        rest.map_or(Ok(None), Self::find)
    }

    fn find(mut stream: Stream) -> Result<Option<Self>, Cause> {
        for _ in 0..MAX_JUNK_BYTES {
            let bytes = peek(&mut stream, SIGNATURE_BYTES)?;
            let (reader, format) = match bytes[..] {
                [] => break,
                [b'I', b'D', b'3', 2..=4, _, _, a @ ..128, b @ ..128, c @ ..128, d @ ..128, ..] => {
                    let length = [a, b, c, d].iter().fold(0, |sum, &part| (sum << 7) | u64::from(part));
                    skip(&mut stream, 10 + length)?;
                    continue;
                }
                [b'O', b'g', b'g', b'S', 0, ..] => {
                    let end = stream.byte_len().filter(|_| stream.is_seekable());
                    return Self::by_symphonia(Part::new(stream, end), &[]).map(Some);
                }
                [_, _, _, _, b'f', b't', b'y', b'p', ..] => {
                    let (end, edits) = mp4::survey(&mut stream)?;
                    return Self::by_symphonia(Part::new(stream, end), &edits).map(Some);
                }
                _ if part::is_signature(&bytes) => {
                    return Self::by_symphonia(Part::new(stream, None), &[]).map(Some);
                }
                _ if Chunks::begin(&bytes) => {
                    Chunks::open(stream).map(|(chunks, format)| (Reader::Chunks(chunks), format))?
                }
                [0xff, ..] if Frames::begin(&mut stream)? => {
                    Frames::open(stream).map(|(frames, format)| (Reader::Frames(frames), format))?
                }
                _ => {
                    skip(&mut stream, 1)?;
                    continue;
                }
            };
            return Ok(Some(Self { format, priming: 0.0, reader }));
        }
        Ok(None)
    }

    fn by_symphonia(part: Part, edits: &[mp4::Edit]) -> Result<Self, Cause> {
        let reader = probe(part.clone()).map_err(|cause| match cause {
            Cause::UnknownKind => Cause::Damaged("its header or its index is missing"),
            cause => cause,
        })?;
        let (track, format) = audio_track(reader.as_ref())?;
        let priming = edits.iter().find(|edit| edit.track == track).map_or(0.0, |edit| edit.seconds);
        Ok(Self { format, priming, reader: Reader::Symphonia { reader, track, part } })
    }

    pub(super) fn next(&mut self) -> Result<Next, Cause> {
        let packet = match &mut self.reader {
            Reader::Chunks(chunks) => chunks.next()?,
            Reader::Frames(frames) => frames.next()?,
            Reader::Symphonia { reader, track, part } => loop {
                match reader.next_packet() {
                    Ok(Some(packet)) if packet.track_id != *track => {}
                    Ok(packet) => break packet,
                    // A recorder that was stopped, or wrote to a pipe, leaves a header that promises more.
                    Err(Error::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => break None,
                    Err(Error::ResetRequired) => {
                        (*track, self.format) = audio_track(reader.as_ref())?;
                        return Ok(Next::NewFormat);
                    }
                    Err(Error::IoError(error)) => return Err(error.into()),
                    // Symphonia takes the end of a Matroska stream for damage.
                    Err(Error::DecodeError(what))
                        if what.ends_with("no current element") && part.is_spent()? =>
                    {
                        break None;
                    }
                    Err(error) => return Ok(Next::Damage(error.into())),
                }
            },
        };
        Ok(packet.map_or(Next::End, Next::Packet))
    }
}

pub(super) fn probe(source: impl MediaSource + 'static) -> Result<Box<dyn FormatReader>, Cause> {
    let stream = Stream::new(Box::new(source), Default::default());
    Ok(symphonia::default::get_probe().probe(&Hint::new(), stream, Default::default(), Default::default())?)
}

pub(super) fn audio_track(reader: &dyn FormatReader) -> Result<(u32, AudioCodecParameters), Cause> {
    let track = reader.default_track(TrackType::Audio).ok_or(Cause::NoAudioTrack)?;
    let format = track.codec_params.as_ref().and_then(|format| format.audio()).ok_or(Cause::UnknownCodec)?;
    Ok((track.id, format.clone()))
}

/// So many bytes, or fewer at the end of the file.
pub(super) fn read(stream: &mut Stream, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(count);
    stream.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Like [`read`], but they stay to be read. The stream can take back 32 kB, even from a pipe.
pub(super) fn peek(stream: &mut Stream, count: usize) -> io::Result<Vec<u8>> {
    read(stream, count).inspect(|bytes| stream.seek_buffered_rev(bytes.len()))
}

/// Passes over so many bytes, or all that are left.
pub(super) fn skip(stream: &mut Stream, count: u64) -> io::Result<()> {
    match stream.ignore_bytes(count) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(()),
        outcome => outcome,
    }
}
