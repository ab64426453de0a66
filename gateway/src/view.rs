//! The room as a guest's page shows it.

use node::Snapshot;
use node::diagnosis::{Diagnosis, diagnose};
use proto::meeting::Meeting;
use serde::Serialize;

use crate::signal::{Base64, Id};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct RoomView {
    me: Person,
    people: Vec<Person>,
    meeting: Meeting,
    /// With whom the guest has just begun to speak at once, and whether the guest was first.
    collision: Option<(Id, bool)>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct Person {
    id: Id,
    name: String,
    key: Option<Base64>,
    speaking: bool,
    muted: bool,
    deafened: bool,
    recording: bool,
    bad_link: bool,
}

impl RoomView {
    /// None until the guest is in the room.
    pub(crate) fn of(snapshot: &Snapshot, name: &str) -> Option<Self> {
        let diagnosis = diagnose(&snapshot.peers);
        let me = Person {
            id: snapshot.id?.into(),
            name: name.into(),
            key: None,
            speaking: snapshot.speaking,
            muted: snapshot.muted,
            deafened: false,
            recording: false,
            bad_link: snapshot.bad_last_hop,
        };
        let people = snapshot.peers.iter().filter(|peer| !peer.profile.relay).map(|peer| {
            let presence = peer.presence;
            // This node's end of each link is the server's, which is the less likely to be at fault.
            let blamed =
                diagnosis.blames(peer) || matches!(diagnosis, Diagnosis::Yours(_)) && peer.link.is_some();
            Person {
                id: peer.id.into(),
                name: snapshot.name_of(peer).into(),
                key: peer.sealing_key.map(|key| Base64(key.0.into())),
                speaking: peer.speaking,
                muted: presence.muted,
                deafened: presence.deafened,
                recording: peer.profile.recording,
                bad_link: presence.bad_last_hop || blamed,
            }
        });
        let collision = snapshot.collision.map(|collision| (collision.with.into(), collision.was_first));
        Some(Self { me, people: people.collect(), meeting: snapshot.meeting.clone(), collision })
    }
}
