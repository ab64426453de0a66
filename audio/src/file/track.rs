//! A file's audio track, decoded a packet at a time and mixed down to mono.

use std::cell::Cell;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proto::audio::SAMPLE_RATE;
use symphonia::core::codecs::audio::well_known::{CODEC_ID_AAC, CODEC_ID_OPUS};
use symphonia::core::codecs::audio::{AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::io::MediaSource;
use symphonia::core::packet::Packet;

use super::Cause;
use super::container::{Container, Next, Stream};
use super::downmix::Downmix;
use crate::opus;

/// A rate outside these comes from a damaged header, and would make the resampler huge.
const RATES: RangeInclusive<u32> = 4_000..=768_000;
/// Float files may go over full scale, but what is 18 dB over it is not sound.
const LOUDEST: f32 = 8.0;
/// In a row. Players pass over a few too.
const MAX_SKIPPED_PACKETS: usize = 8;

/// One packet's sound.
pub(super) struct Piece {
    pub(super) rate: u32,
    pub(super) samples: Vec<f32>,
}

pub(super) struct Track {
    /// `None` after the end.
    current: Option<(Container, Codec)>,
    /// How many damaged pieces have been passed over.
    pub(super) skipped: usize,
}

impl Track {
    pub(super) fn open(source: Box<dyn MediaSource>) -> Result<Self, Cause> {
        contained(|| {
            let container = Container::first(Stream::new(source, Default::default()))?;
            Ok(Self { current: Some(with_codec(container)?), skipped: 0 })
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Piece>, Cause> {
        contained(|| self.decode_next_packet())
    }

    fn decode_next_packet(&mut self) -> Result<Option<Piece>, Cause> {
        let limit = self.skipped + MAX_SKIPPED_PACKETS;
        while let Some((container, codec)) = &mut self.current {
            match container.next()? {
                Next::Packet(packet) => match codec.decode(&packet) {
                    Err(cause @ Cause::Damaged(_)) if self.skipped < limit => self.skip(&cause),
                    outcome => return outcome.map(Some),
                },
                Next::NewFormat => *codec = Codec::new(container)?,
                Next::Damage(cause) => {
                    self.skip(&cause);
                    self.open_following();
                }
                Next::End => self.open_following(),
            }
        }
        Ok(None)
    }

    fn open_following(&mut self) {
        let following = self.current.take().map_or(Ok(None), |(ended, _)| ended.following());
        match following.and_then(|next| next.map(with_codec).transpose()) {
            Ok(next) => self.current = next,
            Err(cause) => self.skip(&cause),
        }
    }

    fn skip(&mut self, cause: &Cause) {
        tracing::warn!(%cause, "skipped a part of an audio file");
        self.skipped += 1;
    }
}

fn with_codec(container: Container) -> Result<(Container, Codec), Cause> {
    Codec::new(&container).map(|codec| (container, codec))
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

struct Codec {
    decoder: Decoder,
    downmix: Downmix,
    /// What is still to be left out at the start, in seconds.
    priming: f64,
}

enum Decoder {
    Symphonia(Box<dyn AudioDecoder>),
    /// Symphonia unpacks Opus, but has no decoder for it.
    Opus {
        decoder: opus::Decoder,
        channels: usize,
        gain: f32,
    },
}

impl Codec {
    fn new(container: &Container) -> Result<Self, Cause> {
        let mut format = container.format.clone();
        let header = format.extra_data.as_deref().unwrap_or_default();
        if format.codec == CODEC_ID_OPUS {
            return Self::opus(header);
        } else if format.codec == CODEC_ID_AAC {
            format.extra_data = aac_core(header).or(format.extra_data.clone());
        }
        let decoder =
            symphonia::default::get_codecs().make_audio_decoder(&format, &AudioDecoderOptions::default());
        let decoder = decoder.map_err(|error| match error {
            Error::Unsupported(_) if format.channels.is_some_and(|channels| channels.count() > 2) => {
                Cause::Surround
            }
            Error::Unsupported(_) => Cause::UnknownCodec,
            error => error.into(),
        })?;
        Ok(Self {
            decoder: Decoder::Symphonia(decoder),
            downmix: Downmix::default(),
            priming: container.priming,
        })
    }

    /// From the identification header of RFC 7845, section 5.1. MP4's is version 0, and big-endian.
    fn opus(header: &[u8]) -> Result<Self, Cause> {
        let header: &[u8; 19] = header.first_chunk().ok_or(Cause::Damaged("the Opus header is cut short"))?;
        if header[9] > 2 {
            return Err(Cause::Surround);
        }
        let number = if header[8] == 0 { u16::from_be_bytes } else { u16::from_le_bytes };
        let priming = f64::from(number([header[10], header[11]])) / f64::from(SAMPLE_RATE);
        let gain_db = f32::from(number([header[16], header[17]]) as i16) / 256.0;
        let gain = 10f32.powf(gain_db / 20.0);
        let channels = usize::from(header[9].max(1));
        let decoder = Decoder::Opus { decoder: opus::Decoder::new(channels == 2), channels, gain };
        Ok(Self { decoder, downmix: Downmix::default(), priming })
    }

    fn decode(&mut self, packet: &Packet) -> Result<Piece, Cause> {
        let tamed = |sample: f32| if sample.is_nan() { 0.0 } else { sample.clamp(-LOUDEST, LOUDEST) };
        let (rate, channels, mut interleaved) = match &mut self.decoder {
            Decoder::Symphonia(decoder) => {
                let sound = decoder.decode(packet).map_err(|error| match error {
                    Error::Unsupported(what) => Cause::Damaged(what),
                    Error::IoError(_) => Cause::Damaged("a packet is cut short"),
                    error => error.into(),
                })?;
                let mut interleaved = Vec::<f32>::new();
                sound.copy_to_vec_interleaved(&mut interleaved);
                (sound.spec().rate(), sound.num_planes().max(1), interleaved)
            }
            Decoder::Opus { decoder, channels, gain } => {
                let mut sound = [0.0; 2 * opus::MAX_PACKET_SAMPLES];
                let count = decoder.decode(&packet.data, &mut sound);
                let count = count.map_err(|_| Cause::Damaged("a packet is not Opus"))?;
                let end = count.saturating_sub(packet.trim_end.get() as usize) * *channels;
                (SAMPLE_RATE, *channels, sound[..end].iter().map(|sample| sample * *gain).collect())
            }
        };
        if !RATES.contains(&rate) {
            return Err(Cause::Rate(rate));
        }
        interleaved.iter_mut().for_each(|sample| *sample = tamed(*sample));
        let mut samples = self.downmix.mix(&interleaved, channels, rate);
        let primed = samples.len().min((self.priming * f64::from(rate)).round() as usize);
        self.priming -= primed as f64 / f64::from(rate);
        samples.drain(..primed);
        Ok(Piece { rate, samples })
    }
}

/// An AAC configuration (ISO/IEC 14496-3, 1.6.2.1) less the extensions of HE-AAC, which Symphonia refuses. The core
/// that is left has the lower half of the spectrum.
fn aac_core(configuration: &[u8]) -> Option<Box<[u8]>> {
    const PLAIN: u8 = 2;
    let &[first, second] = configuration.first_chunk()?;
    let (has_listed_rate, has_listed_channels) = (first & 7 != 7 || second < 0x80, second & 0x78 != 0);
    let flags = match first >> 3 {
        PLAIN => second & 7,
        5 | 29 => 0,
        _ => return None,
    };
    (has_listed_rate && has_listed_channels)
        .then(|| [(PLAIN << 3) | (first & 7), (second & 0xf8) | flags].into())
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
