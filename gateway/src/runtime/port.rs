//! WebRTC on the coordinator's own port: sorts its packets from QUIC's on UDP (RFC 9443), frames them on TCP
//! (RFC 4571), and hands each to its guest's session.
//!
//! A stranger's packet costs a look-up and nothing else. Only a connectivity check that names a leg gets to a session,
//! and only one that the session has found genuine opens a route.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use proto::net::http::REQUEST_TIMEOUT;
use proto::net::tcp::Client;
use proto::net::{Socket, canonical, divert};
use quinn::udp::{RecvMeta, Transmit};
use str0m::ice::StunMessage;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::leg::{Route, is_stun};
use proto::message::Transport;

/// The longest packet.
const PACKET_BYTES: usize = 1500;
/// The packets that may wait for a session, or for a TCP connection.
const QUEUED_PACKETS: usize = 64;
/// How long a packet may wait for a TCP connection.
const MAX_WAIT: Duration = Duration::from_millis(200);
/// The most routes that a guest keeps open. A newer one puts out the oldest.
const ROUTES: usize = 12;
/// A browser checks even a spare TCP connection more often than this.
const TCP_IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// A packet from a browser.
pub(super) struct Arrival {
    pub route: Route,
    pub packet: Vec<u8>,
    way_back: WayBack,
}

#[derive(Clone)]
enum WayBack {
    /// To the address as the socket writes it, from the one that was dialled.
    Udp(SocketAddr, Option<IpAddr>),
    /// Its connection closes with the last of these.
    Tcp(mpsc::Sender<(Instant, Vec<u8>)>),
    /// By the way that the route's first packet gave.
    Known,
}

/// The UDP socket and the guests' sessions on it.
#[derive(Debug)]
pub(super) struct Port {
    socket: Socket,
    sessions: Mutex<Sessions>,
}

#[derive(Debug, Default)]
struct Sessions {
    by_ufrag: BTreeMap<String, mpsc::Sender<Arrival>>,
    by_address: BTreeMap<SocketAddr, mpsc::Sender<Arrival>>,
}

/// One guest's use of the port.
pub(super) struct Attachment {
    port: Arc<Port>,
    ufrag: String,
    inbox: mpsc::Sender<Arrival>,
    pub arrivals: mpsc::Receiver<Arrival>,
    /// The one most lately checked comes last.
    routes: Vec<(Route, WayBack)>,
}

impl Port {
    pub(super) fn new(socket: Socket) -> Arc<Self> {
        Arc::new(Self { socket, sessions: Mutex::default() })
    }

    /// The socket without WebRTC's packets. Reading it feeds the sessions.
    pub(super) fn for_quic(self: &Arc<Self>) -> Socket {
        let port = self.clone();
        divert(self.socket.clone(), move |packet, about| {
            // STUN, DTLS and RTP.
            let is_webrtc = matches!(packet, [0..=3 | 20..=63 | 128..=191, ..]);
            if is_webrtc && packet.len() <= PACKET_BYTES {
                port.deliver(packet, about);
            }
            is_webrtc
        })
    }

    pub(super) fn attach(self: Arc<Self>, ufrag: String) -> Attachment {
        let (inbox, arrivals) = mpsc::channel(QUEUED_PACKETS);
        self.sessions().by_ufrag.insert(ufrag.clone(), inbox.clone());
        Attachment { port: self, ufrag, inbox, arrivals, routes: Vec::new() }
    }

    /// Carries one ICE-TCP connection. It lasts only if its first packet opens a route.
    pub(super) async fn carry_tcp(self: Arc<Self>, stream: TcpStream, client: Client) -> Option<()> {
        let route = Route { transport: Transport::Tcp, remote: canonical(stream.peer_addr().ok()?) };
        let (reader, mut writer) = stream.into_split();
        let mut reader = BufReader::with_capacity(PACKET_BYTES, reader);
        let packet = timeout(REQUEST_TIMEOUT, read_frame(&mut reader)).await.ok()??;
        let (session, (outgoing, mut queue)) = (self.checked_by(&packet)?, mpsc::channel(QUEUED_PACKETS));
        session.try_send(Arrival { route, packet, way_back: WayBack::Tcp(outgoing) }).ok()?;
        drop(client);
        let read = async {
            while let Ok(Some(packet)) = timeout(TCP_IDLE_TIMEOUT, read_frame(&mut reader)).await {
                session.send(Arrival { route, packet, way_back: WayBack::Known }).await.ok()?;
            }
            None
        };
        let write = async {
            while let Some((queued, packet)) = queue.recv().await {
                if queued.elapsed() < MAX_WAIT {
                    writer
                        .write_all(&[&(packet.len() as u16).to_be_bytes(), &packet[..]].concat())
                        .await
                        .ok()?;
                }
            }
            None
        };
        tokio::select! {
            end = read => end,
            end = write => end,
        }
    }

    /// The session that a connectivity check names.
    fn checked_by(&self, packet: &[u8]) -> Option<mpsc::Sender<Arrival>> {
        let check = StunMessage::parse(packet).ok()?;
        self.sessions().by_ufrag.get(check.split_username()?.0).cloned()
    }

    fn deliver(&self, packet: &[u8], about: &RecvMeta) -> Option<()> {
        let route = Route { transport: Transport::Udp, remote: canonical(about.addr) };
        let session = match is_stun(packet) {
            true => self.checked_by(packet)?,
            false => self.sessions().by_address.get(&route.remote)?.clone(),
        };
        session
            .try_send(Arrival {
                route,
                packet: packet.into(),
                way_back: WayBack::Udp(about.addr, about.dst_ip),
            })
            .ok()
    }

    fn sessions(&self) -> MutexGuard<'_, Sessions> {
        self.sessions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let length = usize::from(stream.read_u16().await.ok()?);
    let mut packet = (length <= PACKET_BYTES).then(|| vec![0; length])?;
    stream.read_exact(&mut packet).await.ok().map(|_| packet)
}

impl Attachment {
    /// Keeps the route of a packet that has proved to be the browser's.
    pub(super) fn confirm(&mut self, Arrival { route, packet, way_back }: Arrival) {
        if !is_stun(&packet) {
            return;
        }
        let known =
            self.routes.iter().position(|(known, _)| *known == route).map(|at| self.routes.remove(at));
        match way_back {
            WayBack::Known => self.routes.extend(known),
            way_back => self.routes.push((route, way_back)),
        }
        if route.transport == Transport::Udp {
            self.port.sessions().by_address.insert(route.remote, self.inbox.clone());
        }
        self.close_routes(self.routes.len().saturating_sub(ROUTES));
    }

    pub(super) fn send(&self, route: Route, packet: Vec<u8>) {
        match self.routes.iter().find(|(known, _)| *known == route) {
            Some(&(_, WayBack::Udp(destination, src_ip))) => {
                let transmit =
                    Transmit { destination, ecn: None, contents: &packet, segment_size: None, src_ip };
                self.port.socket.try_send(&transmit).ok();
            }
            Some((_, WayBack::Tcp(outgoing))) => _ = outgoing.try_send((Instant::now(), packet)),
            _ => {}
        }
    }

    fn close_routes(&mut self, count: usize) {
        for (route, _) in self.routes.drain(..count).filter(|(route, _)| route.transport == Transport::Udp) {
            let sessions = &mut self.port.sessions().by_address;
            if sessions.get(&route.remote).is_some_and(|inbox| inbox.same_channel(&self.inbox)) {
                sessions.remove(&route.remote);
            }
        }
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.close_routes(self.routes.len());
        self.port.sessions().by_ufrag.remove(&self.ufrag);
    }
}
