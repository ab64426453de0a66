//! A node's UDP socket that delays, loses and doubles packets. It needs no privileges and nothing of the kernel.
//!
//! Each packet is held once: by the node that sends it, or else, since the coordinator has an ordinary
//! socket, by the node that receives it.

use std::collections::BTreeMap;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use node::runtime::{CallConfig, SharedSocket};
use proto::Span;
use proto::invite::Invite;
use proto::net::Socket;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::firewall;

/// IPv4's and UDP's.
const HEADER_BYTES: usize = 28;
/// More than any packet of ours.
const LONGEST_PACKET: usize = 1500;
/// Like the kernel's buffers, these queues drop what does not fit.
const QUEUED_PACKETS: usize = 1024;

/// The other end's address, and the payload.
type Packet = (SocketAddr, Vec<u8>);

#[derive(Clone)]
enum Leg {
    Out(Packet),
    In(Packet),
}

#[derive(Debug)]
struct Emulated {
    address: SocketAddr,
    outgoing: mpsc::Sender<Packet>,
    incoming: Mutex<mpsc::Receiver<Packet>>,
}

/// A site's way onto the emulated network.
pub(super) struct Connection {
    pub(super) socket: SharedSocket,
    pub(super) port: u16,
    /// For a site without UDP, it leads through the site's proxy.
    pub(super) invite: Invite,
    has_udp: bool,
}

impl Connection {
    /// `carry` says how long so many bytes take from one port to another, for each time that they arrive.
    pub(super) async fn open(
        address: SocketAddr,
        has_udp: bool,
        mut invite: Invite,
        coordinator_port: u16,
        carry: impl Fn(u16, u16, usize) -> Vec<Span> + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let udp = UdpSocket::bind(address).await?;
        let port = udp.local_addr()?.port();
        if !has_udp {
            let carry = carry.clone();
            let by_tcp = move |is_outward, bytes| {
                let (from, to) = if is_outward { (port, coordinator_port) } else { (coordinator_port, port) };
                carry(from, to, bytes).first().copied()
            };
            let proxy = firewall::open_proxy(invite.coordinators.remove(0), by_tcp).await?;
            invite.coordinators = vec![proxy.to_string()];
        }
        let delays = move |leg: &Leg| match leg {
            _ if !has_udp => Vec::new(),
            Leg::Out((to, payload)) => carry(port, to.port(), payload.len() + HEADER_BYTES),
            Leg::In((from, payload)) if from.port() == coordinator_port => {
                carry(coordinator_port, port, payload.len() + HEADER_BYTES)
            }
            Leg::In(_) => vec![Span::ZERO],
        };
        Ok(Self { socket: SharedSocket::new(emulate(udp, delays)?)?, port, invite, has_udp })
    }

    /// A call that goes only this way.
    pub(super) fn call(self, settings: node::Settings) -> CallConfig {
        let mut config = CallConfig::new(self.invite, settings);
        config.socket = Some(self.socket);
        // TCP would get round the emulated links, but for the proxy's.
        config.tcp_fallback = !self.has_udp;
        config
    }
}

fn emulate(udp: UdpSocket, delays: impl Fn(&Leg) -> Vec<Span> + Send + 'static) -> io::Result<Socket> {
    let address = udp.local_addr()?;
    let ((outgoing, to_send), (received, incoming)) =
        (mpsc::channel(QUEUED_PACKETS), mpsc::channel(QUEUED_PACKETS));
    tokio::spawn(pump(udp, to_send, received, delays));
    Ok(Arc::new(Emulated { address, outgoing, incoming: Mutex::new(incoming) }))
}

/// Moves packets between quinn and the kernel, each when it is due, until quinn lets go of the socket.
async fn pump(
    udp: UdpSocket,
    mut to_send: mpsc::Receiver<Packet>,
    received: mpsc::Sender<Packet>,
    delays: impl Fn(&Leg) -> Vec<Span>,
) {
    let mut held: BTreeMap<(Instant, u64, usize), Leg> = BTreeMap::new();
    let mut buffer = [0; LONGEST_PACKET];
    for serial in 0.. {
        while let Some(first) = held.first_entry().filter(|first| first.key().0 <= Instant::now()) {
            match first.remove() {
                Leg::Out((to, payload)) => _ = udp.send_to(&payload, to).await,
                Leg::In(packet) => _ = received.try_send(packet),
            }
        }
        let next = held.keys().next().map(|&(due, ..)| due);
        let leg = tokio::select! {
            packet = to_send.recv() => match packet {
                Some(packet) => Leg::Out(packet),
                None => return,
            },
            outcome = udp.recv_from(&mut buffer) => match outcome {
                Ok((length, from)) => Leg::In((from, buffer[..length].to_vec())),
                // Some systems report here that an earlier packet found nobody.
                Err(_) => continue,
            },
            () = sleep_until(next.unwrap_or_else(Instant::now)), if next.is_some() => continue,
        };
        for (copy, delay) in delays(&leg).into_iter().enumerate() {
            held.insert((Instant::now() + delay.to_duration(), serial, copy), leg.clone());
        }
    }
}

impl AsyncUdpSocket for Emulated {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        self.outgoing.try_send((transmit.destination, transmit.contents.to_vec())).ok();
        Ok(())
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let packet = ready!(self.incoming.lock().unwrap_or_else(PoisonError::into_inner).poll_recv(context));
        // Only a runtime that is shutting down ends the pump first.
        let Some((addr, payload)) = packet else { return Poll::Pending };
        let len = payload.len().min(buffers[0].len());
        buffers[0][..len].copy_from_slice(&payload[..len]);
        about[0] = RecvMeta { addr, len, stride: len, ..RecvMeta::default() };
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}

#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
