//! The only place that knows tokio, quinn, files and sound cards.

mod audience;
mod audio_file;
mod call;
mod check;
mod cleanup;
mod device;
mod driver;
mod error;
mod keep;
mod metrics;
mod net;
mod resample;
mod sound;
mod spool;
mod stream;
mod wav;

pub use crate::Cleanup;
pub use audio_file::{
    AUDIO_EXTENSIONS, AudioFile, AudioFileError, decode_audio, encode_audio, panic_is_contained, read_audio,
};
pub use call::{Call, Options, Remote};
pub use check::check_sound;
pub use device::{
    DeviceChoice, DeviceConfig, DeviceEntry, DeviceError, Direction, device_loudspeaker, device_microphone,
    list_devices, open_loudspeaker, open_microphone,
};
pub use error::Error;
pub use metrics::serve_metrics;
pub use sound::{Feed, Loudspeaker, Microphone, Sound, Stage};
pub use stream::{file_microphone, pipe_loudspeaker, pipe_microphone, wav_loudspeaker};
