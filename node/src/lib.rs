//! A participant in a turnwise call. [`Node`] is its logic, and [`runtime`] gives it sockets and sound:
//! to join a call from your own program, start at [`runtime::Call`].
//!
//! A frame of speech moves one way, and the modules are named for its stops:
//!
//! ```text
//! microphone -> cleanup -> voice -> seal -> route -> link -> wire
//! wire -> link -> route -> seal -> playout -> mix -> loudspeaker
//!                                     ^ equalize
//! ```

mod block_clock;
mod chat;
mod chime;
mod cleanup;
pub mod diagnosis;
mod equalize;
mod fft;
mod frame;
mod interface;
mod limiter;
mod link;
mod mix;
mod node;
mod playout;
mod room;
mod route;
pub mod runtime;
mod seal;
mod settings;
mod sound_check;
mod status;
pub mod summary;
mod talk;
mod voice;

pub use chat::ChatMessage;
pub use cleanup::{Advice, Cleanup};
pub use interface::{EncodedFrame, Event, LastHop, Latency, Output, Path, Request, Session};
pub use node::Node;
pub use playout::Playout;
pub use seal::{Privacy, SafetyCode};
pub use settings::{
    Delivery, Equalize, Input, RateControl, Repair, Sealing, SecondPath, Settings, UnknownChoice,
};
pub use sound_check::{SoundCheck, SoundReport};
pub use status::{FrameCounts, Heard, LinkStatus, PeerDetails, PeerStatus, Sentence, Snapshot, Traffic};
pub use talk::{Collision, CollisionCounts};
