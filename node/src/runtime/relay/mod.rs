//! A regional relay: one process on one port, which runs a relay's node in each room that a coordinator asks for.

mod enrolments;
mod handle;
mod metrics;
mod rooms;

use std::time::Duration;

use proto::invite::Invite;
use proto::{Name, relay};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::{info, warn};

pub use self::handle::{GuestSlot, RelayHandle, RelayStatus};
pub use self::metrics::serve_relay_metrics;
use super::{Error, SharedSocket};

/// What an operator chooses for a [`Relay`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RelayConfig {
    /// An invite for relays. It enrols with each coordinator that this lists.
    pub invite: Invite,
    /// What operators and rosters call it.
    pub name: Name,
    /// The most rooms at a time.
    pub max_rooms: usize,
    /// The URL at which a gateway beside it takes guests, if there is one.
    pub gateway: Option<String>,
    /// The most guests that this takes at a time.
    pub max_guests: usize,
    /// The longest that draining may take.
    pub drain_timeout: Duration,
}

impl RelayConfig {
    /// The default for [`max_rooms`](Self::max_rooms): about what one core carries.
    pub const MAX_ROOMS: usize = 200;
    /// The default for [`max_guests`](Self::max_guests).
    pub const MAX_GUESTS: usize = 100;

    /// A relay that takes no guests, and drains for an hour at most.
    pub fn new(invite: Invite, name: Name) -> Self {
        let (max_rooms, max_guests, drain_timeout) =
            (Self::MAX_ROOMS, Self::MAX_GUESTS, Duration::from_secs(3600));
        Self { invite, name, max_rooms, gateway: None, max_guests, drain_timeout }
    }
}

/// A regional relay. Take a [`handle`](Self::handle) to watch or drain it, then [`run`](Self::run) it.
///
/// ```no_run
/// use turnwise_node::runtime::{Relay, RelayConfig, SharedSocket};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let config = RelayConfig::new(std::env::var("TURNWISE_INVITE")?.parse()?, "frankfurt".parse()?);
/// Relay::new(config, SharedSocket::bind("[::]:7400".parse()?)?).run().await?;
/// # Ok(())
/// # }
/// ```
pub struct Relay {
    config: RelayConfig,
    socket: SharedSocket,
    handle: RelayHandle,
}

impl Relay {
    /// One on this socket, which guests' nodes may share.
    pub fn new(config: RelayConfig, socket: SharedSocket) -> Self {
        let mut load = relay::Load::default();
        load.max_rooms = config.max_rooms;
        load.max_guests = if config.gateway.is_some() { config.max_guests } else { 0 };
        Self { config, socket, handle: RelayHandle::new(load) }
    }

    /// A way to watch and steer it.
    pub fn handle(&self) -> RelayHandle {
        self.handle.clone()
    }

    /// Serves until it has drained, or a coordinator refuses its invite.
    pub async fn run(self) -> Result<(), Error> {
        let Self { config, socket, handle } = self;
        let ((offers, mut offered), mut enrolments) = (mpsc::unbounded_channel(), JoinSet::new());
        for address in &config.invite.coordinators {
            let one = Invite { coordinators: vec![address.clone()], ..config.invite.clone() };
            let mut offer = relay::Enrolment::new(one.token.clone(), config.name.clone());
            offer.gateway.clone_from(&config.gateway);
            enrolments.spawn(enrolments::keep(socket.clone(), one, offer, handle.clone(), offers.clone()));
        }
        let mut rooms = JoinSet::new();
        let serve = async {
            while let Some((room, name, token)) = offered.recv().await {
                while rooms.try_join_next().is_some() {}
                let invite = Invite { room, token, ..config.invite.clone() };
                handle.take_room().map(|slot| rooms.spawn(rooms::serve(socket.clone(), invite, name, slot)));
            }
        };
        let drain = async {
            handle.until(|status| status.load.draining).await;
            let relay::Load { rooms, guests, .. } = handle.status().load;
            info!(rooms, guests, "draining");
            let is_empty = handle.until(|status| status.load.rooms + status.load.guests == 0);
            match timeout(config.drain_timeout, is_empty).await {
                Ok(()) => info!("drained"),
                Err(_) => warn!(
                    rooms = handle.status().load.rooms,
                    guests = handle.status().load.guests,
                    "not drained in time"
                ),
            }
        };
        tokio::select! {
            () = serve => Ok(()),
            () = drain => Ok(()),
            Some(Ok(refusal)) = enrolments.join_next() => Err(refusal),
        }
    }
}
