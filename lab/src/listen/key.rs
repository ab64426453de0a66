//! The secrets in a test's two links.

use std::path::Path;
use std::{fs, io};

use audio::owner_only;
use data_encoding::HEXLOWER;
use ring::rand::{SystemRandom, generate};

use super::error::Error;

/// The file of the listeners' key, in a test's folder.
const FILE: &str = "listeners.key";
const BYTES: usize = 16;

/// 128 random bits in hex.
#[derive(Clone)]
pub(crate) struct Key(String);

impl Key {
    pub(crate) fn random() -> io::Result<Self> {
        let bytes = generate::<[u8; BYTES]>(&SystemRandom::new());
        Ok(Self(HEXLOWER.encode(&bytes.map_err(|_| io::Error::other("no randomness"))?.expose())))
    }

    /// The listeners' key. It is kept in the folder, so that their link outlives a restart.
    pub(super) fn of_listeners(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(FILE);
        let kept = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
            kept => kept.map_err(Error::at(&path))?,
        };
        match HEXLOWER.decode(kept.trim_ascii()) {
            Ok(bytes) if bytes.len() == BYTES => Ok(Self(HEXLOWER.encode(&bytes))),
            _ => Self::random()
                .and_then(|key| owner_only::write(&path, format!("{}\n", key.0)).map(|()| key))
                .map_err(Error::at(&path)),
        }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}
