//! Released types and methods that cannot grow, as adapters over their successors.

use std::net::SocketAddr;
use std::path::PathBuf;

use bytes::Bytes;
use proto::control::{ToCoordinator, ToNode};
use proto::message::CoordinatorMessage;
use proto::net::Socket;
use proto::{NodeId, PublicKey, Time, Version};

use crate::planner::Planner;
use crate::runtime::{PublicAddress, Server, ServerConfig, StartError, State};
use crate::{Connection, Coordinator, Output, Peer};

/// An [`Output`] of protocol 1.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Write a message to the connection's control stream.
    Send(Connection, ToNode),
    /// Pass on a link packet, as a datagram.
    Tunnel {
        /// The receiver's connection.
        to: Connection,
        /// The sender.
        from: NodeId,
        /// The packet, unread.
        packet: Bytes,
    },
    /// Deliver what was sent, then close. The coordinator has already forgotten the connection.
    Close(Connection),
}

impl Action {
    pub(crate) fn of(output: Output) -> Option<Self> {
        match output {
            Output::Send(to, CoordinatorMessage::V1(message)) => Some(Self::Send(to, message)),
            Output::Tunnel { to, from, packet } => Some(Self::Tunnel { to, from, packet }),
            Output::Close(connection) => Some(Self::Close(connection)),
            _ => None,
        }
    }
}

impl Coordinator {
    /// [`handle_peer`](Self::handle_peer) for a connection of protocol 1.
    pub fn handle_connected(
        &mut self,
        now: Time,
        connection: Connection,
        key: PublicKey,
        address: SocketAddr,
    ) {
        self.handle_peer(now, connection, Peer::new(key, address, Version::V1));
    }

    /// [`handle_node_message`](Self::handle_node_message) for protocol 1.
    pub fn handle_message(&mut self, now: Time, connection: Connection, message: ToCoordinator) {
        self.handle_node_message(now, connection, message.into());
    }

    /// The next [`poll_output`](Self::poll_output) that protocol 1 has.
    pub fn poll_action(&mut self) -> Option<Action> {
        std::iter::from_fn(|| self.poll_output()).find_map(Action::of)
    }
}

/// The part of a [`ServerConfig`] that can be written as a literal.
#[derive(Clone)]
pub struct Options {
    /// How overlays are planned.
    pub planner: Planner,
    /// What invites list. If there are none, they get the best address of this host.
    pub public_addresses: Vec<PublicAddress>,
    /// A file to keep the default room's invite in.
    pub invite_file: Option<PathBuf>,
    /// Where to serve the metrics, the live page and its API.
    pub http: Option<SocketAddr>,
    /// The URL of a Redis through which to share rooms.
    pub redis: Option<String>,
    /// The most rooms at a time.
    pub max_rooms: usize,
    /// The most connections at a time.
    pub max_connections: usize,
}

impl Default for Options {
    fn default() -> Self {
        let ServerConfig {
            planner,
            public_addresses,
            invite_file,
            http,
            redis,
            max_rooms,
            max_connections,
            ..
        } = ServerConfig::default();
        Self { planner, public_addresses, invite_file, http, redis, max_rooms, max_connections }
    }
}

impl Server {
    /// [`open`](Self::open) with [`Options`].
    pub async fn start(options: Options, state: State, socket: Socket) -> Result<Self, StartError> {
        let Options { planner, public_addresses, invite_file, http, redis, max_rooms, max_connections } =
            options;
        let config = ServerConfig {
            planner,
            public_addresses,
            invite_file,
            http,
            redis,
            max_rooms,
            max_connections,
            ..ServerConfig::default()
        };
        Self::open(config, state, socket).await
    }
}
