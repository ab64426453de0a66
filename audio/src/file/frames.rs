//! MP3 and bare AAC (ADTS): a run of frames, each with its own header.
//!
//! A run lasts as long as frames of one format follow each other, whatever length its first frame states.

use std::io::{self, Cursor};
use std::ops::Range;

use symphonia::core::codecs::audio::AudioCodecParameters;
use symphonia::core::packet::Packet;
use symphonia::core::units::{Duration, Timestamp};

use super::Cause;
use super::container::{Stream, audio_track, peek, probe, read, skip};

const HEADER_BYTES: usize = 7;
/// Other data, such as a cover's picture, holds a likely header now and then, but not so many in step.
const FRAMES_TO_BE_SURE: usize = 3;
/// Layer III, in kbit/s by the header's index: of MPEG-1, and of the later versions.
const BITRATES: [[usize; 15]; 2] = [
    [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
    [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
const MPEG_1_RATES: [usize; 3] = [44_100, 48_000, 32_000];

pub(super) struct Frames {
    stream: Stream,
    first: Header,
    /// In samples, as are the two ranges that the encoder added to the sound.
    position: u64,
    delay: Range<u64>,
    padding: Range<u64>,
}

#[derive(Clone, Copy)]
struct Header {
    /// The bits that tell the codec, the rate and the number of channels.
    format: [u8; 3],
    frame_bytes: usize,
    /// What the decoder is not given. MP3's reads the header itself.
    stripped_bytes: usize,
    samples: u64,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let &[0xff, kind, rates, mode, length, last, _] = bytes.first_chunk::<HEADER_BYTES>()? else {
            return None;
        };
        if kind & 0xf6 == 0xf0 {
            let frame_bytes =
                (usize::from(mode & 3) << 11) | (usize::from(length) << 3) | usize::from(last >> 5);
            let stripped_bytes = if kind & 1 == 0 { HEADER_BYTES + 2 } else { HEADER_BYTES };
            let format = [0, rates & 0xfd, mode >> 6];
            return (frame_bytes > stripped_bytes).then_some(Self {
                format,
                frame_bytes,
                stripped_bytes,
                samples: 1024,
            });
        }
        let (halvings, samples) = match kind & 0xfe {
            0xfa => (0, 1152),
            0xf2 => (1, 576),
            0xe2 => (2, 576),
            _ => return None,
        };
        let kbps = BITRATES[halvings.min(1)].get(usize::from(rates >> 4)).filter(|&&kbps| kbps > 0)?;
        let rate = MPEG_1_RATES.get(usize::from((rates >> 2) & 3))? >> halvings;
        Some(Self {
            format: [kind & 0xfe, rates & 0x0c, u8::from(mode >> 6 == 3)],
            frame_bytes: samples as usize * 125 * kbps / rate + usize::from((rates >> 1) & 1),
            stripped_bytes: 0,
            samples,
        })
    }

    /// Whether a frame is an MP3 encoder's note on those that follow, and holds no sound.
    fn is_note(&self, frame: &[u8]) -> bool {
        // It comes after the side information, which is blank and has one of three lengths.
        let is_at = |at: usize| {
            matches!(frame.get(at..at + 4), Some(b"Xing" | b"Info" | b"VBRI"))
                && frame[6..at].iter().all(|&byte| byte == 0)
        };
        self.stripped_bytes == 0 && [13, 21, 36].into_iter().any(is_at)
    }
}

impl Frames {
    pub(super) fn begin(stream: &mut Stream) -> io::Result<bool> {
        let (mut at, mut format) = (0, None);
        for seen in 0..FRAMES_TO_BE_SURE {
            let bytes = peek(stream, at + HEADER_BYTES)?;
            let Some(header) = bytes.get(at..).and_then(Header::parse) else {
                return Ok(seen > 1 && bytes.len() < at + HEADER_BYTES);
            };
            if *format.get_or_insert(header.format) != header.format {
                return Ok(false);
            }
            at += header.frame_bytes;
        }
        Ok(true)
    }

    pub(super) fn open(mut stream: Stream) -> Result<(Self, AudioCodecParameters), Cause> {
        let first = Header::parse(&peek(&mut stream, HEADER_BYTES)?).ok_or(Cause::UnknownKind)?;
        let frame = peek(&mut stream, first.frame_bytes)?;
        let reader = probe(Cursor::new(frame.repeat(2)))?;
        let (mut delay, mut padding) = (0..0, 0..0);
        if first.is_note(&frame) {
            skip(&mut stream, frame.len() as u64)?;
            let track = &reader.tracks()[0];
            delay.end = track.delay.unwrap_or(0).into();
            if let Some(end) = track.num_frames.map(|samples| delay.end + samples) {
                padding = end..end + u64::from(track.padding.unwrap_or(0));
            }
        }
        Ok((Self { stream, first, position: 0, delay, padding }, audio_track(reader.as_ref())?.1))
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Packet>> {
        let opening = peek(&mut self.stream, 40)?;
        let goes_on = |header: &Header| header.format == self.first.format && !header.is_note(&opening);
        let Some(header) = Header::parse(&opening).filter(goes_on) else { return Ok(None) };
        let frame = read(&mut self.stream, header.frame_bytes)?;
        if frame.len() < header.frame_bytes {
            return Ok(None);
        }
        let samples = self.position..self.position + header.samples;
        self.position = samples.end;
        let overlap = |added: &Range<u64>| {
            Duration::new(added.end.min(samples.end).saturating_sub(added.start.max(samples.start)))
        };
        let mut packet =
            Packet::new(0, Timestamp::ZERO, Duration::new(header.samples), &frame[header.stripped_bytes..]);
        (packet.trim_start, packet.trim_end) = (overlap(&self.delay), overlap(&self.padding));
        Ok(Some(packet))
    }

    pub(super) fn into_rest(self) -> Stream {
        self.stream
    }
}
