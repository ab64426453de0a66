//! The node's [`Snapshot`], for screens, metrics and reports.

use proto::Time;

use super::Node;
use crate::status::{PeerDetails, PeerStatus, Snapshot, Status};

impl Node {
    /// The node as it stands.
    pub fn snapshot(&self, now: Time) -> Snapshot {
        let details = self.room.listed().map(|member| {
            let link = self.neighbours.get(member.id).filter(|link| link.works(now));
            let link_version = link.map(|link| link.version(now, self.room.version_with(member)));
            let details = self.room.details(member);
            let transport = details.map(|details| details.transport).unwrap_or_default();
            let full_name = details.and_then(|details| details.introduction.full_name.clone());
            let presence = details.map(|details| details.presence).unwrap_or_default();
            (
                member.id,
                PeerDetails {
                    link_version,
                    transport,
                    full_name,
                    presence,
                    sealing_key: self.room.sealing_key(member),
                    talked: self.talk.talked(member.id),
                },
            )
        });
        Snapshot {
            status: self.status(now),
            advice: self.voice.microphone.advice(),
            version: self.room.version,
            transport: self.room.transport,
            id: self.room.me(),
            pass: self.room.me().map(|_| self.room.token.clone()),
            presence: self.presence(),
            privacy: self.keyring.as_ref().and_then(|keyring| keyring.privacy.clone()),
            waiting: self.room.waiting,
            meeting: self.room.meeting.clone(),
            chat: self.chat.messages.clone(),
            talked: self.room.me().map(|me| self.talk.talked(me)).unwrap_or_default(),
            collision: self.talk.collision(now),
            collisions: self.talk.collisions,
            details: details.collect(),
        }
    }

    /// The main part of its [`snapshot`](Self::snapshot).
    pub fn status(&self, now: Time) -> Status {
        let peers = self.room.listed().map(|member| {
            let (route, stream) = (self.router.route(member.id), self.streams.get(member.id));
            let link = |id| self.neighbours.get(id).and_then(|link| link.status(now));
            let ways = route.map_or([None; 3], |route| [route.from, route.second, route.fallback]);
            PeerStatus {
                id: member.id,
                profile: member.profile.clone(),
                speaking: stream.is_some_and(|stream| stream.is_audible())
                    || self.passthrough.is_speaking(now, member.id),
                volume: self.mixer.volume(member.id),
                via: ways.into_iter().flatten().chain([member.id]).find(|&id| link(id).is_some()),
                delay: route.map(|route| route.delay),
                link: link(member.id),
                heard: stream.and_then(|stream| stream.heard()),
            }
        });
        Status {
            room: self.room.place.as_ref().map(|(name, _)| name.clone()),
            coordinated: self.room.coordinated,
            plan: self.router.plan,
            muted: self.voice.muted,
            deafened: self.mixer.deafened,
            level_db: self.voice.microphone.level_db,
            speaking: self.voice.is_speaking() || self.frame_source.is_speaking(now),
            bitrate: self.voice.bitrate(),
            peers: peers.collect(),
            silences: self.equalizer.silences(),
            traffic: self.neighbours.traffic,
        }
    }
}
