//! A file's audio track, decoded a packet at a time and mixed down to mono.

use std::cell::Cell;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proto::audio::SAMPLE_RATE;
use symphonia::core::codecs::audio::well_known::CODEC_ID_OPUS;
use symphonia::core::codecs::audio::{AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream};
use symphonia::core::packet::Packet;

use super::Cause;
use crate::opus;

/// A rate outside these comes from a damaged header, and would make the resampler huge.
const RATES: RangeInclusive<u32> = 4_000..=768_000;
/// Float files may go over full scale, but what is 18 dB over it is not sound.
const LOUDEST: f32 = 8.0;
/// In a row. Players pass over a few, such as a tag between two MP3 files that looks like a frame.
const MAX_SKIPPED_PACKETS: usize = 8;

/// One packet's sound.
pub(super) struct Piece {
    pub(super) rate: u32,
    pub(super) samples: Vec<f32>,
}

pub(super) struct Track {
    container: Box<dyn FormatReader>,
    id: u32,
    codec: Codec,
}

impl Track {
    pub(super) fn open(source: Box<dyn MediaSource>) -> Result<Self, Cause> {
        let stream = MediaSourceStream::new(source, Default::default());
        let probe = symphonia::default::get_probe();
        contained(|| {
            let container = probe.probe(&Hint::new(), stream, Default::default(), Default::default())?;
            let (id, codec) = Codec::for_default_track(container.as_ref())?;
            Ok(Self { container, id, codec })
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Piece>, Cause> {
        contained(|| self.decode_next_packet())
    }

    fn decode_next_packet(&mut self) -> Result<Option<Piece>, Cause> {
        let mut skipped = 0;
        loop {
            match self.container.next_packet() {
                Ok(Some(packet)) if packet.track_id == self.id => match self.codec.decode(&packet) {
                    Err(Cause::Damaged(cause)) if skipped < MAX_SKIPPED_PACKETS => {
                        tracing::warn!(cause, "skipped a damaged packet of an audio file");
                        skipped += 1;
                    }
                    outcome => return outcome.map(Some),
                },
                Ok(Some(_)) => {}
                Ok(None) => return Ok(None),
                // A recorder that was stopped, or wrote to a pipe, leaves a header that promises more.
                Err(Error::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
                // The next of several Ogg streams begins.
                Err(Error::ResetRequired) => {
                    (self.id, self.codec) = Codec::for_default_track(self.container.as_ref())?;
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
}

thread_local! {
    static CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Symphonia panics on some damaged headers, such as a WAV file's with 65,000 channels.
fn contained<T>(read: impl FnOnce() -> Result<T, Cause>) -> Result<T, Cause> {
    CONTAINED.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(read));
    CONTAINED.set(false);
    outcome.unwrap_or(Err(Cause::Damaged("the decoder gave up on it")))
}

/// For a panic hook: whether this thread's panic is a decoder's, which will become an error and needs no report.
pub fn panic_is_contained() -> bool {
    CONTAINED.get()
}

enum Codec {
    Symphonia(Box<dyn AudioDecoder>),
    /// Symphonia unpacks Opus from Ogg, but has no decoder for it.
    Opus {
        decoder: opus::Decoder,
        pre_skip: usize,
        gain: f32,
    },
}

impl Codec {
    fn for_default_track(container: &dyn FormatReader) -> Result<(u32, Self), Cause> {
        let track = container.default_track(TrackType::Audio).ok_or(Cause::UnknownKind)?;
        let format =
            track.codec_params.as_ref().and_then(|format| format.audio()).ok_or(Cause::UnknownKind)?;
        let codec = if format.codec == CODEC_ID_OPUS {
            Self::opus(format.extra_data.as_deref().unwrap_or_default())?
        } else {
            let codecs = symphonia::default::get_codecs();
            Self::Symphonia(codecs.make_audio_decoder(format, &AudioDecoderOptions::default())?)
        };
        Ok((track.id, codec))
    }

    /// From the identification header of RFC 7845, section 5.1.
    fn opus(header: &[u8]) -> Result<Self, Cause> {
        let header: &[u8; 19] = header.first_chunk().ok_or(Cause::Damaged("the Opus header is cut short"))?;
        if header[9] > 2 {
            return Err(Cause::SurroundOpus);
        }
        let pre_skip = u16::from_le_bytes([header[10], header[11]]).into();
        let gain_db = f32::from(i16::from_le_bytes([header[16], header[17]])) / 256.0;
        Ok(Self::Opus { decoder: opus::Decoder::default(), pre_skip, gain: 10f32.powf(gain_db / 20.0) })
    }

    fn decode(&mut self, packet: &Packet) -> Result<Piece, Cause> {
        let mut samples = Vec::new();
        let rate = match self {
            Self::Symphonia(decoder) => {
                let sound = decoder.decode(packet)?;
                let mut interleaved: Vec<f32> = Vec::new();
                sound.copy_to_vec_interleaved(&mut interleaved);
                let instants = interleaved.chunks_exact(sound.num_planes().max(1));
                samples.extend(instants.map(|channels| channels.iter().sum::<f32>() / channels.len() as f32));
                sound.spec().rate()
            }
            Self::Opus { decoder, pre_skip, gain } => {
                let mut sound = [0.0; opus::MAX_PACKET_SAMPLES];
                let count = decoder.decode(&packet.data, &mut sound);
                let count = count.map_err(|_| Cause::Damaged("a packet is not Opus"))?;
                let end = count.saturating_sub(packet.trim_end.get() as usize);
                samples.extend(sound[..end].iter().skip(*pre_skip).map(|sample| sample * *gain));
                *pre_skip = pre_skip.saturating_sub(count);
                SAMPLE_RATE
            }
        };
        for sample in &mut samples {
            *sample = if sample.is_nan() { 0.0 } else { sample.clamp(-LOUDEST, LOUDEST) };
        }
        if RATES.contains(&rate) { Ok(Piece { rate, samples }) } else { Err(Cause::Rate(rate)) }
    }
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        match error {
            Error::IoError(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Self::Damaged("it is cut short")
            }
            Error::IoError(error) => Self::Unreadable(error),
            Error::DecodeError(what) | Error::LimitError(what) => Self::Damaged(what),
            _ => Self::UnknownKind,
        }
    }
}
