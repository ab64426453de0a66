//! Coordinators with one key share their rooms through leases in Redis.
//!
//! A coordinator opens a room only with its lease, and renews its leases every second. While Redis is away it
//! keeps the rooms that it has and opens none. If it alone is cut off, another may open the same room; when it
//! then finds the lease taken, it sends that room's nodes to look for the new holder.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use data_encoding::HEXLOWER;
use proto::control::Refusal;
use proto::{Name, PublicKey};
use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, RedisError, cmd};
use tokio::time::Instant;
use tracing::{info, warn};

use super::driver::Driver;
use super::redis_url::RedisUrl;
use super::state::random;
use crate::bans::{BanList, Removal};
use crate::meeting_policy::{KEPT, Policy};
use crate::token::Ban;

/// A dead coordinator's leases run out before its nodes notice that it has gone.
const LEASE: Duration = Duration::from_secs(3);
const RENEWAL: Duration = Duration::from_secs(1);

/// Gives each lease that is free, or already the holder's, a new life; and answers which it holds.
const CLAIM: &str = "
    local held = {}
    for index, lease in ipairs(KEYS) do
        held[index] = (redis.call('GET', lease) or ARGV[1]) == ARGV[1] and 1 or 0
        if held[index] == 1 then redis.call('SET', lease, ARGV[1], 'PX', ARGV[2]) end
    end
    return held";

/// Stores a meeting's policy, or deletes it, unless another holds the room's lease.
const STORE: &str = "
    if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return end
    if ARGV[2] == '' then redis.call('DEL', KEYS[2]) else redis.call('SET', KEYS[2], ARGV[2], 'EX', ARGV[3]) end";

/// Why a coordinator cannot share rooms. It never shows the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum LeaseError {
    /// The URL cannot be read.
    #[error(
        "--redis is not a URL that can be used; write redis://[:PASSWORD@]HOST[:PORT], unix://PATH or \
         redis+sentinel://[:PASSWORD@]HOST[:PORT],../MASTER, with rediss for TLS"
    )]
    Url,
    /// Redis does not answer, or refuses.
    #[error("cannot use Redis at {0}: {1}; start it, or check --redis")]
    Unusable(String, RedisError),
}

pub(super) struct Leases {
    url: RedisUrl,
    /// None from a failure until [`Self::maintain`] has connected again. With it goes the time from which rooms may
    /// open: a Redis that is back may be empty, and the holders must first write their leases again.
    connection: Mutex<Option<(MultiplexedConnection, Instant)>>,
    /// Keeps coordinators with other keys apart.
    prefix: String,
    /// New at every start.
    holder: String,
}

impl Leases {
    pub(super) async fn connect(url: &str, key: PublicKey) -> Result<Self, LeaseError> {
        let leases = Self {
            url: RedisUrl::parse(url).ok_or(LeaseError::Url)?,
            connection: Mutex::new(None),
            prefix: format!("turnwise:{}", HEXLOWER.encode(&key.0[..8])),
            holder: HEXLOWER.encode(&random::<8>()),
        };
        let address = leases.url.to_string();
        leases.reconnect(Duration::ZERO).await.map_err(|cause| LeaseError::Unusable(address, cause))?;
        Ok(leases)
    }

    pub(super) fn is_up(&self) -> bool {
        self.connection().is_some()
    }

    /// If this coordinator may open the room, the policy that its last holder left.
    pub(super) async fn acquire(&self, room: &Name) -> Option<Policy> {
        let settled = self.connection().as_ref().is_some_and(|&(_, from)| Instant::now() >= from);
        if !settled || self.ask::<Vec<bool>>(&self.claim(std::slice::from_ref(room), LEASE)).await? != [true]
        {
            return None;
        }
        let stored: Option<String> = self.ask(cmd("GET").arg(self.key("meeting", room))).await?;
        Some(stored.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default())
    }

    /// Lets the others have these rooms at once.
    pub(super) async fn release(&self, rooms: &[Name]) {
        self.ask::<()>(&self.claim(rooms, Duration::from_millis(1))).await;
    }

    /// Renews the leases and shares the bans and the meetings, for ever.
    pub(super) async fn maintain(&self, driver: &Arc<Driver>) {
        let (mut shared_bans, mut shared_policies, mut unsaved) =
            (Default::default(), BTreeMap::new(), driver.unsaved());
        loop {
            if !self.is_up() && self.reconnect(LEASE).await.is_ok() {
                info!("Redis is back");
                shared_policies.values_mut().for_each(|policy| *policy = Policy::default());
            }
            self.renew(driver).await;
            self.share_bans(driver, &mut shared_bans).await;
            self.share_policies(driver, &mut shared_policies).await;
            tokio::time::sleep(RENEWAL / 10).await;
            tokio::time::timeout(RENEWAL * 9 / 10, unsaved.changed()).await.ok();
        }
    }

    async fn renew(&self, driver: &Driver) {
        let rooms = driver.rooms();
        let held: Vec<bool> = self.ask(&self.claim(&rooms, LEASE)).await.unwrap_or_default();
        for (room, _) in rooms.iter().zip(held).filter(|(_, held)| !held) {
            driver.with(|coordinator, now| coordinator.close_room(now, room, &Refusal::Elsewhere));
        }
    }

    /// Merges the bans with the others'. Redis's sets only grow, so nothing is new if they have their `shared` sizes.
    async fn share_bans(&self, driver: &Arc<Driver>, shared: &mut ([usize; 2], BanList)) -> Option<()> {
        let [bans, removals] = ["bans", "removals"].map(|set| format!("{}:{set}", self.prefix));
        let sizes = [self.ask(cmd("SCARD").arg(&bans)).await?, self.ask(cmd("SCARD").arg(&removals)).await?];
        let changed = |ours: &BanList| (sizes, ours) != (shared.0, &shared.1);
        let mut ours =
            driver.with(|coordinator, _| changed(&coordinator.bans).then(|| coordinator.bans.clone()))?;

        let all_removals =
            self.unite(&removals, ours.records().iter().map(Removal::to_json).collect()).await?;
        let all_bans = self.unite(&bans, ours.in_force().iter().map(Ban::to_string).collect()).await?;
        let records = all_removals.iter().filter_map(|record| serde_json::from_str(record).ok());
        ours.merge(all_bans.iter().filter_map(|ban| Ban::from_hex(ban)), records);
        driver.with(|coordinator, _| coordinator.bans.merge(ours.in_force().clone(), ours.records().clone()));
        *shared = ([all_bans.len(), all_removals.len()], ours);
        let driver = driver.clone();
        tokio::spawn(async move {
            driver.save().await.unwrap_or_else(|cause| warn!(%cause, "the bans will not outlast a restart"));
        });
        Some(())
    }

    /// Stores each policy that is not as it was last `shared`.
    async fn share_policies(&self, driver: &Driver, shared: &mut BTreeMap<Name, Policy>) -> Option<()> {
        let ours = driver.with(|coordinator, _| coordinator.policies.all().clone());
        let ended = shared.keys().filter(|room| !ours.contains_key(room));
        for room in ours.keys().filter(|room| ours.get(room) != shared.get(room)).chain(ended) {
            let json = ours.get(room).map(|policy| serde_json::to_string(policy).expect("it is plain data"));
            let keys = [self.key("room", room), self.key("meeting", room)];
            let values = (&self.holder, json.unwrap_or_default(), KEPT.as_secs() as u64);
            self.ask::<()>(cmd("EVAL").arg(STORE).arg(keys.len()).arg(&keys).arg(values)).await?;
        }
        *shared = ours;
        Some(())
    }

    fn key(&self, kind: &str, room: &Name) -> String {
        format!("{}:{kind}:{room}", self.prefix)
    }

    /// Adds to a set, and gives all of it.
    async fn unite(&self, set: &str, members: Vec<String>) -> Option<Vec<String>> {
        if !members.is_empty() {
            self.ask::<()>(cmd("SADD").arg(set).arg(members)).await?;
        }
        self.ask(cmd("SMEMBERS").arg(set)).await
    }

    fn claim(&self, rooms: &[Name], life: Duration) -> Cmd {
        let leases: Vec<_> = rooms.iter().map(|room| self.key("room", room)).collect();
        cmd("EVAL")
            .arg(CLAIM)
            .arg(leases.len())
            .arg(leases)
            .arg(&self.holder)
            .arg(life.as_millis() as u64)
            .take()
    }

    async fn ask<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let (mut connection, _) = self.connection().clone()?;
        let answer = command.query_async(&mut connection).await;
        if let Err(cause) = &answer
            && self.connection().take().is_some()
        {
            warn!(%cause, "lost Redis; calls go on, but no room can open until it is back");
        }
        answer.ok()
    }

    /// A Redis that is up may still refuse scripts or writes, so this tries what the leases need.
    async fn reconnect(&self, settling: Duration) -> Result<(), RedisError> {
        let mut connection = self.url.connect().await?;
        let own = self.holder.parse().expect("hex is a name");
        self.claim(&[own], Duration::from_millis(1)).exec_async(&mut connection).await?;
        *self.connection() = Some((connection, Instant::now() + settling));
        Ok(())
    }

    fn connection(&self) -> std::sync::MutexGuard<'_, Option<(MultiplexedConnection, Instant)>> {
        self.connection.lock().expect("nothing panics while holding it")
    }
}
