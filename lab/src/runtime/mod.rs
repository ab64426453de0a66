//! The only part of the lab that knows tokio and sockets.
//!
//! The demo and the testbed hold scenarios in real time, with real QUIC behind sockets that emulate the network:
//! the demo in one process, and the testbed with a process for each site. A load test emulates nothing.

mod demo;
mod firewall;
mod listen;
mod load;
mod real_time;
mod socket;
mod sound_card;
pub mod testbed;
mod visit;

use std::io;
use std::path::PathBuf;

use crate::files::{Room, Scenario};
pub use demo::{Progress, hold_demo};
pub use listen::ListeningServer;
pub use load::{Load, LoadPhase, LoadReport};
pub use visit::{Remark, host_visit};

/// Why a call in real time did not start, or broke off.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A site's socket.
    #[error("cannot open a site's UDP socket: {0}; check the limit on open files, and that the port is free")]
    Socket(io::Error),
    /// The coordinator's.
    #[error(transparent)]
    Bind(#[from] proto::net::BindError),
    /// The coordinator.
    #[error(transparent)]
    Coordinator(#[from] coordinator::runtime::StartError),
    /// A site's node.
    #[error("the node of {0:?} failed: {1}")]
    Node(String, node::runtime::Error),
    /// The folder that a testbed's containers share.
    #[error("cannot use {0:?}: {1}; start the testbed with `scripts/testbed up`")]
    Shared(PathBuf, io::Error),
    /// The scenario has noise or echo, and talkers who would take it for speech and never get their turn.
    #[error(
        "the talkers of {0} cannot tell [[noise]] or [[echo]] from speech; remove those rules, or hold the \
         scenario with `turnwise lab run` or a plain `turnwise demo`"
    )]
    NoisyRooms(&'static str),
    /// A name that the testbed does not know.
    #[error("there is no site {0:?}; the sites are {1}")]
    UnknownSite(String, String),
}

/// Refuses a scenario with noise or echo, on behalf of this command.
pub fn require_silent_rooms(scenario: &Scenario, command: &'static str) -> Result<(), Error> {
    let is_silent = scenario.rooms.iter().all(|room| *room == Room::default());
    if is_silent { Ok(()) } else { Err(Error::NoisyRooms(command)) }
}
