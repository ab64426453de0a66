//! A testbed site's status report.

use std::collections::BTreeMap;
use std::time::Instant;

use node::{PeerStatus, Snapshot};
use proto::NodeId;
use serde::{Deserialize, Serialize};

/// One site of the testbed, as it last saw the call.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    /// Its place in the scenario.
    pub index: usize,
    /// Its name there.
    pub site: String,
    /// Its Compose service.
    pub service: String,
    /// Whether it still renews this report.
    pub running: bool,
    /// Whether it has a coordinator.
    pub coordinated: bool,
    /// The speakers in its room that it has heard.
    pub hears: Vec<Listening>,
}

/// One speaker at one site. Counts are of frames, since the site began to hear the speaker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listening {
    /// The speaker's name.
    pub speaker: String,
    /// The neighbour that the plan has the speech come from.
    pub via: Option<String>,
    /// Whether the link to that neighbour runs through the coordinator.
    pub tunnelled: bool,
    /// The time since the speaker was last heard.
    pub heard_ago_s: f64,
    /// The mouth-to-ear delay of the latest speech.
    pub delay_ms: f64,
    /// Its predicted conversational MOS.
    pub mos: f64,
    /// Played.
    pub played: u64,
    /// Of those, the ones that were lost at first.
    pub repaired: u64,
    /// Missing at their moment.
    pub concealed: u64,
}

impl Report {
    pub(super) fn renew(&mut self, snapshot: &Snapshot, last_heard: &BTreeMap<NodeId, Instant>) {
        let listening = |peer: &PeerStatus| {
            let (heard, via) = (peer.heard?, snapshot.peers.iter().find(|other| Some(other.id) == peer.via));
            Some(Listening {
                speaker: peer.profile.name.to_string(),
                via: via.map(|via| via.profile.name.to_string()),
                tunnelled: via.and_then(|via| via.link).is_some_and(|link| link.inbound.tunnelled),
                heard_ago_s: last_heard.get(&peer.id)?.elapsed().as_secs_f64(),
                delay_ms: heard.delay.as_ms(),
                mos: heard.mos,
                played: heard.frames.played,
                repaired: heard.frames.repaired,
                concealed: heard.frames.concealed,
            })
        };
        self.coordinated = snapshot.coordinated;
        self.hears = snapshot.peers.iter().filter_map(listening).collect();
        self.hears.sort_by(|a, b| a.speaker.cmp(&b.speaker));
    }
}
