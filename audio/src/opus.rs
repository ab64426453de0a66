//! libopus for 48 kHz mono speech.
//!
//! libopus keeps each codec in one flat block that holds no pointer into itself and none to the heap.
//! The blocks here belong to Rust, so they move between threads, clone and drop like any other value.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::ptr;

use opusic_sys as sys;
use proto::audio::{FRAME_SAMPLES, SAMPLE_RATE};
use proto::limits::OPUS_BYTES;

const RATE: c_int = SAMPLE_RATE as c_int;
const MONO: c_int = 1;
/// The most sound that a packet can hold: 120 ms.
pub(crate) const MAX_PACKET_SAMPLES: usize = 5760;

/// Why a packet could not be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpusError {
    /// It is damaged, or something else.
    #[error("the bytes are not an Opus packet")]
    Malformed,
    /// It does not fit the buffer.
    #[error("the Opus packet holds more sound than was expected")]
    TooLong,
}

/// Memory for one of libopus's opaque structs, aligned as `malloc` would align it.
#[derive(Clone)]
struct State(Box<[Aligned]>);

/// `MaybeUninit`, because C leaves padding undefined and stores pointers to its constant tables.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Aligned(std::mem::MaybeUninit<[u8; 16]>);

impl State {
    fn zeroed(bytes: c_int) -> Self {
        let chunks = (bytes as usize).div_ceil(size_of::<Aligned>());
        Self(vec![Aligned(std::mem::MaybeUninit::zeroed()); chunks].into())
    }

    fn as_ptr<T>(&mut self) -> *mut T {
        self.0.as_mut_ptr().cast()
    }
}

/// A slice's length for C. Understating it is always safe.
fn length<T>(slice: &[T]) -> c_int {
    slice.len().try_into().unwrap_or(c_int::MAX)
}

/// Turns frames of speech into packets. Each setter clamps its value to what libopus takes.
pub struct Encoder {
    state: State,
    lookahead: usize,
}

impl Default for Encoder {
    /// One for speech.
    fn default() -> Self {
        // The application for calls would filter the lowest notes of a voice out.
        let mut encoder = Self::for_application(sys::OPUS_APPLICATION_AUDIO);
        encoder.set(sys::OPUS_SET_SIGNAL_REQUEST, sys::OPUS_SIGNAL_VOICE);
        // Frames then lean less on those before, so the sound recovers sooner from a gap.
        encoder.set(sys::OPUS_SET_PACKET_LOSS_PERC_REQUEST, 5);
        encoder
    }
}

impl Encoder {
    /// One that keeps the whole band, and favours no part of it.
    pub fn for_music() -> Self {
        let mut encoder = Self::for_application(sys::OPUS_APPLICATION_AUDIO);
        encoder.set(sys::OPUS_SET_SIGNAL_REQUEST, sys::OPUS_SIGNAL_MUSIC);
        encoder
    }

    /// One without the speech coder, which takes a third of the time and needs more bits.
    pub(crate) fn transform_only() -> Self {
        Self::for_application(sys::OPUS_APPLICATION_RESTRICTED_LOWDELAY)
    }

    fn for_application(application: c_int) -> Self {
        let mut lookahead: c_int = 0;
        // SAFETY: the block has the size that libopus asks for, and the request writes one `c_int`.
        let state = unsafe {
            let mut state = State::zeroed(sys::opus_encoder_get_size(MONO));
            let status = sys::opus_encoder_init(state.as_ptr(), RATE, MONO, application);
            assert_eq!(status, sys::OPUS_OK, "libopus encodes 48 kHz mono");
            sys::opus_encoder_ctl(state.as_ptr(), sys::OPUS_GET_LOOKAHEAD_REQUEST, &raw mut lookahead);
            state
        };
        Self { state, lookahead: lookahead as usize }
    }

    /// Sets the mean rate of the packets.
    pub fn set_bitrate(&mut self, bits_per_second: u32) {
        self.set(sys::OPUS_SET_BITRATE_REQUEST, bits_per_second.clamp(500, 512_000) as c_int);
    }

    /// Whether to code only what lies under 8 kHz. The band widens again at the next quiet moment.
    pub fn set_wideband(&mut self, wideband: bool) {
        let band = if wideband { sys::OPUS_BANDWIDTH_WIDEBAND } else { sys::OPUS_BANDWIDTH_FULLBAND };
        self.set(sys::OPUS_SET_MAX_BANDWIDTH_REQUEST, band);
    }

    /// From 0, the cheapest, to 10, the best.
    pub(crate) fn set_complexity(&mut self, complexity: u8) {
        self.set(sys::OPUS_SET_COMPLEXITY_REQUEST, complexity.min(10).into());
    }

    /// By how many samples the decoded sound lags behind the sound that went in.
    pub(crate) fn lookahead(&self) -> usize {
        self.lookahead
    }

    /// The packet for the next frame.
    pub fn encode(&mut self, frame: &[f32; FRAME_SAMPLES]) -> Vec<u8> {
        let mut packet = [0; OPUS_BYTES];
        // SAFETY: the state is initialized, and each buffer goes with its own length.
        let bytes = unsafe {
            let room = length(&packet);
            sys::opus_encode_float(
                self.state.as_ptr(),
                frame.as_ptr(),
                length(frame),
                packet.as_mut_ptr(),
                room,
            )
        };
        packet[..usize::try_from(bytes).expect("libopus encodes any 20 ms frame")].to_vec()
    }

    fn set(&mut self, request: c_int, value: c_int) {
        // SAFETY: the state is initialized, and every caller's request takes one `c_int`.
        let status = unsafe { sys::opus_encoder_ctl(self.state.as_ptr(), request, value) };
        debug_assert_eq!(status, sys::OPUS_OK, "libopus refused {value} for request {request}");
    }
}

/// Turns one speaker's packets, in order, into sound, and fills in for those that are missing.
#[derive(Clone)]
pub struct Decoder {
    state: State,
    channels: c_int,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new(false)
    }
}

impl Decoder {
    /// In stereo, the two channels are interleaved, and samples are counted for one of them.
    pub(crate) fn new(is_stereo: bool) -> Self {
        let channels = MONO + c_int::from(is_stereo);
        // SAFETY: the block has the size that libopus asks for.
        unsafe {
            let mut state = State::zeroed(sys::opus_decoder_get_size(channels));
            let status = sys::opus_decoder_init(state.as_ptr(), RATE, channels);
            assert_eq!(status, sys::OPUS_OK, "libopus decodes 48 kHz");
            // Intensity stereo may invert a band, which would then cancel in a mix of the two (RFC 8251, section 10).
            sys::opus_decoder_ctl(state.as_ptr(), sys::OPUS_SET_PHASE_INVERSION_DISABLED_REQUEST, 1);
            Self { state, channels }
        }
    }

    /// From 0, the default, to 10. Concealment is neural from 5 up.
    pub fn set_complexity(&mut self, complexity: u8) {
        let complexity = c_int::from(complexity.min(10));
        // SAFETY: the state is initialized, and the request takes one `c_int`.
        unsafe { sys::opus_decoder_ctl(self.state.as_ptr(), sys::OPUS_SET_COMPLEXITY_REQUEST, complexity) };
    }

    /// Decodes a packet into the start of `out`, and says how many samples it held.
    pub fn decode(&mut self, packet: &[u8], out: &mut [f32]) -> Result<usize, OpusError> {
        if packet.is_empty() {
            // libopus would take it for a loss.
            return Err(OpusError::Malformed);
        }
        self.run(Some(packet), out)
    }

    /// Continues the sound so far in place of a lost packet, for all of `out`: a multiple of 2.5 ms.
    pub fn conceal(&mut self, out: &mut [f32]) {
        if self.run(None, out).is_err() {
            out.fill(0.0);
        }
    }

    fn run(&mut self, packet: Option<&[u8]>, out: &mut [f32]) -> Result<usize, OpusError> {
        let (bytes, count) = packet.map_or((ptr::null(), 0), |packet| (packet.as_ptr(), length(packet)));
        // SAFETY: the state is initialized, each buffer goes with its own length, and null means a loss.
        let samples = unsafe {
            let room = length(out) / self.channels;
            sys::opus_decode_float(self.state.as_ptr(), bytes, count, out.as_mut_ptr(), room, 0)
        };
        match samples {
            0.. => Ok(samples as usize),
            sys::OPUS_BUFFER_TOO_SMALL => Err(OpusError::TooLong),
            _ => Err(OpusError::Malformed),
        }
    }
}

#[cfg(test)]
mod tests;
