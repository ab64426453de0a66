//! The configuration of a call.

use std::path::PathBuf;

use audio::{Loudspeaker, Microphone};
use proto::control::Token;
use proto::invite::Invite;
use proto::net::Identity;

use super::net::SharedSocket;
use crate::Settings;

/// All that a [`Call`](super::Call) is made from. Start with [`new`](Self::new), and set the fields that you need.
#[non_exhaustive]
pub struct CallConfig {
    /// The room, and the right to enter it.
    pub invite: Invite,
    /// Who the node is, and how it behaves.
    pub settings: Settings,
    /// The socket to use. By default the call has one of its own, on any free port.
    pub socket: Option<SharedSocket>,
    /// Whether to reach the coordinator over TCP where UDP is blocked, as it does by default.
    pub tcp_fallback: bool,
    /// The key to be known by. By default it is a new one.
    pub identity: Identity,
    /// The [pass](crate::Snapshot::pass) that this key was last given. It lets the node back into its meeting after
    /// the invite has ended.
    pub pass: Option<Token>,
    /// A folder to keep a key and a pass in, for each invite and name, in place of `identity` and `pass`. With them a node
    /// is the same member after a restart. If the folder cannot be used, the call goes on without.
    pub credentials: Option<PathBuf>,
    /// Where its speech comes from.
    pub microphone: Option<Microphone>,
    /// Where the mix goes.
    pub loudspeaker: Option<Box<dyn Loudspeaker>>,
    /// The folder to save the mix, each speaker's track and the chat in. The room is told.
    pub record: Option<PathBuf>,
    /// The folder to save each link's delays and losses in.
    pub trace: Option<PathBuf>,
    /// Whether to log nothing of who comes and goes, as one of many calls in a process should.
    pub quiet: bool,
    /// Whether to leave when the microphone's input ends.
    pub leave_at_end: bool,
}

impl CallConfig {
    /// A call with no sound in or out.
    pub fn new(invite: Invite, settings: Settings) -> Self {
        Self {
            invite,
            settings,
            socket: None,
            tcp_fallback: true,
            identity: Identity::random(),
            pass: None,
            credentials: None,
            microphone: None,
            loudspeaker: None,
            record: None,
            trace: None,
            quiet: false,
            leave_at_end: false,
        }
    }
}
