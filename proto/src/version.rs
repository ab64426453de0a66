//! Protocol versions.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A version of the protocol. Each control stream and each link uses the newest that both of its ends speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version(pub(crate) u16);

impl Version {
    /// The first release's. It is frozen: its readers refuse any byte that they do not expect.
    pub const V1: Self = Self(1);
    /// Version 1, and extensions that a reader skips if it does not know them.
    pub const V2: Self = Self(2);
    /// The newest that this build speaks. It speaks all older ones too.
    pub const NEWEST: Self = Self::V2;

    /// Its number.
    pub const fn number(self) -> u16 {
        self.0
    }
}

impl Default for Version {
    /// What anybody is taken to speak who has not said.
    fn default() -> Self {
        Self::V1
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
