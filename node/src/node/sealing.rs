//! The node's use of its [`Keyring`]: who may hear, the mail, and frames that wait for their keys.

use bytes::Bytes;
use proto::message::{Letter, NodeMessage};
use proto::{SealingKey, Time};

use super::Node;
use super::speech::Arrival;
use crate::frame::STALE;
use crate::interface::Event;
use crate::seal::{Listener, Unopened, is_sealed};
use crate::settings::Sealing;

/// The most frames that wait for their keys: a second of three speakers.
const WAITING_FRAMES: usize = 150;

impl Node {
    pub(super) fn sealing_key(&self) -> Option<SealingKey> {
        match self.settings.sealing {
            Sealing::Remote(key) => Some(key),
            _ => self.keyring.as_ref().map(|keyring| keyring.public),
        }
    }

    /// Tells the keyring of any change in who can hear.
    pub(super) fn update_listeners(&mut self, now: Time) {
        let has_changed = self.room.me().is_some() && std::mem::take(&mut self.room.has_changed);
        let Some(keyring) = self.keyring.as_mut().filter(|_| has_changed) else { return };

        let people = self.room.listed().filter(|member| !member.profile.relay);
        let listeners: Vec<_> = people
            .map(|member| Listener {
                id: member.id,
                name: member.profile.name.as_str(),
                key: member.sealing_key,
            })
            .collect();
        let privacy = keyring.set_listeners(now, self.settings.profile.name.as_str(), &listeners);
        self.events.extend(privacy.map(Event::Privacy));
    }

    pub(super) fn review_keys(&mut self, now: Time) {
        self.update_listeners(now);
        let Some(keyring) = &mut self.keyring else { return };
        keyring.review(now, |key| self.room.members().any(|member| member.sealing_key == Some(key)));
        if self.room.coordinated {
            let letters = keyring.poll_mail(now);
            self.send_mail(letters);
        }
    }

    pub(super) fn send_mail(&mut self, letters: Vec<Letter>) {
        if !letters.is_empty() {
            self.tell_coordinator(NodeMessage::Mail(letters));
        }
    }

    pub(super) fn receive_mail(&mut self, now: Time, letters: Vec<Letter>) {
        match &mut self.keyring {
            Some(keyring) => {
                letters.iter().for_each(|letter| _ = keyring.receive_letter(now, letter.peer, &letter.body))
            }
            None if matches!(self.settings.sealing, Sealing::Remote(_)) => {
                self.events.push_back(Event::Mail(letters))
            }
            None => {}
        }
        self.read_chat();
        self.open_waiting(now);
    }

    /// The payload to send for the node's own speech, if any may be sent. A user elsewhere has sealed it already.
    pub(super) fn seal(&mut self, now: Time, speech: Bytes) -> Option<Bytes> {
        match &mut self.keyring {
            Some(keyring) => Some(keyring.seal(now, &speech, self.room.coordinated)),
            None => is_sealed(&speech).then_some(speech),
        }
    }

    /// Opens a frame's first copy and plays it, or keeps it until its key comes.
    pub(super) fn open(&mut self, now: Time, mut arrival: Arrival) {
        let (frame, Some(me)) = (&mut arrival.frame, self.room.me()) else { return };
        let opened = match &mut self.keyring {
            Some(keyring) => keyring.open(now, frame.speaker, me, &frame.payload),
            // A user elsewhere opens it.
            None => Ok(frame.payload.clone()),
        };
        match opened {
            Ok(speech) => {
                frame.payload = speech;
                // Its key may have come on it.
                if self.keyless.iter().any(|waiting| waiting.frame.speaker == frame.speaker) {
                    self.open_waiting(now);
                }
                self.play(now, arrival);
            }
            Err(Unopened::NoKey) => {
                self.keyless.push_back(arrival);
                self.keyless.drain(..self.keyless.len().saturating_sub(WAITING_FRAMES));
            }
            Err(Unopened::Forged) => self.neighbours.traffic.refused += 1,
        }
    }

    fn open_waiting(&mut self, now: Time) {
        let (Some(me), Some(keyring)) = (self.room.me(), &mut self.keyring) else { return };
        let mut opened = Vec::new();
        self.keyless.retain_mut(|Arrival { frame, second }| {
            let speech =
                (now - frame.captured < STALE).then(|| keyring.open(now, frame.speaker, me, &frame.payload));
            if let Some(Ok(payload)) = &speech {
                // Its wait says nothing of the network's jitter.
                (frame.payload, frame.copy) = (payload.clone(), true);
                opened.push(Arrival { frame: frame.clone(), second: *second });
            }
            speech == Some(Err(Unopened::NoKey))
        });
        opened.into_iter().for_each(|arrival| self.play(now, arrival));
    }
}
