//! QUIC and TLS, set up alike for nodes and coordinators.
//!
//! An [`Endpoint`] is an [`Identity`] on a [`Socket`], which several may share. Both ends of a connection
//! prove a key: the dialler names the one that it expects, and the acceptor asks [`peer_key`] who came.
//! A control connection carries one stream ([`open_stream`], [`accept_stream`]) and [`tunnel`] datagrams;
//! a link carries only datagrams, most of them beside QUIC as [`media`].
//! Where UDP is blocked, [`tcp`] carries the same QUIC in a WebSocket.

mod acks;
pub mod admission;
#[cfg(target_os = "linux")]
mod batch;
mod divert;
mod endpoint;
pub mod http;
mod identity;
mod link;
pub mod media;
mod socket;
mod stream;
pub mod tcp;
#[cfg(test)]
mod tests;
mod transport;
pub mod tunnel;
mod udp;

pub use acks::ACK_DELAY;
pub use divert::divert;
pub use endpoint::{DialError, Endpoint, Purpose};
pub use identity::{Identity, peer_key};
pub use link::Link;
pub use socket::{BindError, Socket, bind, canonical, send_failure};
pub use stream::{Receiver, Sender, StreamError, accept_stream, open_stream};
pub use transport::{IDLE_TIMEOUT, KEEP_ALIVE, LINK_KEEP_ALIVE};
