//! Sound in and out: devices, files, pipes, resampling and Opus. It knows nothing of calls.
//!
//! All sound is 48 kHz mono, in [blocks](proto::audio::Block) of 10 ms. Every source is a [`Microphone`], and
//! every sink a [`Loudspeaker`].
//!
//! ```
//! use turnwise_audio::{decode_audio, encode_audio};
//!
//! let second = vec![0; 48_000];
//! let file = encode_audio(&second, proto::Bitrate::kbps(32));
//! assert_eq!(decode_audio(&file)?.len(), second.len());
//! # Ok::<(), turnwise_audio::AudioFileError>(())
//! ```

mod device;
mod file;
mod io;
pub mod opus;
pub mod owner_only;
mod resample;
mod stream;
pub mod wav;
mod writer;

pub use device::{
    DeviceConfig, DeviceEntry, DeviceError, Direction, list_devices, open_loudspeaker, open_microphone,
};
pub use file::{
    AudioFile, AudioFileError, decode_audio, encode_audio, has_audio_extension, panic_is_contained,
    read_audio,
};
pub use io::{Captured, Feed, Loudspeaker, Microphone};
pub use stream::{
    callback_loudspeaker, callback_microphone, file_microphone, null_loudspeaker, pipe_loudspeaker,
    pipe_microphone, wav_loudspeaker,
};
pub use writer::BackgroundWriter;
