//! What crosses the wire in a turnwise call.
//!
//! A node and its coordinator exchange [`message`]s, and two nodes [`packet`]s. QUIC, TLS and HTTP are in `net`, a
//! default feature.

pub mod audio;
mod codec;
pub mod control;
mod display_name;
#[cfg(test)]
mod golden;
pub mod history;
mod id;
pub mod invite;
pub mod limits;
pub mod meeting;
mod member;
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

pub use codec::{DecodeError, decode, encode};
pub use display_name::DisplayName;
pub use id::{NodeId, PublicKey, SealingKey};
pub use name::{Name, NameError};
pub use quota::Quota;
pub use time::{Span, Time};
pub use units::{Bitrate, Share};
