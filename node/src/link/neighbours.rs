//! All of a node's links: which to keep, and how they share its upload.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;

use proto::limits::{LINKS, PACKET_BYTES, PAYLOAD_BYTES};
use proto::packet::{self, OVERHEAD_BYTES, Packet, Probing};
use proto::{Bitrate, NodeId, Quota, Span, Time};

use super::{Link, Measurement};
use crate::interface::{Output, Path};
use crate::status::Traffic;

/// How long a link outlives the plan that wanted it: longer than old routes are used.
const LINGER: Span = Span::secs(3);
/// The most packets that a neighbour may send: twice what a crowd of speakers needs, each way of repair.
const PACKET_QUOTA: Quota = Quota::new(1000, Span::ms(500));
/// What the probes of a silent link cost: the fewest that keep it alive, and all that it would like.
const PROBING: RangeInclusive<Bitrate> = Bitrate::kbps(3)..=Bitrate::kbps(7);
/// The least that carries speech, with its headers.
const MIN_SPEECH_RATE: Bitrate = Bitrate::kbps(22);

#[derive(Default)]
pub(crate) struct Neighbours {
    links: BTreeMap<NodeId, Neighbour>,
    wanted: BTreeSet<NodeId>,
    pub traffic: Traffic,
}

struct Neighbour {
    link: Link,
    needed: Time,
    quota: Quota,
}

impl Neighbours {
    /// Takes the plan's list, and gives the neighbours that are new.
    pub(crate) fn want(&mut self, now: Time, wanted: impl Iterator<Item = NodeId>) -> Vec<NodeId> {
        self.wanted = wanted.take(2 * LINKS).collect();
        let new: Vec<NodeId> =
            self.wanted.iter().copied().filter(|id| !self.links.contains_key(id)).collect();
        let neighbour = |&id| (id, Neighbour { link: Link::new(now), needed: now, quota: PACKET_QUOTA });
        self.links.extend(new.iter().map(neighbour));
        new
    }

    /// The neighbours that neither the plan nor the caller has `needed` for a while.
    pub(crate) fn unneeded(&mut self, now: Time, needed: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
        for (id, neighbour) in &mut self.links {
            if self.wanted.contains(id) || needed(*id) {
                neighbour.needed = now;
            }
        }
        self.links
            .iter()
            .filter(|(_, neighbour)| now - neighbour.needed > LINGER)
            .map(|(&id, _)| id)
            .collect()
    }

    /// Whether there was a link to drop.
    pub(crate) fn remove(&mut self, id: NodeId) -> bool {
        self.wanted.remove(&id);
        self.links.remove(&id).is_some()
    }

    pub(crate) fn get(&self, id: NodeId) -> Option<&Link> {
        self.links.get(&id).map(|neighbour| &neighbour.link)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeId, &Link)> {
        self.links.iter().map(|(&id, neighbour)| (id, &neighbour.link))
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (NodeId, &mut Link)> {
        self.links.iter_mut().map(|(&id, neighbour)| (id, &mut neighbour.link))
    }

    /// Reads a datagram. Gives what it measured and its frames, unless it is dropped.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        path: Path,
        bytes: &[u8],
    ) -> Option<(Measurement, Vec<packet::Frame>)> {
        self.traffic.received_bytes += (bytes.len() + OVERHEAD_BYTES) as u64;
        let neighbour = self.links.get_mut(&path.peer)?;
        if !neighbour.quota.spend(now, 1) {
            self.traffic.refused += 1;
            return None;
        }
        let sound = |(packet, _): &(Packet, _)| {
            packet.frames.iter().all(|frame| (1..=PAYLOAD_BYTES).contains(&frame.payload.len()))
        };
        let packet = Some(bytes)
            .filter(|bytes| bytes.len() <= PACKET_BYTES)
            .and_then(|bytes| Packet::decode_extended(bytes).ok());
        let Some((packet, extensions)) = packet.filter(sound) else {
            self.traffic.malformed += 1;
            return None;
        };
        let measured =
            neighbour.link.receive(now, path.tunnelled, (&packet, Probing::among(&extensions)), bytes.len());
        Some((measured?, packet.frames))
    }

    /// Sends every packet that is due.
    pub(crate) fn flush(&mut self, now: Time, outputs: &mut VecDeque<Output>) {
        for (&peer, neighbour) in &mut self.links {
            while let Some((tunnelled, (packet, probing))) = neighbour.link.poll_packet(now) {
                let bytes = packet.encode_extended(probing.map(Into::into));
                self.traffic.sent_bytes += (bytes.len() + OVERHEAD_BYTES) as u64;
                outputs.push_back(Output::Send(Path { peer, tunnelled }, bytes));
            }
        }
    }

    pub(crate) fn next_packet_at(&self, now: Time) -> Option<Time> {
        self.iter().map(|(_, link)| link.next_packet_at(now)).min()
    }

    /// Splits an upload limit: what each link with speech on it may use, and what each of the others may.
    pub(crate) fn shares(&self, limit: Bitrate, busy: usize) -> (Bitrate, Bitrate) {
        let idle = self.links.len().saturating_sub(busy) as f64;
        let spare = (limit.as_kbps() - MIN_SPEECH_RATE.as_kbps() * busy as f64) / idle.max(1.0);
        let even = limit.as_kbps() / self.links.len().max(1) as f64;
        let probing = spare.clamp(PROBING.start().as_kbps(), PROBING.end().as_kbps()).min(even);
        let speech = (limit.as_kbps() - probing * idle) / busy.max(1) as f64;
        (Bitrate::from_kbps(speech), Bitrate::from_kbps(probing))
    }
}
