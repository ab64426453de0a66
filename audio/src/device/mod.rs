//! Sound cards as a microphone and a loudspeaker.
//!
//! ```text
//! card -> callback -> ring -> capture's thread -> node -> playback -> ring -> callback -> card
//! ```
//!
//! A callback only converts samples and touches its ring and some atomics: it never locks or allocates.
//! Opening a card can block for seconds, so each direction has a supervisor, a thread that opens its card,
//! watches it, and hands over a new ring whenever it has had to open another.

#[cfg(not(feature = "devices"))]
mod absent;
#[cfg(all(feature = "devices", target_os = "linux"))]
mod alsa_default;
#[cfg(feature = "devices")]
mod capture;
#[cfg(feature = "devices")]
mod card;
#[cfg(feature = "devices")]
mod catalog;
#[cfg(feature = "devices")]
mod downmix;
#[cfg(feature = "devices")]
mod health;
#[cfg(feature = "devices")]
mod playback;
#[cfg(all(feature = "devices", target_os = "linux"))]
mod pulse;
#[cfg(feature = "devices")]
mod supervisor;

use std::num::NonZeroU16;
use std::{fmt, io};

use proto::Span;
use proto::audio::BLOCK;

#[cfg(not(feature = "devices"))]
pub use self::absent::{list_devices, open_loudspeaker, open_microphone};
#[cfg(feature = "devices")]
pub use self::{capture::open_microphone, catalog::list_devices, playback::open_loudspeaker};

/// Which way sound goes through a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// A microphone.
    Input,
    /// A loudspeaker.
    Output,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Input => "microphone",
            Self::Output => "loudspeaker",
        })
    }
}

/// Which device to use, and how. The default is the system's own device, as it prefers to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeviceConfig {
    /// Its id, its name or a part of either; none for the system's default.
    pub name: Option<String>,
    /// How much sound it should move at a time. It gets the nearest that it can do.
    pub period: Span,
    /// The sample rate to ask for, if it has that one, in place of the one that it prefers.
    pub rate: Option<u32>,
    /// The only channel of a microphone to listen to, counting from 1.
    pub channel: Option<NonZeroU16>,
}

impl Default for DeviceConfig {
    fn default() -> Self {
        Self { name: None, period: BLOCK, rate: None, channel: None }
    }
}

/// A line of the list of devices. Its texts hold no control characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceEntry {
    /// What the system knows it by.
    pub id: String,
    /// What people know it by.
    pub name: String,
    /// Whether it is used when none is named.
    pub is_default: bool,
    /// The rate, channels and sample format that it prefers; none while another program holds it.
    pub format: Option<String>,
}

/// Why a device cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// The `devices` feature is off.
    #[error(
        "this build has no sound devices; give --input and --output a file, \"-\" or \"none\", \
         or build with the \"devices\" feature"
    )]
    NotBuilt,
    /// No device has that in its name. The list is of those that there are.
    #[error("{1:?} is no {0} and no audio file; {choices}", choices = choices(.2))]
    Unknown(Direction, String, Vec<String>),
    /// Several have. The list is of those.
    #[error("{1:?} fits more than one {0}; {choices}", choices = choices(.2))]
    Ambiguous(Direction, String, Vec<String>),
    /// The device of that name is there, and does not work.
    #[error("cannot use the {0} {1:?}: {2}; `turnwise devices` lists the others")]
    Unusable(Direction, String, String),
    /// The microphone of that name has so many channels, and not the one that was asked for.
    #[error("the microphone {0:?} has no channel {2}; choose from 1 to {1}")]
    NoChannel(String, u16, NonZeroU16),
    /// The system would not start a thread.
    #[error("cannot start a thread for the sound device: {0}")]
    Thread(#[from] io::Error),
}

fn choices(names: &[String]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("{name:?}")).collect();
    if names.is_empty() {
        "this machine has none, so give a file, \"-\" or \"none\"".into()
    } else {
        format!("choose from {}", quoted.join(", "))
    }
}
