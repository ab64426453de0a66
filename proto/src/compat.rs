//! Released names that have successors.

use std::time::Duration;

use quinn::Connection;

use crate::Version;
use crate::control::{ToCoordinator, ToNode};
use crate::net::{Receiver, Sender, StreamError, stream};

/// The released name of [`REQUEST_TIMEOUT`](crate::net::http::REQUEST_TIMEOUT).
pub const PATIENCE: Duration = crate::net::http::REQUEST_TIMEOUT;

/// Opens a node's end of a stream of protocol 1. [`open_stream`](crate::net::open_stream) speaks any.
pub async fn open_control(
    connection: &Connection,
) -> Result<(Sender<ToCoordinator>, Receiver<ToNode>), StreamError> {
    stream::open(connection, Version::V1).await
}

/// Accepts the coordinator's end of a stream of protocol 1. [`accept_stream`](crate::net::accept_stream) speaks any.
pub async fn accept_control(
    connection: &Connection,
) -> Result<(Sender<ToNode>, Receiver<ToCoordinator>), StreamError> {
    stream::accept(connection, Version::V1).await
}
