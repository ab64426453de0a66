//! End-to-end encryption (E2EE): seals speech with SFrame, and gives its keys to the room's participants alone.
//!
//! Each participant has an X25519 key for the call, which the roster lists. Any two derive from theirs the keys of
//! their *letters*, and each sends their own speech keys and chat in those. Letters go by the coordinator, and where
//! that brings no acknowledgement, on the speech itself. `docs/security.md` gives the protocol; the guests' page has
//! the same in `keyring.js`.

mod chat;
mod cipher;
mod note;
mod own_keys;
mod payload;
mod peer;
mod privacy;
#[cfg(test)]
mod tests;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use proto::limits::{PAYLOAD_BYTES, ROOM_SIZE};
use proto::meeting::ChatText;
use proto::message::Letter;
use proto::{NodeId, SealingKey, Span, Time};
use ring::hmac;
use x25519_dalek::StaticSecret;

use note::Note;
use own_keys::OwnKeys;
pub(crate) use payload::is_sealed;
use peer::Peer;
pub use privacy::{Privacy, SafetyCode};

/// What sealing usually adds to a frame: a mark, SFrame's header and its tag.
pub(crate) const OVERHEAD_BYTES: usize = 12;
/// How long a letter waits for its acknowledgement before it is sent again.
const RESEND_AFTER: Span = Span::ms(1500);
/// The most letters in one message, in bytes. The rest wait for the next.
const MAIL_BYTES: usize = 12_000;
/// The least time between two such messages, so that a crowd's leaving does not make a flood.
const MAIL_GAP: Span = Span::ms(90);
/// How long keys are left to the coordinator before they ride on speech too.
const RIDE_AFTER: Span = Span::ms(250);
/// So many frames then take up to so many letters each; after that, one in so many takes one.
const BUSY_FRAMES: usize = 50;
const LETTERS_PER_FRAME: usize = 4;
const REMINDER_FRAMES: usize = 10;
/// For how long after somebody has gone chat is kept for them, in case they come back.
const CHAT_WAITS: Span = Span::secs(600);
/// Past so many peers, those who have gone are forgotten.
const PEERS: usize = 4 * ROOM_SIZE;

/// A participant other than the node itself.
pub(crate) struct Listener<'a> {
    pub id: NodeId,
    pub name: &'a str,
    pub key: Option<SealingKey>,
}

/// Why a frame cannot be played.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unopened {
    /// Its key may still come.
    NoKey,
    /// It is damaged, replayed or not sealed at all.
    Forged,
}

pub(crate) struct Keyring {
    secret: StaticSecret,
    pub public: SealingKey,
    own: OwnKeys,
    peers: BTreeMap<SealingKey, Peer>,
    /// The key of each listener who has a usable one.
    roster: BTreeMap<NodeId, SealingKey>,
    /// Past the letter counter of every peer that has been forgotten, so that one who returns meets no nonce twice.
    first_counter: u64,
    pub privacy: Option<Privacy>,
    /// When a key was last newly owed to somebody, the frames sealed since, and the letters that have ridden on frames.
    owed_since: Time,
    frames: usize,
    ridden: usize,
    next_mail: Option<Time>,
    /// How many messages of chat have been written.
    written: u32,
    /// Those that have been read: from whom, when they were written, and their texts.
    pub inbox: Vec<(NodeId, Time, ChatText)>,
}

impl Keyring {
    /// All its secrets come from the seed, which must never have been used before.
    pub(crate) fn new(seed: &[u8; 32]) -> Self {
        let derive = |label: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, seed), label);
        let secret = StaticSecret::from(
            *derive(b"letters").as_ref().first_chunk::<32>().expect("an HMAC has 32 bytes"),
        );
        Self {
            public: SealingKey(x25519_dalek::PublicKey::from(&secret).to_bytes()),
            secret,
            own: OwnKeys::new(hmac::Key::new(hmac::HMAC_SHA256, derive(b"speech").as_ref())),
            peers: BTreeMap::new(),
            roster: BTreeMap::new(),
            first_counter: 0,
            privacy: None,
            owed_since: Time::ORIGIN,
            frames: 0,
            ridden: 0,
            next_mail: None,
            written: 0,
            inbox: Vec::new(),
        }
    }

    /// Takes everybody whom the user is shown. Gives the call's privacy, if that has changed.
    pub(crate) fn set_listeners(
        &mut self,
        now: Time,
        own_name: &str,
        listeners: &[Listener],
    ) -> Option<Privacy> {
        let before = std::mem::take(&mut self.roster);
        let (mut keys, mut keyless) = (BTreeSet::new(), Vec::new());
        for &Listener { id, name, key } in listeners {
            match key.filter(|&key| key != self.public && self.meet(now, key) && keys.insert(key)) {
                Some(key) => _ = self.roster.insert(id, key),
                None => keyless.push(name.to_owned()),
            }
        }
        for (key, peer) in &mut self.peers {
            peer.gone = (!keys.contains(key)).then(|| peer.gone.unwrap_or(now));
        }
        let has_new_key = self.own.set_listeners(now, &keys);
        for (id, key) in self.roster.clone() {
            if before.get(&id) != Some(&key) {
                self.resend_keys(now, id);
            } else if has_new_key {
                self.send_keys(now, key);
            }
        }
        keyless.sort();
        let people = listeners
            .iter()
            .map(|listener| (listener.name, listener.key))
            .chain([(own_name, Some(self.public))]);
        let privacy = Privacy { safety_code: SafetyCode::of(people), keyless };
        (self.privacy.replace(privacy.clone()).as_ref() != Some(&privacy)).then_some(privacy)
    }

    /// Whether letters can be exchanged with the holder of this key.
    fn meet(&mut self, now: Time, key: SealingKey) -> bool {
        match self.peers.entry(key) {
            Entry::Occupied(_) => true,
            Entry::Vacant(entry) => Peer::new(now, &self.secret, [self.public, key], self.first_counter)
                .map(|peer| entry.insert(peer))
                .is_some(),
        }
    }

    /// Sends a listener the keys that they may have, as one who has been away may have forgotten them.
    pub(crate) fn resend_keys(&mut self, now: Time, id: NodeId) {
        if let Some(&key) = self.roster.get(&id) {
            self.own.set_acknowledged(key, None, false);
            self.send_keys(now, key);
        }
    }

    fn send_keys(&mut self, now: Time, key: SealingKey) {
        self.peers.entry(key).and_modify(|peer| peer.due = now);
        (self.owed_since, self.frames) = (now, 0);
    }

    /// Changes keys when it is time, and forgets former members if there are too many. Called several times a second.
    pub(crate) fn review(&mut self, now: Time, is_member: impl Fn(SealingKey) -> bool) {
        self.own.review(now);
        let is_crowded = self.peers.len() > PEERS;
        let is_forgotten = |&key: &_, peer: &mut Peer| is_crowded && peer.gone.is_some() && !is_member(key);
        for (_, peer) in self.peers.extract_if(.., is_forgotten) {
            self.first_counter = self.first_counter.max(peer.letter_counter());
        }
    }

    /// Sends a message of chat to everybody. Those who have just gone get it if they come back.
    pub(crate) fn chat(&mut self, now: Time, text: &ChatText) {
        self.written += 1;
        let peers = self.peers.values_mut().filter(|peer| peer.gone.is_none_or(|at| now - at < CHAT_WAITS));
        peers.for_each(|peer| peer.chat.write(now, self.written, text.clone()));
    }

    /// The letters to give the coordinator now.
    pub(crate) fn poll_mail(&mut self, now: Time) -> Vec<Letter> {
        let (mut letters, mut bytes) = (Vec::new(), 0);
        if self.next_mail.is_some_and(|at| now < at) {
            return letters;
        }
        for (&id, &key) in &self.roster {
            let Some(peer) = self.peers.get_mut(&key).filter(|_| bytes < MAIL_BYTES) else { break };
            let mut notes = std::mem::take(&mut peer.acks);
            if now >= peer.due {
                notes.extend(self.own.owed_to(key));
                peer.due = now + RESEND_AFTER;
            }
            notes.extend(peer.chat.poll(now));
            let written = notes.iter().map(|note| Letter::new(id, peer.write(note).into()));
            letters.extend(written.inspect(|letter| bytes += letter.body.len()));
        }
        self.next_mail = (bytes > 0).then_some(now + MAIL_GAP);
        letters
    }

    /// Takes a letter, whichever way it came. One that is not its sender's is dropped.
    pub(crate) fn receive_letter(&mut self, now: Time, from: NodeId, letter: &[u8]) -> Option<()> {
        let key = *self.roster.get(&from)?;
        let peer = self.peers.get_mut(&key)?;
        match peer.read(letter)? {
            Note::Key(id, secret) => peer.add_key(id, &secret),
            Note::KeyAck(id) => self.own.set_acknowledged(key, Some(id), true),
            Note::Chat(line) => self.inbox.push((from, peer.chat.read(now, &line)?, line.text)),
            Note::ChatAck(number) => peer.chat.acknowledged(number),
        }
        Some(())
    }

    /// The payload to send for a frame of the node's own speech.
    pub(crate) fn seal(&mut self, now: Time, speech: &[u8], coordinated: bool) -> Bytes {
        let sealed = self.own.seal(now, speech);
        let is_late = !coordinated || now - self.owed_since >= RIDE_AFTER || self.own.is_overdue();
        self.frames += usize::from(is_late);
        let most = match self.frames {
            _ if !is_late => 0,
            ..=BUSY_FRAMES => LETTERS_PER_FRAME,
            frames => usize::from(frames.is_multiple_of(REMINDER_FRAMES)),
        };
        payload::join(&self.riders(most, PAYLOAD_BYTES.saturating_sub(1 + sealed.len())), &sealed).into()
    }

    /// Letters with keys that have not been acknowledged, each in its turn, within so many bytes.
    fn riders(&mut self, most: usize, mut room: usize) -> Vec<Letter> {
        let roster = self.roster.iter().filter(|_| most > 0);
        let owed: Vec<_> =
            roster.flat_map(|(&id, &key)| self.own.owed_to(key).map(move |note| (id, key, note))).collect();
        let mut letters = Vec::new();
        for _ in 0..most.min(owed.len()) {
            let (id, key, note) = &owed[self.ridden % owed.len()];
            let Some(body) = self.peers.get_mut(key).map(|peer| peer.write(note)) else { break };
            let Some(left) = room.checked_sub(payload::LETTER_HEADER_BYTES + body.len()) else { break };
            (room, self.ridden) = (left, self.ridden + 1);
            letters.push(Letter::new(*id, body.into()));
        }
        letters
    }

    /// The speech in a frame's payload, for the listener of this id.
    pub(crate) fn open(
        &mut self,
        now: Time,
        speaker: NodeId,
        me: NodeId,
        payload: &[u8],
    ) -> Result<Bytes, Unopened> {
        let (letters, sealed) = payload::split(payload, me).ok_or(Unopened::Forged)?;
        letters.into_iter().for_each(|letter| _ = self.receive_letter(now, speaker, letter));
        let peer =
            self.roster.get(&speaker).and_then(|key| self.peers.get_mut(key)).ok_or(Unopened::NoKey)?;
        peer.open(now, sealed).map(Bytes::from)
    }
}
