//! The node's part in a meeting: a host's mute, chat, and what it asks of the coordinator.

use proto::meeting::{ChatText, Meeting};
use proto::message::NodeMessage;
use proto::{NodeId, Time};

use super::Node;
use crate::chat::ChatMessage;
use crate::interface::{Event, Output};

impl Node {
    pub(super) fn follow_meeting(&mut self, meeting: Meeting) {
        if meeting != self.room.meeting {
            self.events.push_back(Event::Meeting(meeting.clone()));
            self.room.meeting = meeting;
        }
        self.set_muted(self.voice.muted);
    }

    /// A host's mute closes the microphone, and its end does not open it.
    pub(super) fn set_muted(&mut self, muted: bool) {
        self.voice.muted = muted || self.room.me().is_some_and(|me| self.room.is_muted(me));
    }

    /// Whether its microphone is off.
    pub(crate) fn is_muted(&self) -> bool {
        self.voice.muted
    }

    /// It is dropped while there is no coordinator.
    pub(super) fn tell_coordinator(&mut self, message: NodeMessage) {
        self.outputs.extend(self.room.coordinated.then_some(Output::Control(message)));
    }

    pub(super) fn write_chat(&mut self, now: Time, text: ChatText) {
        let can_send = self.chat.quota.spend(now, 1);
        let (Some(me), Some(keyring), true) = (self.room.me(), &mut self.keyring, can_send) else {
            return self.events.push_back(Event::ChatRefused(text));
        };
        keyring.chat(now, &text);
        self.show_chat(me, self.settings.profile.name.to_string(), now, text);
        self.review_keys(now);
    }

    pub(super) fn read_chat(&mut self) {
        let inbox = self.keyring.as_mut().map(|keyring| std::mem::take(&mut keyring.inbox));
        for (from, written, text) in inbox.into_iter().flatten() {
            if let Some(member) = self.room.member(from) {
                self.show_chat(from, member.profile.name.to_string(), written, text);
            }
        }
    }

    fn show_chat(&mut self, from: NodeId, name: String, written: Time, text: ChatText) {
        let message = ChatMessage { from, name, written, text };
        self.chat.add(message.clone());
        self.events.push_back(Event::Chat(message));
    }
}
