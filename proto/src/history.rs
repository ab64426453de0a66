//! What each site tells the room of the conversation as it meets it, so that every equalizer knows what the others do.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// The most speakers that a [`History`] names, and the most sites whose histories are broadcast.
pub const SITES: usize = 12;

/// One site's. Times are in ms.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct History {
    /// How it hears and answers each of the latest speakers.
    pub speakers: BTreeMap<NodeId, Partner>,
    /// How long it usually takes to answer. An answer that overlaps counts as negative.
    pub response_ms: Option<i16>,
    /// The most that the network has lately added to a silence there.
    pub longest_share_ms: u16,
}

impl History {
    /// Cut down to what an honest site could say.
    pub fn bounded(mut self) -> Self {
        /// In sixteenths. A site answers at most every other turn, and the older ones fade.
        const MOST_ANSWERS: u32 = 25 * 16;
        const LONGEST_DELAY_MS: u16 = 2500;
        self.speakers = self.speakers.into_iter().take(SITES).collect();
        let answers = MOST_ANSWERS.max(self.speakers.values().map(|partner| u32::from(partner.1)).sum());
        for Partner(delay, own) in self.speakers.values_mut() {
            (*delay, *own) = (LONGEST_DELAY_MS.min(*delay), (u32::from(*own) * MOST_ANSWERS / answers) as u8);
        }
        self
    }
}

/// One speaker, at one site: the mouth-to-ear delay without any hold, and in sixteenths how many of their turns the
/// site has answered, where older answers count less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Partner(pub u16, pub u8);

/// Those of the sites that spoke last.
pub type Histories = BTreeMap<NodeId, History>;
