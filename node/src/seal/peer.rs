//! What a node shares with one other participant: the keys of their letters, and that speaker's speech keys.

use std::collections::BTreeMap;

use proto::{SealingKey, Time};
use x25519_dalek::StaticSecret;

use super::Unopened;
use super::chat::ChatChannel;
use super::cipher::{self, OpenKey, SealKey};
use super::note::Note;
use crate::frame::STALE;

/// The most speech keys that are kept of one speaker.
const KEYS: usize = 8;

pub(super) struct Peer {
    outgoing: SealKey,
    incoming: OpenKey,
    keys: BTreeMap<u32, SpeechKey>,
    /// The id of the newest key that has opened a frame. No older one is taken any more.
    in_use: u32,
    /// The acknowledgements that it is owed.
    pub acks: Vec<Note>,
    /// When to send it whatever it has not acknowledged.
    pub due: Time,
    /// Since when it has not been in the room.
    pub gone: Option<Time>,
    pub chat: ChatChannel,
}

struct SpeechKey {
    cipher: OpenKey,
    /// The highest counter opened, and a bit for each of those up to it: a frame opens only once.
    newest: u64,
    opened: u128,
    /// When a newer key first opened a frame.
    superseded: Option<Time>,
}

impl Peer {
    /// None for a key that would give a secret which anybody knows. Letters count from `counter`.
    pub(super) fn new(
        now: Time,
        secret: &StaticSecret,
        [own, theirs]: [SealingKey; 2],
        counter: u64,
    ) -> Option<Self> {
        let shared =
            Some(secret.diffie_hellman(&theirs.0.into())).filter(|shared| shared.was_contributory())?;
        let base_key = |from: SealingKey, to: SealingKey| {
            [&b"turnwise letter 1"[..], shared.as_bytes(), &from.0, &to.0].concat()
        };
        Some(Self {
            outgoing: SealKey::new(0, &base_key(own, theirs), counter),
            incoming: OpenKey::new(0, &base_key(theirs, own)),
            keys: BTreeMap::new(),
            in_use: 0,
            acks: Vec::new(),
            due: now,
            gone: None,
            chat: ChatChannel::new(now),
        })
    }

    pub(super) fn letter_counter(&self) -> u64 {
        self.outgoing.counter()
    }

    pub(super) fn write(&mut self, note: &Note) -> Vec<u8> {
        self.outgoing.seal(&note.encode())
    }

    pub(super) fn read(&self, letter: &[u8]) -> Option<Note> {
        Note::decode(&self.incoming.open(letter)?)
    }

    pub(super) fn add_key(&mut self, id: u32, secret: &[u8]) {
        if id >= self.in_use {
            let key =
                || SpeechKey { cipher: OpenKey::new(id, secret), newest: 0, opened: 0, superseded: None };
            self.keys.entry(id).or_insert_with(key);
        }
        if let Some(&oldest) =
            self.keys.keys().find(|&&id| id != self.in_use).filter(|_| self.keys.len() > KEYS)
        {
            self.keys.remove(&oldest);
        }
        if !self.acks.contains(&Note::KeyAck(id)) && self.acks.len() < KEYS {
            self.acks.push(Note::KeyAck(id));
        }
    }

    pub(super) fn open(&mut self, now: Time, sealed: &[u8]) -> Result<Vec<u8>, Unopened> {
        self.keys.retain(|_, key| key.superseded.is_none_or(|at| now - at < STALE));
        let (id, counter) = cipher::header(sealed).ok_or(Unopened::Forged)?;
        let key = self.keys.get_mut(&id).ok_or(Unopened::NoKey)?;
        let behind = key.newest.checked_sub(counter);
        let is_replay =
            behind.is_some_and(|behind| behind >= u128::BITS.into() || key.opened >> behind & 1 == 1);
        let speech = key.cipher.open(sealed).filter(|_| !is_replay).ok_or(Unopened::Forged)?;
        let ahead = counter.saturating_sub(key.newest).min(u128::BITS.into()) as u32;
        (key.opened, key.newest) =
            (key.opened.unbounded_shl(ahead) | 1 << behind.unwrap_or(0), key.newest.max(counter));
        self.in_use = self.in_use.max(id);
        self.keys.range_mut(..id).for_each(|(_, older)| _ = older.superseded.get_or_insert(now));
        Ok(speech)
    }
}
