//! Guests: people who join from a browser. [`open`] starts a coordinator that serves them, and
//! [`open_relay`] a regional relay.
//!
//! Each guest is a [`node::Node`] that runs here, so a room needs no second kind of member. Between that node and the
//! browser lies a WebRTC *leg*, over which Opus frames pass undecoded:
//!
//! ```text
//! page <-- WebSocket: signal --> session <--> node <--> the overlay
//! page <-- SRTP: leg ----------> session
//! ```

mod leg;
mod runtime;
mod signal;
mod view;

pub use runtime::{Acme, Certificate, Error, GatewayConfig, open, open_relay};
