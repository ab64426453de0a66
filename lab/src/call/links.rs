//! Emulates the QUIC connections between nodes: their handshakes, acknowledgements and bytes.

use node::Path;
use proto::net::ACK_DELAY;
use proto::packet::OVERHEAD_BYTES;
use proto::{NodeId, Span};

use super::{Call, Scheduled, Sending};

/// What an acknowledgement adds to a packet.
const ACK_FRAME_BYTES: usize = 3;
/// What a packet of nothing else takes.
const ACK_PACKET_BYTES: usize = 56;

pub(super) struct Datagram {
    pub from: usize,
    pub sender: NodeId,
    pub to: usize,
    pub tunnelled: bool,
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
        let acknowledges = self.hosts[from].unacknowledged.remove(&to).is_some();
        let bytes = packet.len() + OVERHEAD_BYTES + if acknowledges { ACK_FRAME_BYTES } else { 0 };
        let Some(at) = self.upload(from, to, bytes) else { return };
        for delay in self.disorders.delays(from, to, self.now) {
            let datagram = Datagram { from, sender, to, tunnelled: false, packet: packet.clone() };
            self.queue.add(at + delay, Scheduled::Datagram(datagram));
        }
    }

    pub(super) fn deliver(&mut self, Datagram { from, sender, to, tunnelled, packet }: Datagram) {
        if !tunnelled {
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
