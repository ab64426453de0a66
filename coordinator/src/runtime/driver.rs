//! Drives the [`Coordinator`]: gives it a lock and a clock, and carries out its actions.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use prometheus::{Histogram, HistogramOpts};
use proto::invite::Invite;
use proto::message::CoordinatorMessage;
use proto::net::tunnel;
use proto::{Name, Span, Time};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::Instant;
use tracing::warn;

use super::inviter::wall_clock;
use super::webhook::WebhookSender;
use super::{Inviter, ServerConfig, State, StateError};
use crate::{Connection, Coordinator, Output, Settings};

/// The least time between two saves, so that a room full of raised hands does not wear the disk.
const SAVE_GAP: std::time::Duration = std::time::Duration::from_millis(100);

/// The way to one node. Dropping it ends the session, once the queue has been sent.
pub(super) struct SessionHandle {
    pub(super) quic: quinn::Connection,
    pub(super) queue: mpsc::Sender<CoordinatorMessage>,
    pub(super) _open: oneshot::Sender<()>,
}

struct Core {
    coordinator: Coordinator,
    sessions: HashMap<Connection, SessionHandle>,
    connections_made: u64,
    webhooks: Option<WebhookSender>,
    /// Marked whenever there is something to save.
    unsaved: watch::Sender<()>,
}

/// What every task of a running coordinator shares.
pub(super) struct Driver {
    core: Mutex<Core>,
    started: Instant,
    deadline_is_nearer: Notify,
    invite_file: Option<PathBuf>,
    /// Locked while it is being written.
    state: Mutex<State>,
    pub(super) inviter: Inviter,
    pub(super) planning: Histogram,
}

impl Driver {
    pub(super) fn new(config: &ServerConfig, state: State, inviter: Inviter) -> Result<Self, StateError> {
        let ServerConfig { planner, max_rooms, .. } = *config;
        let settings = Settings { planner, max_rooms, secret: state.secret().clone() };
        let mut coordinator = Coordinator::new(settings, Time::ORIGIN, wall_clock());
        coordinator.bans = state.bans()?;
        // With Redis, a meeting may have gone on elsewhere since this file was written.
        state
            .policies()?
            .into_iter()
            .filter(|_| config.redis.is_none())
            .for_each(|(room, policy)| coordinator.adopt(Time::ORIGIN, &room, policy));
        let (webhooks, unsaved) =
            (config.webhook.clone().map(WebhookSender::start), watch::Sender::default());
        let driver = Self {
            core: Mutex::new(Core {
                coordinator,
                sessions: HashMap::new(),
                connections_made: 0,
                webhooks,
                unsaved,
            }),
            started: Instant::now(),
            deadline_is_nearer: Notify::new(),
            invite_file: config.invite_file.clone(),
            state: state.into(),
            inviter,
            planning: planning_histogram(),
        };
        driver.write_invite_file(&driver.state.lock().expect("nobody else has it"))?;
        Ok(driver)
    }

    /// Calls the state machine, and does what it then asks.
    pub(super) fn with<T>(&self, call: impl FnOnce(&mut Coordinator, Time) -> T) -> T {
        let mut core = self.core();
        let now = Time::ORIGIN + Span::from(self.started.elapsed());
        let deadline = core.coordinator.poll_timeout();
        core.coordinator.set_wall_clock(now, wall_clock());

        let outcome = call(&mut core.coordinator, now);
        while let Some(action) = core.coordinator.poll_output() {
            core.perform(now, action);
        }
        if core.coordinator.poll_timeout().is_some_and(|next| deadline.is_none_or(|was| next < was)) {
            self.deadline_is_nearer.notify_one();
        }
        outcome
    }

    /// Wakes the state machine whenever it is due.
    pub(super) async fn run_timers(&self) {
        loop {
            let deadline = self.with(|coordinator, now| {
                let (start, plans) = (Instant::now(), coordinator.counters().plans);
                coordinator.handle_timeout(now);
                if coordinator.counters().plans > plans {
                    self.planning.observe(start.elapsed().as_secs_f64());
                }
                coordinator.poll_timeout()
            });
            let nearer = self.deadline_is_nearer.notified();
            match deadline.map(|time| self.started + (time - Time::ORIGIN).to_duration()) {
                Some(deadline) => _ = tokio::time::timeout_at(deadline, nearer).await,
                None => nearer.await,
            }
        }
    }

    pub(super) fn attach(&self, session: SessionHandle) -> Connection {
        let mut core = self.core();
        core.connections_made += 1;
        let connection = Connection(core.connections_made);
        core.sessions.insert(connection, session);
        connection
    }

    pub(super) fn detach(&self, connection: Connection) {
        self.core().sessions.remove(&connection);
        self.with(|coordinator, now| coordinator.handle_disconnected(now, connection));
    }

    pub(super) fn rooms(&self) -> Vec<Name> {
        self.core().coordinator.rooms().cloned().collect()
    }

    fn standing_invite(&self) -> Invite {
        self.inviter.standing_invite(self.core().coordinator.bans.in_force())
    }

    /// How many webhooks have been given up, if any are sent.
    pub(super) fn webhook_failures(&self) -> Option<u64> {
        self.core().webhooks.as_ref().map(WebhookSender::failures)
    }

    /// Changes whenever a ban or a meeting does.
    pub(super) fn unsaved(&self) -> watch::Receiver<()> {
        self.core().unsaved.subscribe()
    }

    /// Saves the bans and the meetings as they change, for ever.
    pub(super) async fn keep_saved(self: &Arc<Self>) {
        let mut unsaved = self.unsaved();
        while unsaved.changed().await.is_ok() {
            self.save().await.unwrap_or_else(
                |cause| warn!(%cause, "changes to bans and meetings will not outlast a restart"),
            );
            tokio::time::sleep(SAVE_GAP).await;
        }
    }

    /// Keeps the bans and the meetings for the next run, and replaces the invite in its file if it has been withdrawn.
    ///
    /// The writing has a thread of its own, so that a slow disk holds no call up.
    pub(super) async fn save(self: &Arc<Self>) -> Result<(), StateError> {
        let driver = self.clone();
        let save = move || {
            let state = driver.state.lock().expect("no write has panicked");
            let (bans, policies) =
                driver.with(|coordinator, _| (coordinator.bans.clone(), coordinator.policies.all().clone()));
            state.save_bans(&bans)?;
            state.save_policies(&policies)?;
            driver.write_invite_file(&state)
        };
        tokio::task::spawn_blocking(save).await.expect("no write panics")
    }

    fn write_invite_file(&self, state: &State) -> Result<(), StateError> {
        self.invite_file.as_ref().map_or(Ok(()), |path| state.save_invite(path, &self.standing_invite()))
    }

    fn core(&self) -> MutexGuard<'_, Core> {
        self.core.lock().expect("the state machine has not panicked")
    }
}

/// From a room of five to a full one on a slow machine.
const PLANNING_SECONDS: [f64; 9] = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0];

fn planning_histogram() -> Histogram {
    let config =
        HistogramOpts::new("planning_seconds", "Time taken by each round of planning that gave a plan.");
    Histogram::with_opts(config.buckets(PLANNING_SECONDS.into())).expect("the buckets ascend")
}

impl Core {
    fn perform(&mut self, now: Time, action: Output) {
        match action {
            Output::Send(connection, message) => {
                let Some(session) = self.sessions.get(&connection) else { return };
                if session.queue.try_send(message).is_err() {
                    warn!(address = %session.quic.remote_address(), "dropped a node that does not read");
                    self.sessions.remove(&connection);
                    self.coordinator.handle_disconnected(now, connection);
                }
            }
            Output::Tunnel { to, from, packet } => {
                if let Some(session) = self.sessions.get(&to) {
                    session.quic.send_datagram(tunnel::wrap(from, &packet)).ok();
                }
            }
            Output::Close(connection) => _ = self.sessions.remove(&connection),
            Output::Notify(notice) => self.webhooks.iter().for_each(|webhooks| webhooks.send(&notice)),
            Output::Save => self.unsaved.send_replace(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use proto::control::{Hello, Profile, SecondPaths};
    use proto::message::NodeMessage;
    use proto::net::{Endpoint, Identity, Purpose, bind};

    use super::*;

    #[tokio::test]
    async fn a_node_whose_queue_is_full_is_dropped_and_the_others_are_told() {
        let socket = bind(([127, 0, 0, 1], 0).into()).unwrap();
        let (address, state) = (socket.local_addr().unwrap(), State::ephemeral());
        let inviter = Inviter::new(&state, &[], Some(address)).unwrap();
        let driver = Driver::new(&ServerConfig::default(), state, inviter).unwrap();
        let endpoint = Endpoint::new(socket, &Identity::random(), Purpose::Control).unwrap();
        let accept = async { endpoint.quic().accept().await.unwrap().await.unwrap() };
        let (_dialled, quic) = tokio::join!(endpoint.dial_coordinator(address, endpoint.key()), accept);

        let join = |name: &str, places| {
            let ((queue, inbox), (_open, closed)) = (mpsc::channel(places), oneshot::channel());
            let connection = driver.attach(SessionHandle { quic: quic.clone(), queue, _open });
            let hello = Hello {
                token: driver.standing_invite().token,
                pass: None,
                sealing_key: Some(proto::SealingKey(Identity::random().public().0)),
                profile: Profile { name: name.parse().unwrap(), relay: false, recording: false },
                addresses: Vec::new(),
                former: None,
                max_upload: None,
                second_paths: SecondPaths::default(),
            };
            driver.with(|coordinator, now| {
                coordinator.handle_peer(
                    now,
                    connection,
                    crate::Peer::new(Identity::random().public(), address),
                );
                coordinator.handle_message(now, connection, NodeMessage::Hello(hello));
            });
            (inbox, closed)
        };
        let ((_unread, mut deaf), (mut inbox, mut reader)) = (join("deaf", 2), join("reader", 8));
        assert_eq!(deaf.try_recv(), Err(oneshot::error::TryRecvError::Closed));
        assert_eq!(reader.try_recv(), Err(oneshot::error::TryRecvError::Empty));
        let news = [(); 3].map(|()| inbox.try_recv().unwrap());
        use CoordinatorMessage::{Meeting, Vanished, Welcome};
        assert!(matches!(news, [Welcome(_), Meeting(_), Vanished(_)]), "{news:?}");
    }
}
