//! The fallback for networks that block UDP: QUIC packets as the messages of a WebSocket, over TLS and TCP.
//!
//! The QUIC inside is the same as on UDP, so its own TLS proves both keys. The outer TLS is there only to pass
//! firewalls: its certificate is not checked, and a proxy that opens it reads nothing.

mod client;
mod datagrams;
mod server;
mod tls;
pub mod websocket;

pub use client::{ConnectError, Proxy, connect};
pub use datagrams::{Carrier, DatagramSocket};
pub use server::{Client, Site, bind, serve};
pub use tls::{crypto_provider, self_signed};

/// Where a coordinator takes nodes' WebSockets.
pub const PATH: &str = "/turnwise/quic";
