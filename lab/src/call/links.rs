//! Emulates the QUIC connections between nodes: their handshakes, acknowledgements, media channels and bytes.

use node::Path;
use proto::net::{ACK_DELAY, LINK_KEEP_ALIVE, media};
use proto::packet::OVERHEAD_BYTES;
use proto::{NodeId, Span};

use super::{Call, Scheduled, Sending};

/// What an acknowledgement adds to a packet.
const ACK_FRAME_BYTES: usize = 3;
/// What a packet of nothing else takes.
const ACK_PACKET_BYTES: usize = 56;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Quic,
    MediaChannel,
    Tunnel,
}

pub(super) struct Datagram {
    pub from: usize,
    pub sender: NodeId,
    pub to: usize,
    pub way: Way,
    pub packet: Vec<u8>,
}

impl Call {
    pub(super) fn send(&mut self, from: usize, path: Path, packet: Vec<u8>) {
        let (Some(tamper), Some(&to)) = (&mut self.tampering, self.hosts[from].roster.get(&path.peer)) else {
            return self.transmit(from, path, packet);
        };
        for (later, packet) in tamper(Sending { at: self.now, from, to, packet }) {
            self.queue.add(self.now + later.abs(), Scheduled::Send(from, path, packet));
        }
    }

    pub(super) fn transmit(&mut self, from: usize, path: Path, packet: Vec<u8>) {
        if path.tunnelled {
            return self.tunnel(from, path.peer, packet);
        }
        let host = &self.hosts[from];
        let (Some(sender), Some(&to)) = (host.id, host.roster.get(&path.peer)) else { return };
        if !self.are_connected(from, to) || self.hosts[from].udp_blocked || self.hosts[to].udp_blocked {
            return;
        }
        let is_heard =
            self.hosts[from].heard.get(&to).is_some_and(|heard| self.now - heard.0 < media::QUIC_AFTER);
        let (way, overhead) = match is_heard {
            true => (Way::MediaChannel, media::OVERHEAD_BYTES),
            false => (
                Way::Quic,
                OVERHEAD_BYTES + self.hosts[from].unacknowledged.remove(&to).map_or(0, |_| ACK_FRAME_BYTES),
            ),
        };
        let Some(at) = self.upload(from, to, packet.len() + overhead) else { return };
        for delay in self.disorders.delays(from, to, self.now) {
            let datagram = Datagram { from, sender, to, way, packet: packet.clone() };
            self.queue.add(at + delay, Scheduled::Datagram(datagram));
        }
    }

    pub(super) fn deliver(&mut self, Datagram { from, sender, to, way, packet }: Datagram) {
        let tunnelled = way == Way::Tunnel;
        if !tunnelled {
            let (heard, by_quic) = self.hosts[to].heard.entry(from).or_insert((self.now, self.now));
            // Either a keep-alive or the acknowledgement of one leaves each end.
            let keeps_alive = way == Way::MediaChannel && self.now - *by_quic >= LINK_KEEP_ALIVE.into();
            (*heard, *by_quic) =
                (self.now, if way == Way::Quic || keeps_alive { self.now } else { *by_quic });
            if keeps_alive {
                self.upload(to, from, ACK_PACKET_BYTES);
            }
        }
        if way == Way::Quic {
            let due = self.now + ACK_DELAY.into();
            let (count, _) = self.hosts[to].unacknowledged.entry(from).or_insert((0, due));
            *count += 1;
            if *count == 1 {
                self.queue.add(due, Scheduled::Acknowledge { from: to, to: from });
            }
        }
        self.with_node(to, |node, time| node.handle_packet(time, Path { peer: sender, tunnelled }, &packet));
    }

    pub(super) fn acknowledge(&mut self, from: usize, to: usize) {
        let host = &mut self.hosts[from];
        if host.node.is_some() && host.unacknowledged.get(&to).is_some_and(|&(_, due)| due <= self.now) {
            host.unacknowledged.remove(&to);
            self.upload(from, to, ACK_PACKET_BYTES);
        }
    }

    /// Puts a node's packet on the wire, and gives its arrival.
    pub(super) fn upload(&mut self, from: usize, to: usize, bytes: usize) -> Option<Span> {
        self.log.sent(from, self.now, bytes);
        self.network.carry(from, to, self.now, bytes)
    }

    /// Whether each has accepted the other's key for long enough to shake hands.
    fn are_connected(&self, a: usize, b: usize) -> bool {
        let handshake = self.network.round_trip(a, b) * 3 / 2;
        let accepts = |a: usize, b: usize| {
            self.hosts[a]
                .links
                .get(&b)
                .is_some_and(|&(key, since)| key == self.hosts[b].key && self.now >= since + handshake)
        };
        accepts(a, b) && accepts(b, a)
    }
}
