//! A node on a real network: [`Call`] gives a [`Node`](crate::Node) sockets, sound, a clock and files.

mod call;
mod check;
mod clock;
mod config;
mod credentials;
mod driver;
mod error;
mod metrics;
mod net;
mod observers;
mod recording;
mod relay;
mod sound;

pub use call::{Call, Remote};
pub use check::check_sound;
pub use config::CallConfig;
pub use error::Error;
pub use metrics::serve_node_metrics;
pub use net::SharedSocket;
pub use relay::{GuestSlot, Relay, RelayConfig, RelayHandle, RelayStatus, serve_relay_metrics};
