//! The turnwise coordinator: rooms, overlay planning and silence histories.
//!
//! [`Coordinator`] is the logic, with no I/O and no clock. [`runtime`] puts it on a network.

mod bans;
mod counters;
mod machine;
mod meeting_policy;
mod outbox;
pub mod planner;
mod relays;
mod room;
pub mod runtime;
pub mod snapshot;
mod token;

pub use machine::{Coordinator, Settings};
pub use outbox::{Connection, Notice, Output};
pub use room::Peer;
use token::Ban;
pub use token::Secret;
