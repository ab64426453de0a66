//! One direct connection with a neighbour: its QUIC datagrams, and its media channel while that can be trusted.

use std::time::Duration;

use proto::net::Link;
use proto::net::media::{MediaSender, QUIC_AFTER};
use proto::{NodeId, Time};
use quinn::Connection;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::QUEUED_EVENTS;
use super::event::{NetEvent, NetEventSender, Task};
use super::socket::Registration;

/// The packets beside QUIC that may wait: what a link carries in a stall of the better part of a second.
const QUEUED_PACKETS: usize = 256;

pub(super) struct PeerConnection {
    pub quic: Connection,
    pub since: Time,
    media: Option<MediaSender>,
    /// Until when packets go by the media channel.
    media_until: Time,
    has_moved: bool,
    _reading: [Task; 2],
}

impl PeerConnection {
    /// `waited` says whether the connection has been open for a while, unread.
    pub(super) fn new(now: Time, peer: NodeId, link: Link, waited: bool, own: &Registration) -> Self {
        let Link { connection: quic, media_keys, .. } = link;
        let (connection, events, (backlog, waiting)) =
            (quic.stable_id(), own.events.clone(), mpsc::channel(QUEUED_PACKETS));
        // While the loop is behind, each connection's packets wait their turn in a queue of its own.
        let deliver = move |packet| {
            let is_behind = events.capacity() < QUEUED_EVENTS / 2 || backlog.capacity() < QUEUED_PACKETS;
            _ = if is_behind { &backlog } else { &events }.try_send(NetEvent::Packet {
                peer,
                connection,
                packet,
                by_quic: false,
            });
        };
        let reading = [
            Task::spawn(read_quic(peer, quic.clone(), waited, own.events.clone())),
            Task::spawn(pass_on(waiting, own.events.clone())),
        ];
        Self {
            media: own.media().open(media_keys, deliver),
            quic,
            since: now,
            media_until: now,
            has_moved: false,
            _reading: reading,
        }
    }

    /// A packet has come, so the other end has its channel open too. If it has moved, it is answered by QUIC.
    pub(super) fn heard(&mut self, now: Time, by_quic: bool) {
        if by_quic {
            self.has_moved =
                self.media.as_ref().is_some_and(|media| media.destination() != self.quic.remote_address());
        }
        self.media_until = if self.has_moved { now } else { now + QUIC_AFTER };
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
        events.send(NetEvent::Packet { peer, connection, packet, by_quic: true }).await.ok();
    }
    events.send(NetEvent::LinkClosed { peer, connection }).await.ok();
}

async fn pass_on(mut waiting: mpsc::Receiver<NetEvent>, events: NetEventSender) {
    while let Some(event) = waiting.recv().await {
        events.send(event).await.ok();
    }
}
