//! A participant in a turnwise call. [`Node`] is its logic, and [`runtime`] gives it sockets and sound.
//!
//! A frame of speech moves one way, and the modules are named for its stops:
//!
//! ```text
//! microphone -> cleanup -> voice -> route -> link -> wire
//! wire -> link -> route -> playout -> mix -> loudspeaker
//!                             ^ equalize
//! ```

mod cleanup;
mod equalize;
mod frame;
mod interface;
mod limiter;
mod link;
mod metronome;
mod mix;
mod node;
mod opus;
mod playout;
mod room;
mod route;
pub mod runtime;
mod settings;
mod sound_check;
mod status;
mod voice;

pub use cleanup::{Advice, Cleanup};
pub use interface::{Action, Command, Event, Latency, Path};
pub use node::Node;
pub use playout::Playout;
pub use settings::{Equalize, Input, Repair, SecondPath, Settings, UnknownChoice};
pub use sound_check::{SoundCheck, SoundReport};
pub use status::{FrameCounts, Heard, LinkStatus, PeerStatus, Sentence, Status, Traffic};
