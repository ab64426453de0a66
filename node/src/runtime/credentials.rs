//! A node's key and pass, kept from one start to the next.
//!
//! With them a node that restarts is the same member: it gets its name back at once, and can return to its meeting
//! after its invite has ended. Each invite and name has its own, so no two rooms can link their members.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use proto::Name;
use proto::control::Token;
use proto::invite::Invite;
use proto::net::Identity;
use ring::digest::{SHA256, digest};
use ring::rand::{SystemRandom, generate};

const KEY_HEADER: &str = "turnwise node-key 1";
const PASS_HEADER: &str = "turnwise node-pass 1";
/// More than either file holds.
const FILE_BYTES: u64 = 4096;

pub(super) struct Credentials {
    pub identity: Identity,
    pub pass: Option<Token>,
    pass_file: PathBuf,
    /// Keeps a second node from using the same key at once.
    _lock: File,
}

impl Credentials {
    /// Those in a folder, or new ones. It fails if another node has them, or they cannot be read or made.
    pub(super) fn open(folder: &Path, invite: &Invite, name: &Name) -> io::Result<Self> {
        let hash = digest(&SHA256, &proto::encode(&(invite.key, &invite.token, name.short())));
        let [key_file, pass_file] = ["key", "pass"]
            .map(|kind| folder.join(HEXLOWER.encode(&hash.as_ref()[..16])).with_extension(kind));
        if !key_file.exists() {
            audio::owner_only::create_dir_all(folder)?;
            let seed: [u8; 32] = generate(&SystemRandom::new()).expect("the system has randomness").expose();
            fs::remove_file(&pass_file).ok();
            draft(folder, KEY_HEADER, &seed)?.persist_noclobber(&key_file)?;
        }
        let lock = File::open(&key_file)?;
        lock.try_lock()?;
        let seed = read(&lock, KEY_HEADER).and_then(|seed| seed.try_into().ok());
        let seed = seed.ok_or_else(|| {
            io::Error::new(
                io::ErrorKind::InvalidData,
                format!("{key_file:?} is damaged, or from a newer turnwise"),
            )
        })?;
        let pass = File::open(&pass_file).ok().and_then(|file| read(&file, PASS_HEADER)).map(Token);
        Ok(Self { identity: Identity::from_seed(&seed), pass, pass_file, _lock: lock })
    }

    /// Writes it on another thread. If that fails, the next start has the invite.
    pub(super) fn save_pass(&self, pass: &Token) {
        let (path, pass) = (self.pass_file.clone(), pass.0.clone());
        tokio::task::spawn_blocking(move || {
            draft(path.parent()?, PASS_HEADER, &pass).ok()?.persist(&path).ok()
        });
    }
}

/// A file for its owner alone: a header, the content and a checksum, a line each.
fn draft(folder: &Path, header: &str, content: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{header}\n{}\n{}", HEXLOWER.encode(content), checksum(content))?;
    file.as_file().sync_all().map(|()| file)
}

fn read(file: &File, header: &str) -> Option<Vec<u8>> {
    let text = io::read_to_string(file.take(FILE_BYTES)).ok()?;
    let mut lines =
        text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|line| !line.is_empty());
    lines.next().filter(|&first| first == header)?;
    HEXLOWER.decode(lines.next()?.as_bytes()).ok().filter(|content| lines.next() == Some(&checksum(content)))
}

fn checksum(content: &[u8]) -> String {
    format!("check {}", HEXLOWER.encode(&digest(&SHA256, content).as_ref()[..4]))
}
