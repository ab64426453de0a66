//! The keys that a node seals its own speech with, and when it changes them.
//!
//! A key goes only to those who are in the room, and to a newcomer only if it has never been used. Otherwise a new
//! key takes its place: once all have acknowledged it, or at a deadline.

use std::collections::{BTreeMap, BTreeSet};

use proto::{SealingKey, Span, Time};
use ring::hmac;

use super::cipher::SealKey;
use super::note::{Note, SECRET_BYTES};

/// How long an old key stays in use at most. With the time that word of a leave takes, that is under a second.
const SWITCH_AFTER: Span = Span::ms(500);
/// The least time that a new key has to reach its holders. With that much left, it takes over the last one's deadline.
const DELIVERY: Span = Span::ms(350);

pub(super) struct OwnKeys {
    seed: hmac::Key,
    current: OwnKey,
    /// Those that wait to be used, oldest first, each with its deadline.
    pending: Vec<(OwnKey, Time)>,
}

struct OwnKey {
    id: u32,
    secret: [u8; SECRET_BYTES],
    cipher: SealKey,
    /// Who may have it, and whether each has said that they do.
    holders: BTreeMap<SealingKey, bool>,
}

impl OwnKey {
    fn new(seed: &hmac::Key, id: u32) -> Self {
        let secret = *hmac::sign(seed, &id.to_be_bytes()).as_ref().first_chunk().expect("an HMAC is longer");
        Self { id, secret, cipher: SealKey::new(id, &secret, 0), holders: BTreeMap::new() }
    }
}

impl OwnKeys {
    pub(super) fn new(seed: hmac::Key) -> Self {
        Self { current: OwnKey::new(&seed, 0), pending: Vec::new(), seed }
    }

    /// Takes who may hear from now on. Says whether there is a new key.
    pub(super) fn set_listeners(&mut self, now: Time, listeners: &BTreeSet<SealingKey>) -> bool {
        let newest = self.pending.last().map_or(&self.current, |(key, _)| key);
        let has_leaver = newest.holders.keys().any(|holder| !listeners.contains(holder));
        let changes = has_leaver || newest.cipher.counter() > 0 && listeners.len() > newest.holders.len();
        if changes {
            let key = OwnKey::new(&self.seed, newest.id.checked_add(1).expect("no room changes 2^32 times"));
            let replaced = self.pending.pop_if(|(_, deadline)| *deadline - now >= DELIVERY);
            self.pending.push((key, replaced.map_or(now + SWITCH_AFTER, |(_, deadline)| deadline)));
        }
        let newest = self.pending.last_mut().map_or(&mut self.current, |(key, _)| key);
        listeners.iter().for_each(|&listener| _ = newest.holders.entry(listener).or_default());
        changes
    }

    /// Notes whether a holder has the key of this id, or with no id, each key.
    pub(super) fn set_acknowledged(&mut self, holder: SealingKey, id: Option<u32>, has_it: bool) {
        let keys = [&mut self.current].into_iter().chain(self.pending.iter_mut().map(|(key, _)| key));
        for key in keys.filter(|key| id.is_none_or(|id| id == key.id)) {
            key.holders.entry(holder).and_modify(|acknowledged| *acknowledged = has_it);
        }
    }

    /// The keys that a holder has yet to acknowledge.
    pub(super) fn owed_to(&self, holder: SealingKey) -> impl Iterator<Item = Note> {
        let keys = [&self.current].into_iter().chain(self.pending.iter().map(|(key, _)| key));
        keys.filter(move |key| key.holders.get(&holder) == Some(&false))
            .map(|key| Note::Key(key.id, key.secret))
    }

    /// Whether somebody may lack the key that is in use.
    pub(super) fn is_overdue(&self) -> bool {
        self.current.holders.values().any(|&has| !has)
    }

    /// Puts in use the newest key whose time has come.
    pub(super) fn review(&mut self, now: Time) {
        let is_due =
            |(key, deadline): &(OwnKey, Time)| now >= *deadline || key.holders.values().all(|&has| has);
        let due = self.pending.iter().rposition(is_due).map_or(0, |last| last + 1);
        if let Some((key, _)) = self.pending.drain(..due).next_back() {
            self.current = key;
        }
    }

    pub(super) fn seal(&mut self, now: Time, speech: &[u8]) -> Vec<u8> {
        self.review(now);
        self.current.cipher.seal(speech)
    }
}
