//! What the planner knows of one node.

use std::collections::BTreeMap;

use proto::control::SecondPaths;
use proto::limits::SPEAKERS;
use proto::message::Transport;
use proto::plan::Routes;
use proto::{Bitrate, NodeId};

use super::estimate::LinkEstimate;
use super::network::Role;
use super::{FAN_OUT, Planner};

/// One copy of one speaker on the wire, headers included.
const STREAM_RATE: Bitrate = Bitrate::kbps(70);

/// What a node says of itself that bears on planning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Site {
    pub relay: bool,
    pub max_upload: Option<Bitrate>,
    pub second_paths: SecondPaths,
    pub transport: Transport,
}

#[derive(Debug, Default)]
pub(super) struct Member {
    pub site: Site,
    /// The links into it. After a restart it may report a node that has yet to rejoin.
    pub inbound: BTreeMap<NodeId, LinkEstimate>,
    pub has_reported: bool,
    /// Whether it has come with links of its own, which its first report will show.
    pub is_returning: bool,
    /// Whether it is a relay that is about to go.
    pub is_retiring: bool,
    pub routes: Routes,
    /// Whether it has been sent `routes`.
    pub told: bool,
}

impl Member {
    pub(super) fn role(&self, planner: Planner) -> Role {
        let Site { relay, max_upload, second_paths, transport } = self.site;
        let copies = |upload: Bitrate| (upload.as_bps() / STREAM_RATE.as_bps()) as usize / SPEAKERS;
        let second_paths = match second_paths {
            _ if transport == Transport::Tcp => SecondPaths::Never,
            SecondPaths::WhereTheyPay if planner != Planner::Trees => SecondPaths::Never,
            asked => asked,
        };
        let fan_out = if self.is_retiring { 0 } else { max_upload.map_or(FAN_OUT, copies) };
        Role { relay, fan_out, second_paths }
    }
}
