//! The control connection: joins the room, and reconnects for as long as the call lasts.
//!
//! A connection that is in doubt, or is not by the best way, stays in use until its replacement is there.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use proto::control::Refusal;
use proto::message::{CoordinatorMessage, Transport};
use proto::net::{Endpoint, IDLE_TIMEOUT, Receiver, StreamError, open_stream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::warn;

use super::addresses;
use super::connect::{Coordinators, DIAL_TIMEOUT, Dialled, Place, QUICK_RETRY, Search, Way};
use super::event::{NetEvent, NetEventSender};
use super::session::{ControlSession, Doubts};
use crate::Session;
use crate::runtime::error::Error;

/// How long the first join is tried: enough for a coordinator that was started at the same moment.
const JOIN_TIMEOUT: Duration = Duration::from_secs(8);
/// How long a room may stay with a coordinator that does not answer, before another has taken it over.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a name that is taken is asked for: longer than a node that has crashed holds it.
const NAME_TIMEOUT: Duration = Duration::from_secs(4);
/// The time before a coordinator that has refused is asked again.
const SLOW_RETRY: Duration = Duration::from_secs(5);
/// The head start of UDP over TCP, and the same once UDP has just stalled.
const TCP_DELAY: Duration = Duration::from_millis(700);
const TCP_DELAY_IN_A_STALL: Duration = Duration::from_millis(100);
/// How often a better way is tried. This doubles each time that one is found and soon fails again.
const UPGRADE_PERIOD: Duration = Duration::from_secs(4);
const LONGEST_UPGRADE_PERIOD: Duration = Duration::from_secs(128);
/// How long a connection stays open beside its replacement, so that the room never sees the node vanish.
const OVERLAP: Duration = Duration::from_secs(2);
/// Messages that may wait for a coordinator that does not read.
const OUTBOX: usize = 64;
/// The most coordinators that are remembered not to hold the room.
const NOT_HOLDERS: usize = 64;

/// Why a session ended.
enum End {
    Left,
    Replaced(Dialled),
    Refused(Refusal),
    Broken(StreamError),
}

pub(super) struct ControlClient {
    coordinators: Coordinators,
    endpoint: Endpoint,
    events: NetEventSender,
    doubts: Arc<Doubts>,
    /// The coordinators that do not hold the room.
    elsewhere: Vec<Place>,
    upgrade_period: Duration,
    /// Whether there is a call, which a coordinator's troubles must not end.
    welcomed: bool,
    /// Whether any refusal ends it, as for a relay's enrolment, which has no call to keep.
    pub gives_up_when_refused: bool,
    /// Since when it has been trying to join. Time in the lobby does not count.
    start: Instant,
}

impl ControlClient {
    pub(super) fn new(
        coordinators: Coordinators,
        endpoint: Endpoint,
        events: NetEventSender,
        doubts: Arc<Doubts>,
    ) -> Self {
        Self {
            coordinators,
            endpoint,
            events,
            doubts,
            elsewhere: Vec::new(),
            upgrade_period: UPGRADE_PERIOD,
            welcomed: false,
            gives_up_when_refused: false,
            start: Instant::now(),
        }
    }

    /// Ends when the node has left, or cannot stay.
    pub(super) async fn run(mut self) {
        if let Err(error) = self.stay().await {
            self.events.send(NetEvent::Failed(error)).await.ok();
        }
    }

    async fn stay(&mut self) -> Result<(), Error> {
        let (mut replacement, mut name_refused) = (None, None);
        loop {
            let dialled = match replacement.take() {
                Some(dialled) => dialled,
                None => self.connect().await?,
            };
            let (place, way, opened) = (dialled.place, dialled.way, Instant::now());
            let end = self.run_session(dialled).await;
            if !matches!(end, End::Replaced(_)) {
                self.events.send(NetEvent::Disconnected).await.ok();
            }
            match end {
                End::Left => return Ok(()),
                // The coordinator hangs up at a goodbye, and may be quicker than its acknowledgement.
                _ if self.events.is_closed() => return Ok(()),
                End::Replaced(dialled) => {
                    if dialled.way > way {
                        let flaps = opened.elapsed() < LONGEST_UPGRADE_PERIOD / 4;
                        self.upgrade_period = if flaps {
                            LONGEST_UPGRADE_PERIOD.min(2 * self.upgrade_period)
                        } else {
                            UPGRADE_PERIOD
                        };
                    }
                    replacement = Some(dialled);
                }
                End::Refused(Refusal::Elsewhere) => {
                    self.elsewhere.retain(|&known| known != place);
                    self.elsewhere.truncate(NOT_HOLDERS);
                    self.elsewhere.insert(0, place);
                }
                End::Refused(why) if why.ends_the_call() || self.gives_up_when_refused => {
                    return Err(why.into());
                }
                End::Refused(Refusal::NameTaken(_))
                    if opened - *name_refused.get_or_insert(opened) < NAME_TIMEOUT =>
                {
                    sleep(QUICK_RETRY).await;
                }
                End::Broken(StreamError::Closed) => {
                    if self.welcomed {
                        warn!(
                            coordinator = self.coordinators.name(place),
                            "lost the coordinator; reconnecting"
                        );
                    }
                    sleep_until(opened + QUICK_RETRY).await;
                }
                End::Refused(why) => self.retry_later(why.into()).await?,
                End::Broken(cause) => self.retry_later(cause.into()).await?,
            }
        }
    }

    /// Only the first join gives up. A change of network starts the search afresh.
    async fn connect(&self) -> Result<Dialled, Error> {
        let limit = if self.elsewhere.is_empty() { JOIN_TIMEOUT } else { HANDOVER_TIMEOUT };
        let give_up = async {
            while self.start.elapsed() < limit && !self.coordinators.are_false() {
                sleep(QUICK_RETRY / 5).await;
            }
        };
        let explain = async {
            sleep(JOIN_TIMEOUT).await;
            warn!("still no coordinator: {}", self.coordinators.failure());
            pending().await
        };
        tokio::select! {
            biased;
            dialled = self.search(TCP_DELAY) => Ok(dialled),
            never = explain, if self.welcomed => never,
            () = give_up, if !self.welcomed => {
                Err(if self.elsewhere.is_empty() { self.coordinators.failure() } else { Error::RoomElsewhere })
            }
        }
    }

    async fn search(&self, tcp_after: Duration) -> Dialled {
        loop {
            tokio::select! {
                dialled = self.coordinators.connect(Search { tcp_after, better_than: None, elsewhere: self.elsewhere.clone() }) => return dialled,
                () = self.doubts.reconnect.notified() => {}
            }
        }
    }

    /// What would fail a first join only delays a later one.
    async fn retry_later(&self, trouble: Error) -> Result<(), Error> {
        if !self.welcomed {
            return Err(trouble);
        }
        warn!("cannot join again yet: {trouble}");
        sleep(SLOW_RETRY).await;
        Ok(())
    }

    async fn run_session(&mut self, dialled: Dialled) -> End {
        let Dialled { connection, place, way, mut carrier } = dialled;
        let (mut sender, mut receiver) = match timeout(IDLE_TIMEOUT, open_stream(&connection)).await {
            Ok(Ok(halves)) => halves,
            Ok(Err(cause)) => return End::Broken(cause),
            Err(_) => return End::Broken(StreamError::Closed),
        };
        let (coordinator, transport) = (
            place.1.map(|address| address.ip()),
            if way == Way::Tcp { Transport::Tcp } else { Transport::Udp },
        );
        let addresses = self.endpoint.quic().local_addr().map(|socket| addresses::own(socket, coordinator));
        let info = Session { transport, addresses: addresses.unwrap_or_default() };

        let (outbox, mut outgoing) = mpsc::channel(OUTBOX);
        self.doubts.stalled.send_replace(false);
        let session = ControlSession::new(outbox, connection.clone(), coordinator, info);
        self.events.send(NetEvent::Connected(session)).await.ok();

        let write = async {
            // A failure shows at the reading end, after any refusal that explains it.
            while let Some(message) = outgoing.recv().await {
                sender.write(&message).await.ok();
            }
        };
        let mut read_tunnel = Box::pin(read_tunnel(connection.clone(), self.events.clone()));
        let (mut welcomed, mut waited) = (false, false);
        let end = tokio::select! {
            biased;
            end = self.read(&mut receiver, &mut welcomed, &mut waited) => end,
            () = write => End::Left,
            dialled = self.replacement(place, way) => End::Replaced(dialled),
            () = &mut read_tunnel => End::Broken(StreamError::Closed),
            // A refusal may still be on its way through QUIC.
            Some(()) = async { carrier.as_mut()?.closed().await; sleep(QUICK_RETRY / 5).await; Some(()) } => {
                End::Broken(StreamError::Closed)
            }
        };
        if waited {
            self.start = Instant::now();
        }
        if welcomed {
            self.welcomed = true;
            self.elsewhere.retain(|&known| known != place);
        }
        match end {
            End::Replaced(_) => drop(tokio::spawn(async move {
                timeout(OVERLAP, read_tunnel).await.ok();
                connection.close(0u8.into(), b"");
                drop((sender, receiver, carrier));
            })),
            _ => {
                if matches!(end, End::Left) {
                    sender.close().await;
                }
                connection.close(0u8.into(), b"");
            }
        }
        end
    }

    async fn read(
        &self,
        receiver: &mut Receiver<CoordinatorMessage>,
        welcomed: &mut bool,
        waited: &mut bool,
    ) -> End {
        loop {
            match receiver.read().await {
                Ok(CoordinatorMessage::Refused(why)) => return End::Refused(why),
                Ok(CoordinatorMessage::Reconnect) => self.doubts.reconnect.notify_one(),
                Ok(message) => {
                    *welcomed |= message.is_welcome();
                    *waited |= message == CoordinatorMessage::Waiting;
                    self.events.send(NetEvent::Control(Box::new(message))).await.ok();
                }
                Err(cause) => return End::Broken(cause),
            }
        }
    }

    /// A new connection, once one is called for or a better way has opened.
    async fn replacement(&self, (host, _): Place, way: Way) -> Dialled {
        let search = |tcp_after, better_than| {
            self.coordinators.connect(Search { tcp_after, better_than, elsewhere: self.elsewhere.clone() })
        };
        let mut stalled = self.doubts.stalled.subscribe();
        let in_a_stall = async {
            loop {
                stalled.wait_for(|&stalled| stalled).await.ok();
                tokio::select! {
                    dialled = search(TCP_DELAY_IN_A_STALL, None) => return dialled,
                    _ = async { stalled.wait_for(|&stalled| !stalled).await.is_ok() } => {}
                }
            }
        };
        let upgrade = async {
            loop {
                sleep(self.upgrade_period).await;
                if let Ok(dialled) = timeout(DIAL_TIMEOUT, search(Duration::ZERO, Some((host, way)))).await {
                    return dialled;
                }
            }
        };
        tokio::select! {
            dialled = in_a_stall => return dialled,
            dialled = upgrade, if way != Way::Udp4 => return dialled,
            () = self.doubts.reconnect.notified() => {}
        }
        self.search(TCP_DELAY).await
    }
}

async fn read_tunnel(connection: quinn::Connection, events: NetEventSender) {
    while let Ok(datagram) = connection.read_datagram().await {
        events.send(NetEvent::Tunnelled(datagram)).await.ok();
    }
    pending().await
}
