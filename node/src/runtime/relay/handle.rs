//! What a relay's tasks, its gateway and its operator share: its status, and its places for rooms and guests.

use std::time::Duration;

use proto::PublicKey;
use proto::control::{Access, Refusal, Token};
use proto::relay::Load;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::time::timeout;

/// How long a guest waits for any coordinator to judge their token.
const CHECK_TIMEOUT: Duration = Duration::from_secs(3);
/// The most questions that wait to be asked.
const QUEUED_CHECKS: usize = 64;

/// A guest's token and key, and where the answer goes.
pub(super) type Check = (Token, PublicKey, mpsc::Sender<Result<Access, Refusal>>);

/// A regional relay as it stands.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct RelayStatus {
    /// Its rooms and guests, and its limits.
    pub load: Load,
    /// How many coordinators it is enrolled with.
    pub coordinators: usize,
    /// The frames that it has sent on, in all rooms so far.
    pub forwarded: u64,
}

/// Watches and steers a [`Relay`](super::Relay) from any thread.
#[derive(Clone, Debug)]
pub struct RelayHandle {
    pub(super) status: watch::Sender<RelayStatus>,
    pub(super) checks: broadcast::Sender<Check>,
}

/// One guest's place on a relay, until it is dropped.
#[derive(Debug)]
pub struct GuestSlot(RelayHandle);

/// The same for a room.
pub(super) struct RoomSlot(pub RelayHandle);

impl RelayHandle {
    pub(super) fn new(load: Load) -> Self {
        let status = watch::Sender::new(RelayStatus { load, ..RelayStatus::default() });
        Self { status, checks: broadcast::Sender::new(QUEUED_CHECKS) }
    }

    /// How it stands.
    pub fn status(&self) -> RelayStatus {
        *self.status.borrow()
    }

    /// Takes no more rooms or guests, has its rooms moved elsewhere, and ends when its guests have left.
    pub fn drain(&self) {
        self.status.send_modify(|status| status.load.draining = true);
    }

    /// What a guest's token opens, as the first coordinator to answer judges. None if none does.
    pub async fn check(&self, token: Token, key: PublicKey) -> Option<Result<Access, Refusal>> {
        let (answers, mut answer) = mpsc::channel(1);
        self.checks.send((token, key, answers)).ok()?;
        timeout(CHECK_TIMEOUT, answer.recv()).await.ok()?
    }

    /// A place for a guest, if there is one.
    pub fn take_guest(&self) -> Option<GuestSlot> {
        self.take(|load| load.takes_guests().then(|| load.guests += 1)).then(|| GuestSlot(self.clone()))
    }

    pub(super) fn take_room(&self) -> Option<RoomSlot> {
        self.take(|load| load.takes_rooms().then(|| load.rooms += 1)).then(|| RoomSlot(self.clone()))
    }

    fn take(&self, place: impl FnOnce(&mut Load) -> Option<()>) -> bool {
        self.status.send_if_modified(|status| place(&mut status.load).is_some())
    }

    pub(super) async fn until(&self, holds: impl FnMut(&RelayStatus) -> bool) {
        self.status.subscribe().wait_for(holds).await.ok();
    }
}

impl Drop for GuestSlot {
    fn drop(&mut self) {
        self.0.status.send_modify(|status| status.load.guests -= 1);
    }
}

impl Drop for RoomSlot {
    fn drop(&mut self) {
        self.0.status.send_modify(|status| status.load.rooms -= 1);
    }
}
