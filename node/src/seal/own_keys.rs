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

pub(super) struct OwnKeys {
    seed: hmac::Key,
    current: OwnKey,
    /// With its deadline.
    next: Option<(OwnKey, Time)>,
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
        Self { current: OwnKey::new(&seed, 0), next: None, seed }
    }

    /// Takes who may hear from now on. Says whether there is a new key.
    pub(super) fn set_listeners(&mut self, now: Time, listeners: &BTreeSet<SealingKey>) -> bool {
        let newest = self.next.as_ref().map_or(&self.current, |(key, _)| key);
        let has_leaver = newest.holders.keys().any(|holder| !listeners.contains(holder));
        let changes = has_leaver || newest.cipher.counter() > 0 && listeners.len() > newest.holders.len();
        if changes {
            let key = OwnKey::new(&self.seed, newest.id.checked_add(1).expect("no room changes 2^32 times"));
            self.next = Some((key, self.next.as_ref().map_or(now + SWITCH_AFTER, |&(_, deadline)| deadline)));
        }
        let newest = self.next.as_mut().map_or(&mut self.current, |(key, _)| key);
        listeners.iter().for_each(|&listener| _ = newest.holders.entry(listener).or_default());
        changes
    }

    /// Notes whether a holder has the key of this id, or with no id, each key.
    pub(super) fn set_acknowledged(&mut self, holder: SealingKey, id: Option<u32>, has_it: bool) {
        let keys = [&mut self.current].into_iter().chain(self.next.as_mut().map(|(key, _)| key));
        for key in keys.filter(|key| id.is_none_or(|id| id == key.id)) {
            key.holders.entry(holder).and_modify(|acknowledged| *acknowledged = has_it);
        }
    }

    /// The keys that a holder has yet to acknowledge.
    pub(super) fn owed_to(&self, holder: SealingKey) -> impl Iterator<Item = Note> {
        let keys = [&self.current].into_iter().chain(self.next.as_ref().map(|(key, _)| key));
        keys.filter(move |key| key.holders.get(&holder) == Some(&false))
            .map(|key| Note::Key(key.id, key.secret))
    }

    /// Puts the next key in use, if its time has come.
    pub(super) fn review(&mut self, now: Time) {
        let is_due =
            |(key, deadline): &mut (OwnKey, Time)| now >= *deadline || key.holders.values().all(|&has| has);
        if let Some((key, _)) = self.next.take_if(is_due) {
            self.current = key;
        }
    }

    pub(super) fn seal(&mut self, now: Time, speech: &[u8]) -> Vec<u8> {
        self.review(now);
        self.current.cipher.seal(speech)
    }
}
