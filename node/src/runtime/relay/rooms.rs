//! A regional relay's stay in one room.

use std::pin::pin;
use std::time::{Duration, Instant};

use proto::Name;
use proto::control::Refusal;
use proto::invite::Invite;
use tracing::{debug, info};

use super::handle::RoomSlot;
use crate::runtime::{Call, CallConfig, Error, SharedSocket};
use crate::{Request, Settings};

/// How long it stays in a room where it has neither a coordinator nor a link.
const ABANDONED_AFTER: Duration = Duration::from_secs(30);

/// Ends when the coordinator sends it away.
pub(super) async fn serve(socket: SharedSocket, invite: Invite, name: Name, slot: RoomSlot) {
    let room = invite.room.clone();
    let mut config = CallConfig::new(invite, Settings::new(name));
    (config.settings.profile.relay, config.socket, config.tcp_fallback, config.quiet) =
        (true, Some(socket), false, true);
    debug!(room = room.as_str(), "joining");
    match hold(config, &slot).await {
        Ok(()) | Err(Error::Refused(Refusal::RoomClosed)) => debug!(room = room.as_str(), "left"),
        Err(cause) => info!(room = room.as_str(), %cause, "left"),
    }
}

async fn hold(config: CallConfig, RoomSlot(relay): &RoomSlot) -> Result<(), Error> {
    let call = Call::with_config(config)?;
    let (remote, mut statuses) = (call.remote(), call.snapshots());
    let (mut call, mut counted, mut attended) = (pin!(call.run()), 0, Instant::now());
    loop {
        tokio::select! {
            outcome = &mut call => return outcome.map(drop),
            Ok(()) = statuses.changed() => {}
        }
        let status = statuses.borrow_and_update();
        let forwarded = status.traffic.forwarded - std::mem::replace(&mut counted, status.traffic.forwarded);
        relay.status.send_modify(|status| status.forwarded += forwarded);
        if status.coordinated || status.peers.iter().any(|peer| peer.link.is_some()) {
            attended = Instant::now();
        }
        if attended.elapsed() > ABANDONED_AFTER {
            remote.request(Request::Leave);
        } else if relay.status().load.draining {
            remote.request(Request::Drain);
        }
    }
}
