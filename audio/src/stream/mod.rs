//! Microphones and loudspeakers with no clock of their own: files, pipes and callbacks.

mod pacing;
mod sink;
mod source;

pub use sink::{callback_loudspeaker, null_loudspeaker, pipe_loudspeaker, wav_loudspeaker};
pub use source::{callback_microphone, file_microphone, pipe_microphone};
