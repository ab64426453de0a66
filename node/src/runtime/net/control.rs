//! The control connection: joins the room, and reconnects for as long as the call lasts.

use std::net::SocketAddr;
use std::time::Duration;

use proto::control::{Refusal, ToNode};
use proto::invite::Invite;
use proto::message::CoordinatorMessage;
use proto::net::{Endpoint, IDLE_TIMEOUT, Receiver, StreamError, canonical, open_stream};
use quinn::Connection;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use super::addresses;
use super::connect::{QUICK_RETRY, connect};
use super::event::{NetEvent, NetEventSender};
use super::session::ControlSession;
use crate::Session;
use crate::runtime::Error;

/// How long the first join is tried: enough for a coordinator that was started at the same moment.
const JOIN_TIMEOUT: Duration = Duration::from_secs(8);
/// How long a room may stay with a coordinator that does not answer, before another has taken it over.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(15);
/// The time before a coordinator that has refused is asked again.
const SLOW_RETRY: Duration = Duration::from_secs(5);
/// Messages that may wait for a coordinator that does not read.
const OUTBOX: usize = 64;

/// Why a session ended.
enum End {
    Left,
    Moved,
    Refused(Refusal),
    Broken(StreamError),
}

/// Joins, and joins again whenever the connection is lost. Ends when the node has left, or cannot stay.
pub(super) async fn stay_in_room(endpoint: Endpoint, invite: Invite, events: NetEventSender) {
    let mut client = ControlClient { endpoint, invite, events, elsewhere: Vec::new(), welcomed: false };
    if let Err(error) = client.stay().await {
        client.tell(NetEvent::Failed(error)).await;
    }
}

struct ControlClient {
    endpoint: Endpoint,
    invite: Invite,
    events: NetEventSender,
    /// The coordinators that do not hold the room.
    elsewhere: Vec<SocketAddr>,
    /// Whether there is a call, which a coordinator's troubles must not end.
    welcomed: bool,
}

impl ControlClient {
    async fn stay(&mut self) -> Result<(), Error> {
        let start = Instant::now();
        loop {
            let limit = if self.elsewhere.is_empty() { JOIN_TIMEOUT } else { HANDOVER_TIMEOUT };
            let deadline = (!self.welcomed).then_some(start + limit);
            let connection = match connect(&self.endpoint, &self.invite, &self.elsewhere, deadline).await {
                Err(_) if !self.elsewhere.is_empty() => return Err(Error::RoomElsewhere),
                outcome => outcome?,
            };
            let (coordinator, opened) = (canonical(connection.remote_address()), Instant::now());
            let end = self.run_session(&connection, coordinator).await;
            connection.close(0u8.into(), b"");
            self.tell(NetEvent::Disconnected).await;
            match end {
                End::Left => return Ok(()),
                // The coordinator hangs up at a goodbye, and may be quicker than its acknowledgement.
                _ if self.events.is_closed() => return Ok(()),
                End::Moved => {
                    info!("the network has changed; reconnecting");
                    self.tell(NetEvent::Moved).await;
                }
                End::Refused(Refusal::Elsewhere) => {
                    self.elsewhere.retain(|&known| known != coordinator);
                    self.elsewhere.push(coordinator);
                }
                End::Refused(why @ (Refusal::Removed | Refusal::RoomClosed)) => return Err(why.into()),
                End::Broken(StreamError::Closed) => {
                    if self.welcomed {
                        warn!(%coordinator, "lost the coordinator; the call goes on");
                    }
                    tokio::time::sleep_until(opened + QUICK_RETRY).await;
                }
                End::Refused(why) => self.retry_later(why.into()).await?,
                End::Broken(cause) => self.retry_later(cause.into()).await?,
            }
        }
    }

    /// What would fail a first join only delays a later one.
    async fn retry_later(&self, trouble: Error) -> Result<(), Error> {
        if !self.welcomed {
            return Err(trouble);
        }
        warn!("cannot join again yet, and the call goes on: {trouble}");
        sleep(SLOW_RETRY).await;
        Ok(())
    }

    async fn run_session(&mut self, connection: &Connection, coordinator: SocketAddr) -> End {
        let (mut sender, receiver) = match timeout(IDLE_TIMEOUT, open_stream(connection)).await {
            Ok(Ok(halves)) => halves,
            Ok(Err(cause)) => return End::Broken(cause),
            Err(_) => return End::Broken(StreamError::Closed),
        };
        let (outbox, mut outgoing) = mpsc::channel(OUTBOX);
        let socket = self.endpoint.quic().local_addr();
        let addresses = socket.map(|socket| addresses::own(socket, coordinator)).unwrap_or_default();
        let info = Session { addresses, ..Session::new(sender.version()) };
        self.tell(NetEvent::Connected(ControlSession { outbox, connection: connection.clone(), info })).await;

        let write = async {
            // A failure shows at the reading end, after any refusal that explains it.
            while let Some(message) = outgoing.recv().await {
                sender.write(&message).await.ok();
            }
            sender.finish().await;
        };
        let events = self.events.clone();
        let read_tunnel = async {
            while let Ok(datagram) = connection.read_datagram().await {
                events.send(NetEvent::Tunnelled(datagram)).await.ok();
            }
            std::future::pending().await
        };
        tokio::select! {
            () = write => End::Left,
            () = addresses::moved(coordinator) => End::Moved,
            end = self.read(receiver) => end,
            never = read_tunnel => never,
        }
    }

    async fn read(&mut self, mut receiver: Receiver<CoordinatorMessage>) -> End {
        loop {
            match receiver.read().await {
                Ok(CoordinatorMessage::V1(ToNode::Refused(why))) => return End::Refused(why),
                Ok(message) => {
                    if matches!(message, CoordinatorMessage::V1(ToNode::Welcome(_))) {
                        self.welcomed = true;
                        self.elsewhere.clear();
                    }
                    self.tell(NetEvent::Control(Box::new(message))).await;
                }
                Err(cause) => return End::Broken(cause),
            }
        }
    }

    async fn tell(&self, event: NetEvent) {
        self.events.send(event).await.ok();
    }
}
