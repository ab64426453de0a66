//! Why a call did not start, or did not end well.

use std::io;

use proto::control::Refusal;
use proto::meeting::Dismissal;
use proto::net::{BindError, DialError, StreamError};

/// Why a call did not start, or did not end well.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The invite's host name has no address.
    #[error("cannot find the coordinator {0}: {1}; check the network, or ask for a new invite")]
    UnknownHost(String, io::Error),
    /// The look-up of its host name got no answer.
    #[error("cannot find the coordinator {0}: no DNS server answers; check this machine's network")]
    DnsSilent(String),
    /// This machine refuses to send there.
    #[error(
        "this machine cannot send to {0}: {1}; check its network, its firewall, and that its MTU is 1280 or more"
    )]
    CannotSend(String, io::Error),
    /// UDP gave nothing, and the proxy at this address no tunnel.
    #[error(
        "cannot reach the coordinator by UDP, nor through the proxy {0}: {1}; check HTTPS_PROXY, and that the proxy allows the coordinator's port"
    )]
    Proxy(String, proto::net::tcp::ConnectError),
    /// No connection came of dialling it.
    #[error("cannot reach the coordinator at {0}: {1}; check that it runs and that its port is open")]
    Unreachable(String, DialError),
    /// It has as many nodes as it may.
    #[error("the coordinator at {0} is full; try again later, or have its --max-connections raised")]
    CoordinatorFull(String),
    /// Whoever answers there is not who the invite names.
    #[error("the coordinator at {0} does not have the key in the invite; ask for a new invite")]
    FalseCoordinator(String),
    /// The coordinators that answer all point to one that does not.
    #[error("the coordinator that holds this room does not answer; try again in a minute")]
    RoomElsewhere,
    /// The coordinator would not let the node in, or put it out.
    #[error(transparent)]
    Refused(Refusal),
    /// A host would not let the node in, put it out, or ended the call.
    #[error(transparent)]
    Dismissed(Dismissal),
    /// The two do not understand each other.
    #[error(transparent)]
    Protocol(#[from] StreamError),
    /// The socket cannot be opened.
    #[error(transparent)]
    Bind(#[from] BindError),
    /// Another call on the same socket has the key.
    #[error("another call on this socket has the same key; give each call an identity of its own")]
    KeyInUse,
    /// A regional relay was given an invite to a room, or another coordinator's.
    #[error("this is no invite for a relay; make one with `turnwise invite --relay`")]
    NotForRelays,
    /// The socket, the loudspeaker or a file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::ByHost(dismissal) => Self::Dismissed(dismissal),
            refusal => Self::Refused(refusal),
        }
    }
}
