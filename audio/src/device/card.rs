//! Opening a card in the format that it prefers, and converting its samples.

use std::fmt;
use std::num::NonZeroU16;

use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{
    BufferSize, Data, Device, Error, ErrorKind, FromSample, I24, InputCallbackInfo, OutputCallbackInfo,
    Sample, SampleFormat, Stream, StreamConfig, SupportedBufferSize, SupportedStreamConfig, U24,
};
use proto::Span;
use rtrb::{Consumer, RingBuffer};

use super::{DeviceConfig, Direction};
#[cfg(target_os = "linux")]
use super::{alsa_default, pulse};

/// Speech goes to the front left and right, and not to a subwoofer.
const FRONT_CHANNELS: usize = 2;
/// A sample of 1 does not fit in an integer, and wraps around in 24 bits.
const FULL_SCALE: f32 = 0.9999;

/// Runs `$body` with `$sample` as the type of a format's samples. DSD has none.
macro_rules! with_sample_type {
    ($format:expr, $sample:ident => $body:expr) => {
        with_sample_type!($format, $sample => $body, I8 i8, I16 i16, I24 I24, I32 i32, I64 i64,
            U8 u8, U16 u16, U24 U24, U32 u32, U64 u64, F32 f32, F64 f64)
    };
    ($format:expr, $sample:ident => $body:expr, $($variant:ident $type:ty),*) => {
        match $format {
            $(SampleFormat::$variant => {
                type $sample = $type;
                $body
            })*
            _ => {}
        }
    };
}

/// A rate, a number of channels and a kind of sample.
pub(super) struct Format(pub SupportedStreamConfig);

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rate, sample) = (self.0.sample_rate(), self.0.sample_format());
        match self.0.channels() {
            1 => write!(f, "{rate} Hz mono {sample}"),
            2 => write!(f, "{rate} Hz stereo {sample}"),
            channels => write!(f, "{rate} Hz {channels}-channel {sample}"),
        }
    }
}

/// A device, and how it is to be opened.
pub(super) struct Card {
    driver: Driver,
    config: StreamConfig,
    pub format: Format,
}

enum Driver {
    /// The system's API.
    System(Device),
    /// The sound server's default device.
    #[cfg(target_os = "linux")]
    Server { period: u32 },
}

/// A card that runs until this is dropped.
pub(super) struct Running {
    _stream: Box<dyn Send>,
    pub errors: Consumer<Error>,
}

impl Card {
    pub(super) fn new(device: Device, direction: Direction, choice: &DeviceConfig) -> Result<Self, Error> {
        let mut format = preferred(&device, direction)?;
        let least = choice.channel.map_or(1, NonZeroU16::get);
        if choice.rate.is_some() || format.channels() < least {
            let ranges: Vec<_> = match direction {
                Direction::Input => device.supported_input_configs()?.collect(),
                Direction::Output => device.supported_output_configs()?.collect(),
            };
            let most = ranges.iter().map(|range| range.channels()).max().unwrap_or_default();
            let channels =
                ranges.iter().map(|range| range.channels()).filter(|&count| count >= least.min(most));
            let channels = channels.min().filter(|_| format.channels() < least);
            let best_at = |rate| {
                let ranges =
                    ranges.iter().filter(|range| channels.is_none_or(|count| range.channels() == count));
                let fitting =
                    ranges.filter(|range| range.contains_rate(rate) && range.channels() >= least.min(most));
                fitting
                    .max_by(|one, other| one.cmp_default_heuristics(other))
                    .map(|range| range.with_sample_rate(rate))
            };
            let wider = || channels.and_then(|_| best_at(format.sample_rate()));
            format = choice.rate.and_then(best_at).or_else(wider).unwrap_or(format);
        }
        if format.sample_format().is_dsd() || format.sample_rate() == 0 {
            return Err(ErrorKind::UnsupportedConfig.into());
        }
        let period = period_frames(choice, format.sample_rate());
        let buffer_size = match *format.buffer_size() {
            SupportedBufferSize::Range { min, max } => BufferSize::Fixed(period.min(max).max(min)),
            SupportedBufferSize::Unknown => BufferSize::Default,
        };
        let config = StreamConfig { buffer_size, ..format.config() };
        Ok(Self { driver: Driver::System(device), config, format: Format(format) })
    }

    /// The sound server's default device, if that is the system's default too and the server answers.
    #[cfg(target_os = "linux")]
    pub(super) fn of_server(choice: &DeviceConfig) -> Option<Self> {
        let rate = choice.rate.unwrap_or(proto::audio::SAMPLE_RATE);
        let period = period_frames(choice, rate);
        let format = SupportedStreamConfig::new(
            pulse::CHANNELS,
            rate,
            SupportedBufferSize::Unknown,
            SampleFormat::F32,
        );
        let fits = choice.channel.is_none_or(|channel| channel.get() <= pulse::CHANNELS)
            && pulse::RATES.contains(&rate);
        (fits && alsa_default::defaults_to_server() && pulse::Connection::open(rate, period).is_ok()).then(
            || Self { driver: Driver::Server { period }, config: format.config(), format: Format(format) },
        )
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn of_server(_: &DeviceConfig) -> Option<Self> {
        None
    }

    /// ALSA lists the periods of all rates together, and a shared card may have only one at each.
    pub(super) fn take_any_period(&mut self) {
        self.config.buffer_size = BufferSize::Default;
    }

    pub(super) fn rate(&self) -> u32 {
        self.config.sample_rate
    }

    pub(super) fn channels(&self) -> u16 {
        self.config.channels
    }

    /// Calls back with how long ago each period began, and its interleaved samples.
    pub(super) fn record(
        &self,
        mut take: impl FnMut(Span, &mut dyn ExactSizeIterator<Item = f32>) + Send + 'static,
    ) -> Result<Running, Error> {
        let format = self.format.0.sample_format();
        let (report, errors) = error_ring();
        let device = match self.driver {
            Driver::System(ref device) => device,
            #[cfg(target_os = "linux")]
            Driver::Server { period } => {
                let server = pulse::Connection::open(self.rate(), period);
                return served(server.and_then(|server| server.record(take, gone(report))), errors);
            }
        };
        let callback = move |data: &Data, info: &InputCallbackInfo| {
            let age = info.timestamp().callback.duration_since(info.timestamp().capture).into();
            with_sample_type!(format, T => take(age, &mut floats(data.as_slice::<T>().unwrap_or_default())));
        };
        start(device.build_input_stream_raw(self.config, format, callback, report, None)?, errors)
    }

    /// Calls back with how soon each period will be heard, its length, and a function that takes its samples.
    pub(super) fn play(
        &self,
        mut give: impl FnMut(Span, usize, &mut dyn FnMut(f32)) + Send + 'static,
    ) -> Result<Running, Error> {
        let (channels, format) = (usize::from(self.config.channels), self.format.0.sample_format());
        let (report, errors) = error_ring();
        let device = match self.driver {
            Driver::System(ref device) => device,
            #[cfg(target_os = "linux")]
            Driver::Server { period } => {
                let fill = move |wait, samples: &mut [f32]| {
                    give(wait, samples.len() / channels, &mut spread(samples, channels));
                };
                let server = pulse::Connection::open(self.rate(), period);
                return served(server.and_then(|server| server.play(fill, gone(report))), errors);
            }
        };
        let callback = move |data: &mut Data, info: &OutputCallbackInfo| {
            let wait = info.timestamp().playback.duration_since(info.timestamp().callback).into();
            with_sample_type!(format, T => {
                let samples = data.as_slice_mut::<T>().unwrap_or_default();
                give(wait, samples.len() / channels, &mut spread(samples, channels));
            });
        };
        start(device.build_output_stream_raw(self.config, format, callback, report, None)?, errors)
    }
}

fn period_frames(choice: &DeviceConfig, rate: u32) -> u32 {
    (choice.period.as_secs() * f64::from(rate)) as u32
}

pub(super) fn preferred(device: &Device, direction: Direction) -> Result<SupportedStreamConfig, Error> {
    match direction {
        Direction::Input => device.default_input_config(),
        Direction::Output => device.default_output_config(),
    }
}

/// Keeps ALSA from writing this thread's failures over the screen, and forgets those so far.
pub(super) fn silence_alsa_log() {
    #[cfg(target_os = "linux")]
    alsa::Output::local_error_handler().ok();
}

fn start(stream: Stream, errors: Consumer<Error>) -> Result<Running, Error> {
    stream.play()?;
    Ok(Running { _stream: Box::new(stream), errors })
}

#[cfg(target_os = "linux")]
fn served(
    stream: Result<pulse::Stream, impl fmt::Display>,
    errors: Consumer<Error>,
) -> Result<Running, Error> {
    let stream = stream.map_err(|error| Error::with_message(ErrorKind::BackendError, error.to_string()))?;
    Ok(Running { _stream: Box::new(stream), errors })
}

#[cfg(target_os = "linux")]
fn gone(mut report: impl FnMut(Error)) -> impl FnOnce() {
    move || report(ErrorKind::DeviceNotAvailable.into())
}

/// A callback for errors, and where the first that a stream does not get over by itself comes out.
fn error_ring() -> (impl FnMut(Error) + Send + 'static, Consumer<Error>) {
    let (mut ring, errors) = RingBuffer::new(1);
    let report = move |error: Error| {
        use ErrorKind::{BackendError, DeviceChanged, RealtimeDenied, Xrun};
        // ALSA's PulseAudio plugin reports an I/O error until it has timed a new stream. One that lasts is a stall.
        if !matches!(error.kind(), Xrun | RealtimeDenied | DeviceChanged | BackendError) {
            ring.push(error).ok();
        }
    };
    (report, errors)
}

fn floats<T: Sample>(samples: &[T]) -> impl ExactSizeIterator<Item = f32>
where
    f32: FromSample<T>,
{
    samples.iter().map(|&sample| f32::from_sample(sample))
}

/// Silences the samples, and gives a function that fills their next frame.
fn spread<T: Sample + FromSample<f32>>(samples: &mut [T], channels: usize) -> impl FnMut(f32) {
    samples.fill(T::EQUILIBRIUM);
    let mut frames = samples.chunks_exact_mut(channels);
    move |sample| {
        if let Some(frame) = frames.next() {
            frame[..channels.min(FRONT_CHANNELS)].fill(T::from_sample(sample.clamp(-FULL_SCALE, FULL_SCALE)));
        }
    }
}

#[cfg(test)]
mod tests {
    use SampleFormat as F;

    use super::*;

    #[test]
    fn every_sample_format_carries_sound_both_ways_and_clips_rather_than_wraps() {
        let formats =
            [F::I8, F::I16, F::I24, F::I32, F::I64, F::U8, F::U16, F::U24, F::U32, F::U64, F::F32, F::F64];
        for (format, channels) in formats.into_iter().flat_map(|format| [1, 2, 6].map(|n| (format, n))) {
            let mut heard: Vec<f32> = Vec::new();
            with_sample_type!(format, T => {
                let mut samples = vec![T::from_sample(0.3_f32); 5 * channels];
                [0.5, -0.25, 1.5, -1.5].into_iter().for_each(spread(&mut samples, channels));
                heard.extend(floats(&samples));
            });
            assert_eq!(heard.len(), 5 * channels);
            for (index, heard) in heard.iter().enumerate() {
                let played = [0.5, -0.25, 1.0, -1.0, 0.0][index / channels];
                let share = f32::from(index % channels < FRONT_CHANNELS);
                assert!(
                    (heard - share * played).abs() < 0.01,
                    "{format} in {channels}: {heard} for {played}"
                );
            }
        }
    }
}
