//! The node's [`Snapshot`], for screens, metrics and reports.

use proto::Time;

use super::Node;
use crate::status::{PeerDetails, PeerStatus, Snapshot};

impl Node {
    /// The node as it stands.
    pub fn snapshot(&self, now: Time) -> Snapshot {
        let peers = self.room.listed().map(|member| {
            let (route, stream) = (self.router.route(member.id), self.streams.get(member.id));
            let link = |id| self.neighbours.get(id).and_then(|link| link.status(now));
            let ways = route.map_or([None; 3], |route| [route.from, route.second, route.fallback]);
            PeerStatus {
                id: member.id,
                profile: member.profile.clone(),
                sealing_key: member.sealing_key,
                presence: member.presence,
                transport: member.transport,
                speaking: stream.is_some_and(|stream| stream.is_audible())
                    || self.passthrough.is_speaking(now, member.id),
                volume: self.mixer.volume(member.id),
                via: ways.into_iter().flatten().chain([member.id]).find(|&id| link(id).is_some()),
                delay: route.map(|route| route.delay),
                link: link(member.id),
                heard: stream.and_then(|stream| stream.heard()),
            }
        });
        let details =
            self.room.listed().map(|member| (member.id, PeerDetails { talked: self.talk.talked(member.id) }));
        Snapshot {
            room: self.room.place.as_ref().map(|(name, _)| name.clone()),
            id: self.room.me(),
            pass: self.room.pass.clone(),
            waiting: self.room.waiting,
            coordinated: self.room.coordinated,
            transport: self.room.transport,
            plan: self.router.plan,
            privacy: self.keyring.as_ref().and_then(|keyring| keyring.privacy.clone()),
            muted: self.voice.muted,
            deafened: self.mixer.deafened,
            bad_last_hop: self.last_hop.is_bad,
            level_db: self.voice.microphone.level_db,
            advice: self.voice.microphone.advice(),
            speaking: self.voice.is_speaking() || self.frame_source.is_speaking(now),
            bitrate: self.voice.bitrate(),
            peers: peers.collect(),
            traffic: self.neighbours.traffic,
            meeting: self.room.meeting.clone(),
            chat: self.chat.messages.clone(),
            silences: self.equalizer.silences(),
            talked: self.room.me().map(|me| self.talk.talked(me)).unwrap_or_default(),
            details: details.collect(),
            collision: self.talk.collision(now),
            collisions: self.talk.collisions,
        }
    }
}
