//! One direct connection with a neighbour: its QUIC datagrams, and its media channel while that can be trusted.

use std::time::Duration;

use bytes::Bytes;
use proto::net::media::MediaSender;
use proto::{NodeId, Span, Time};
use quinn::Connection;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::event::{NetEvent, NetEventSender, Task};
use super::socket::Registration;

/// After this long with nothing heard, packets go by QUIC: this end's address may have changed, and only QUIC can
/// move a connection. It is longer than the time between probes.
const QUIC_AFTER: Span = Span::ms(200);

pub(super) struct PeerConnection {
    pub quic: Connection,
    pub since: Time,
    media: Option<MediaSender>,
    /// Until when packets go by the media channel.
    media_until: Time,
    _readers: [Option<Task>; 2],
}

impl PeerConnection {
    /// `waited` says whether the connection has been open for a while, unread.
    pub(super) fn new(now: Time, peer: NodeId, quic: Connection, waited: bool, own: &Registration) -> Self {
        let (media, packets) = own.media().open(&quic).unzip();
        let readers = [
            Some(Task::spawn(read_quic(peer, quic.clone(), waited, own.events.clone()))),
            packets
                .map(|packets| Task::spawn(read_media(peer, quic.stable_id(), packets, own.events.clone()))),
        ];
        Self { quic, since: now, media, media_until: now, _readers: readers }
    }

    /// A packet has come, so the other end has its channel open too. If it has moved, it is answered by QUIC.
    pub(super) fn heard(&mut self, now: Time) {
        let has_moved =
            self.media.as_ref().is_some_and(|media| media.destination() != self.quic.remote_address());
        self.media_until = if has_moved { now } else { now + QUIC_AFTER };
    }

    pub(super) fn send(&mut self, now: Time, packet: Vec<u8>) {
        let unsent = match &mut self.media {
            Some(media) if now < self.media_until => media.send(packet).err(),
            _ => Some(packet),
        };
        unsent.map(|packet| self.quic.send_datagram(packet.into()));
    }
}

async fn read_quic(peer: NodeId, quic: Connection, waited: bool, events: NetEventSender) {
    // Probes that waited for their key to be known would be taken for a slow link.
    while waited && matches!(timeout(Duration::ZERO, quic.read_datagram()).await, Ok(Ok(_))) {}
    let connection = quic.stable_id();
    while let Ok(packet) = quic.read_datagram().await {
        events.send(NetEvent::Packet { peer, connection, packet }).await.ok();
    }
    events.send(NetEvent::LinkClosed { peer, connection }).await.ok();
}

async fn read_media(
    peer: NodeId,
    connection: usize,
    mut packets: mpsc::Receiver<Bytes>,
    events: NetEventSender,
) {
    while let Some(packet) = packets.recv().await {
        events.send(NetEvent::Packet { peer, connection, packet }).await.ok();
    }
}
