//! Removals, and the bans that they put in force.
//!
//! Both sets only grow: lifting a removal adds its lifted twin. So coordinators merge theirs by union.

use std::collections::BTreeSet;

use proto::Name;
use serde::{Deserialize, Serialize};

use crate::token::Ban;

/// The record of one removal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Removal {
    /// In ms since the Unix epoch, and 0 if it is not known.
    pub at_ms: i64,
    /// The room and who was removed. A ban that has no record has neither.
    pub room: Option<Name>,
    pub name: Option<Name>,
    pub key: Ban,
    pub invite: Ban,
    pub lifted: bool,
}

impl Removal {
    pub(crate) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("it is plain data")
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct BanList {
    /// Bans that may have no record.
    bare: BTreeSet<Ban>,
    removals: BTreeSet<Removal>,
    in_force: BTreeSet<Ban>,
}

impl BanList {
    pub(crate) fn merge(
        &mut self,
        bans: impl IntoIterator<Item = Ban>,
        removals: impl IntoIterator<Item = Removal>,
    ) {
        self.bare.extend(bans);
        self.removals.extend(removals);
        for ban in self.removals.iter().flat_map(|removal| [removal.key, removal.invite]) {
            self.bare.remove(&ban);
        }
        self.in_force = self.standing().flat_map(|removal| [removal.key, removal.invite]).collect();
    }

    pub(crate) fn in_force(&self) -> &BTreeSet<Ban> {
        &self.in_force
    }

    /// Every record, lifted or not.
    pub(crate) fn records(&self) -> &BTreeSet<Removal> {
        &self.removals
    }

    /// The removals that have not been lifted, oldest first.
    pub(crate) fn standing(&self) -> impl Iterator<Item = Removal> {
        let unrecorded =
            |&ban| Removal { at_ms: 0, room: None, name: None, key: ban, invite: ban, lifted: false };
        let stands =
            |removal: &&Removal| !self.removals.contains(&Removal { lifted: true, ..(*removal).clone() });
        self.bare.iter().map(unrecorded).chain(self.removals.iter().filter(stands).cloned())
    }

    /// Lifts the removals of this key. Its invite works again, unless another removal withdrew it too.
    pub(crate) fn lift(&mut self, key: Ban) -> bool {
        let lifted = self.standing().filter(|removal| removal.key == key);
        let lifted: Vec<_> = lifted.map(|removal| Removal { lifted: true, ..removal }).collect();
        let found = !lifted.is_empty();
        self.merge([], lifted);
        found
    }
}
