//! The state directory: keys, addresses, bans, meetings and the admin token.

mod file;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use proto::Name;
use proto::invite::Invite;
use proto::net::Identity;
use ring::rand::{SecureRandom, SystemRandom};

use super::{PublicAddress, Web};
use crate::bans::{BanList, Removal};
use crate::meeting_policy::Policy;
use crate::{Ban, Secret};

/// The seed of the identity, and the secret.
const KEY: &str = "key";
/// What invites list, so that they can be made while no coordinator runs.
const ADDRESSES: &str = "addresses";
/// Where links lead, unless it is the first of those: a URL, or `off`.
const WEB: &str = "web";
/// The bans in force, and the records that say whose they are. A ban may have no record.
const BANS: &str = "bans";
const REMOVALS: &str = "removals";
/// The policies of the meetings that are going on.
const MEETINGS: &str = "meetings";
/// The one file without a header and a checksum, since people paste it. Its prefix is its format version.
const ADMIN_TOKEN: &str = "admin-token";
const ADMIN_PREFIX: &str = "tw1_";

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StateError {
    /// The system refused to read it.
    #[error("cannot read {0:?}: {1}; check the path, its owner and its permissions")]
    Unreadable(PathBuf, io::Error),
    /// The system refused to write it.
    #[error("cannot write {0:?}: {1}; check the path, its owner and its permissions")]
    Unwritable(PathBuf, io::Error),
    /// It is not as it was written.
    #[error("{0:?} is damaged; restore it from a backup, or start afresh with another --state-dir")]
    Damaged(PathBuf),
    /// A later version wrote it.
    #[error("{0:?} is from a newer turnwise (format {1}); upgrade this one")]
    Newer(PathBuf, u32),
    /// The key has gone from a directory that had one.
    #[error("{0:?} is missing; restore it from a backup, or start afresh with another --state-dir")]
    Lost(PathBuf),
    /// The invite would take the place of the key, or of another state file.
    #[error("{0:?} holds the coordinator's state; give --invite-file another name")]
    Reserved(PathBuf),
    /// No coordinator has used the directory.
    #[error("no coordinator has run with the state directory {0:?}; start one, or name its --state-dir")]
    Unused(PathBuf),
}

/// A coordinator's keys, and the place where it keeps things.
#[derive(Debug)]
pub struct State {
    directory: Option<PathBuf>,
    identity: Identity,
    secret: Secret,
}

impl State {
    /// New keys that are kept nowhere.
    pub fn ephemeral() -> Self {
        Self { directory: None, identity: Identity::random(), secret: random().into() }
    }

    /// The state in a directory. Keys are made only if the directory is new.
    pub fn open_or_create(directory: &Path) -> Result<Self, StateError> {
        match Self::open(directory) {
            Err(StateError::Unused(_)) => {
                let lines = [random::<32>(), random()].map(|bytes| HEXLOWER.encode(&bytes));
                file::create(&directory.join(KEY), &file::seal(KEY, &lines))?;
                Self::open(directory)
            }
            outcome => outcome,
        }
    }

    /// The state in a directory that a coordinator has used.
    pub fn open(directory: &Path) -> Result<Self, StateError> {
        let path = directory.join(KEY);
        let was_used =
            [ADDRESSES, BANS, REMOVALS, ADMIN_TOKEN].iter().any(|name| directory.join(name).exists());
        match file::load(&path, KEY, unhex)?.as_deref() {
            Some(&[seed, secret]) => Ok(Self {
                directory: Some(directory.to_owned()),
                identity: Identity::from_seed(&seed),
                secret: secret.into(),
            }),
            Some(_) => Err(StateError::Damaged(path)),
            None if was_used || path.is_symlink() => Err(StateError::Lost(path)),
            None => Err(StateError::Unused(directory.to_owned())),
        }
    }

    /// Its directory, unless it is kept nowhere.
    pub fn directory(&self) -> Option<&Path> {
        self.directory.as_deref()
    }

    pub(super) fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(super) fn secret(&self) -> &Secret {
        &self.secret
    }

    pub(super) fn addresses(&self) -> Result<Vec<PublicAddress>, StateError> {
        let addresses = self.load(ADDRESSES, |line| line.parse().ok())?;
        if addresses.is_empty() {
            return Err(StateError::Unused(self.directory.clone().unwrap_or_default()));
        }
        Ok(addresses)
    }

    pub(super) fn save_addresses(&self, addresses: &[String]) -> Result<(), StateError> {
        // The old addresses are of no use, but a damaged file or a newer format must not pass unnoticed.
        self.load(ADDRESSES, |_| Some(()))?;
        self.save(ADDRESSES, addresses)
    }

    pub(super) fn web(&self) -> Result<Web, StateError> {
        let parse = |line: &str| if line == "off" { Some(Web::Off) } else { line.parse().ok() };
        Ok(self.load(WEB, parse)?.pop().unwrap_or_default())
    }

    pub(super) fn save_web(&self, web: &Web) -> Result<(), StateError> {
        match web {
            _ if self.web()? == *web => Ok(()),
            Web::OwnPort => self.save(WEB, &[]),
            Web::Url(url) => self.save(WEB, std::slice::from_ref(url)),
            Web::Off => self.save(WEB, &["off".into()]),
        }
    }

    pub(super) fn bans(&self) -> Result<BanList, StateError> {
        let mut bans = BanList::default();
        bans.merge(
            self.load(BANS, Ban::from_hex)?,
            self.load(REMOVALS, |line| serde_json::from_str(line).ok())?,
        );
        Ok(bans)
    }

    pub(super) fn save_bans(&self, bans: &BanList) -> Result<(), StateError> {
        self.save(REMOVALS, &bans.records().iter().map(Removal::to_json).collect::<Vec<_>>())?;
        self.save(BANS, &bans.in_force().iter().map(Ban::to_string).collect::<Vec<_>>())
    }

    pub(super) fn policies(&self) -> Result<Vec<(Name, Policy)>, StateError> {
        self.load(MEETINGS, |line| serde_json::from_str(line).ok())
    }

    pub(super) fn save_policies(&self, policies: &BTreeMap<Name, Policy>) -> Result<(), StateError> {
        let lines = policies.iter().map(|entry| serde_json::to_string(&entry).expect("it is plain data"));
        self.save(MEETINGS, &lines.collect::<Vec<_>>())
    }

    pub(super) fn save_invite(&self, path: &Path, invite: &Invite) -> Result<(), StateError> {
        let real = |path: &Path| path.canonicalize().ok();
        let in_directory = real(file::directory_of(path)) == self.directory.as_deref().and_then(real);
        if in_directory
            && [KEY, ADDRESSES, WEB, BANS, REMOVALS, MEETINGS, ADMIN_TOKEN]
                .iter()
                .any(|name| path.ends_with(name))
        {
            return Err(StateError::Reserved(path.to_owned()));
        }
        file::replace(path, &format!("{invite}\n"))
    }

    /// What the live page and the API ask for. It is made when first needed.
    pub fn admin_token(&self) -> Result<String, StateError> {
        let fresh = format!("{ADMIN_PREFIX}{}", HEXLOWER.encode(&random::<16>()));
        let Some(path) = self.path(ADMIN_TOKEN) else { return Ok(fresh) };
        if !path.exists() {
            file::create(&path, &format!("{fresh}\n"))?;
        }
        let text = file::read(&path)?.unwrap_or_default();
        let token = text.trim();
        token.strip_prefix(ADMIN_PREFIX).and_then(unhex::<16>).ok_or(StateError::Damaged(path))?;
        Ok(token.to_owned())
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        Some(self.directory.as_ref()?.join(name))
    }

    fn load<T>(&self, name: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Vec<T>, StateError> {
        let Some(path) = self.path(name) else { return Ok(Vec::new()) };
        Ok(file::load(&path, name, parse)?.unwrap_or_default())
    }

    fn save(&self, name: &str, lines: &[String]) -> Result<(), StateError> {
        self.path(name).map_or(Ok(()), |path| file::replace(&path, &file::seal(name, lines)))
    }
}

fn unhex<const N: usize>(text: &str) -> Option<[u8; N]> {
    HEXLOWER.decode(text.as_bytes()).ok()?.try_into().ok()
}

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the system has randomness");
    bytes
}
