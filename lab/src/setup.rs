//! The settings of a lab call, and how much of it is kept.

use coordinator::planner::Planner;
use node::{Cleanup, Equalize, Input, Playout, RateControl, Repair, SecondPath};
use proto::Bitrate;

use crate::files::Scenario;

/// The choices that a call is held with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// Every node's playout policy.
    pub playout: Playout,
    /// Every node's equalizer.
    pub equalize: Equalize,
    /// Every node's way of repair.
    pub repair: Repair,
    /// Every node's rate control.
    pub rate_control: RateControl,
    /// Every node's use of second paths.
    pub second_path: SecondPath,
    /// Every node's upload limit.
    pub max_upload: Option<Bitrate>,
    /// The coordinator's planner.
    pub planner: Planner,
    /// Whether each site's sound is cleaned up like a device's, and not sent as it is like a file's.
    pub microphones: bool,
    /// Whether the coordinator's histories are kept from the nodes, to see what they are worth.
    pub withhold_histories: bool,
    /// Whether its figures include the bound with hindsight, which is slow in a large room.
    pub hindsight: bool,
}

/// How much of a call is kept. Each level holds the ones before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Keep {
    /// Nothing that grows with the call.
    Nothing,
    /// What became of each frame.
    Frames,
    /// All that each loudspeaker played.
    Sound,
}

impl Setup {
    /// The settings of a site's node.
    pub(crate) fn node_settings(&self, scenario: &Scenario, site: usize) -> node::Settings {
        let name = scenario.sites[site].parse().expect("a scenario's sites have been checked to be names");
        let mut settings = node::Settings::new(name);
        settings.profile.relay = scenario.relays.contains(&site);
        settings.input = if self.microphones { Input::Microphone(Cleanup::ALL) } else { Input::Line };
        (settings.playout, settings.equalize, settings.repair) = (self.playout, self.equalize, self.repair);
        (settings.second_path, settings.max_upload) = (self.second_path, self.max_upload);
        settings.rate_control = self.rate_control;
        settings
    }
}
