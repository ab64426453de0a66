//! What crosses the wire in a turnwise call.
//!
//! [`control`], [`plan`] and [`packet`] are protocol 1, and never change. What is added goes into [`message`], or
//! into a packet's [extensions](packet::Extension). QUIC, TLS and HTTP are in `net`, a default feature.

pub mod audio;
mod codec;
#[cfg(feature = "net")]
mod compat;
pub mod control;
mod display_name;
#[cfg(test)]
mod golden;
pub mod history;
mod id;
pub mod invite;
pub mod limits;
pub mod meeting;
pub mod message;
mod name;
#[cfg(feature = "net")]
pub mod net;
pub mod packet;
pub mod plan;
mod quota;
pub mod relay;
mod time;
mod units;
mod version;

pub use codec::{DecodeError, decode, encode};
pub use display_name::{DisplayName, DisplayNameError};
pub use id::{NodeId, PublicKey, SealingKey};
pub use name::{Name, NameError};
pub use quota::Quota;
pub use time::{Span, Time};
pub use units::{Bitrate, Share};
pub use version::Version;
