//! A socket for QUIC whose datagrams travel in WebSockets.
//!
//! TCP never drops, so a slow connection would queue speech without end. Here the kernel is left next to nothing
//! unsent, and a packet that has waited too long for its turn is dropped, as a router would drop it.

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::websocket::{Message, WebSocket};
use crate::net::IDLE_TIMEOUT;
use crate::net::udp::AlwaysWritable;

/// The longest message: more than any packet of ours.
pub(super) const DATAGRAM_BYTES: usize = 1500;
/// How long a packet may wait to be written.
const MAX_WAIT: Duration = Duration::from_millis(200);
/// The packets that may wait in each direction: a full room's roster, at once.
const QUEUED_PACKETS: usize = 256;
/// How long a WebSocket outlasts its QUIC connection, so that the last packets leave.
const LINGER: Duration = Duration::from_millis(500);
/// RFC 6666's prefix for addresses that lead nowhere. Each WebSocket is known to QUIC by one of them.
const NOWHERE: u128 = 0x0100 << 112;

/// The socket. Each WebSocket that is [attached](Self::attach) looks like a remote address.
#[derive(Debug)]
pub struct DatagramSocket {
    routes: Mutex<Routes>,
    deliver: mpsc::Sender<(SocketAddr, Bytes)>,
    incoming: Mutex<mpsc::Receiver<(SocketAddr, Bytes)>>,
}

#[derive(Debug, Default)]
struct Routes {
    attached: u64,
    open: HashMap<SocketAddr, Route>,
}

#[derive(Debug)]
struct Route {
    outgoing: mpsc::Sender<(Instant, Bytes)>,
    unclaimed: Option<Carrier>,
}

/// The claim of one QUIC connection on its WebSocket. Dropping it closes that.
#[derive(Debug)]
pub struct Carrier {
    origin: Option<IpAddr>,
    open: oneshot::Sender<()>,
}

impl Carrier {
    /// Where the WebSocket came from, at a server.
    pub fn origin(&self) -> Option<IpAddr> {
        self.origin
    }

    /// Ready once the WebSocket has closed.
    pub async fn closed(&mut self) {
        self.open.closed().await;
    }
}

impl DatagramSocket {
    /// One with no WebSockets.
    pub fn new() -> Arc<Self> {
        let (deliver, incoming) = mpsc::channel(QUEUED_PACKETS);
        Arc::new(Self { routes: Mutex::default(), deliver, incoming: incoming.into() })
    }

    /// Gives a WebSocket an address, and the task that carries its packets. That ends unless it is soon claimed.
    pub fn attach(
        self: Arc<Self>,
        websocket: WebSocket,
        origin: Option<IpAddr>,
    ) -> (SocketAddr, impl Future<Output = ()> + use<>) {
        let ((outgoing, mut queue), (open, released)) = (mpsc::channel(QUEUED_PACKETS), oneshot::channel());
        let address = {
            let mut routes = self.routes();
            routes.attached += 1;
            let address =
                SocketAddr::new(Ipv6Addr::from_bits(NOWHERE | u128::from(routes.attached)).into(), 1);
            routes.open.insert(address, Route { outgoing, unclaimed: Some(Carrier { origin, open }) });
            address
        };
        let (mut writer, mut reader) = websocket.split();
        let carry = async move {
            let read = async {
                // Anything but packets and the protocol's own pings is not from a node.
                while let Some(Ok(message @ (Message::Binary(_) | Message::Ping(_) | Message::Pong(_)))) =
                    reader.next().await
                {
                    if let Message::Binary(packet) = message {
                        self.deliver.send((address, packet)).await.ok();
                    }
                }
            };
            let write = async {
                while let Some((queued, packet)) = queue.recv().await {
                    if queued.elapsed() < MAX_WAIT && writer.send(Message::Binary(packet)).await.is_err() {
                        return;
                    }
                }
            };
            let expire = async {
                sleep(IDLE_TIMEOUT).await;
                drop(self.claim(address));
                std::future::pending().await
            };
            tokio::select! {
                () = read => {}
                () = write => {}
                () = expire => {}
                () = async { released.await.ok(); sleep(LINGER).await } => {}
            }
            self.routes().open.remove(&address);
        };
        (address, carry)
    }

    /// The claim on the WebSocket at this address. Each is given once.
    pub fn claim(&self, address: SocketAddr) -> Option<Carrier> {
        self.routes().open.get_mut(&address)?.unclaimed.take()
    }

    fn routes(&self) -> MutexGuard<'_, Routes> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Has a connection send each packet at once, and hold few that it cannot send yet.
pub(super) fn tune(stream: &TcpStream) {
    stream.set_nodelay(true).ok();
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(stream).set_tcp_notsent_lowat(DATAGRAM_BYTES as u32).ok();
    #[cfg(not(target_os = "linux"))]
    socket2::SockRef::from(stream).set_send_buffer_size(8 * DATAGRAM_BYTES).ok();
}

impl AsyncUdpSocket for DatagramSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        if let Some(route) = self.routes().open.get(&transmit.destination) {
            route.outgoing.try_send((Instant::now(), Bytes::copy_from_slice(transmit.contents))).ok();
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let mut incoming = self.incoming.lock().unwrap_or_else(PoisonError::into_inner);
        let (addr, packet) = ready!(incoming.poll_recv(context)).expect("the socket holds a sender");
        let len = packet.len().min(buffers[0].len());
        buffers[0][..len].copy_from_slice(&packet[..len]);
        about[0] = RecvMeta { addr, len, stride: len, ..RecvMeta::default() };
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(SocketAddr::new(Ipv6Addr::from_bits(NOWHERE).into(), 1))
    }
}

#[cfg(test)]
mod tests {
    use tokio_tungstenite::tungstenite::protocol::Role;

    use super::*;
    use crate::net::tcp::websocket::Stream;

    #[tokio::test(start_paused = true)]
    async fn a_stalled_connection_drops_what_has_gone_stale_and_an_unclaimed_one_is_closed() {
        let open = |stream, role| WebSocket::from_raw_socket(Box::new(stream) as Box<dyn Stream>, role, None);
        let ((near, far), socket) = (tokio::io::duplex(256), DatagramSocket::new());
        let (destination, carry) = socket.clone().attach(open(near, Role::Server).await, None);
        tokio::spawn(carry);
        for number in 0..100 {
            let transmit = Transmit {
                destination,
                ecn: None,
                contents: &[number; 120],
                segment_size: None,
                src_ip: None,
            };
            socket.try_send(&transmit).unwrap();
            sleep(Duration::from_millis(20)).await;
        }
        let messages =
            open(far, Role::Client).await.take_while(|message| std::future::ready(message.is_ok()));
        let numbers: Vec<u8> = messages.map(|message| message.unwrap().into_data()[0]).collect().await;
        assert_eq!(numbers, Vec::from_iter((0..3).chain(91..100)));
    }
}
