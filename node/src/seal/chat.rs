//! Chat with one other participant: each message is sent until it is acknowledged, and taken once, in order.

use std::collections::VecDeque;

use proto::meeting::ChatText;
use proto::{Quota, Span, Time};

use super::RESEND_AFTER;
use super::note::{Line, Note};

/// The most messages that wait for somebody who is away. Older ones are dropped.
const BACKLOG: usize = 200;
/// The most that are on their way: within what the coordinator passes at once.
const WINDOW: usize = 8;
/// How fast messages are taken. It is twice what a node sends, so only a backlog or a flood has to wait.
const INTAKE: Quota = Quota::new(2, Span::secs(25));

pub(super) struct ChatChannel {
    /// What has not been acknowledged: each one's number, when it was written, and its text.
    unacknowledged: VecDeque<(u32, Time, ChatText)>,
    /// How many of those are on their way, and when to send them again.
    in_flight: usize,
    resend_at: Time,
    /// The number of the last message taken, and when that was written.
    taken: (u32, Time),
    owes_ack: bool,
    intake: Quota,
}

impl ChatChannel {
    pub(super) fn new(now: Time) -> Self {
        Self {
            unacknowledged: VecDeque::new(),
            in_flight: 0,
            resend_at: now,
            taken: (0, now),
            owes_ack: false,
            intake: INTAKE,
        }
    }

    pub(super) fn write(&mut self, now: Time, number: u32, text: ChatText) {
        if self.unacknowledged.len() == BACKLOG {
            self.acknowledged(self.unacknowledged[0].0);
        }
        self.unacknowledged.push_back((number, now, text));
    }

    pub(super) fn acknowledged(&mut self, number: u32) {
        let done = self.unacknowledged.partition_point(|&(each, ..)| each <= number);
        self.unacknowledged.drain(..done);
        self.in_flight = self.in_flight.saturating_sub(done);
    }

    /// What to send now.
    pub(super) fn poll(&mut self, now: Time) -> Vec<Note> {
        if now >= self.resend_at || self.in_flight == 0 {
            (self.in_flight, self.resend_at) = (0, now + RESEND_AFTER);
        }
        let window = WINDOW.min(self.unacknowledged.len());
        let lines = (std::mem::replace(&mut self.in_flight, window)..window).map(|place| {
            let (number, written, text) = self.unacknowledged[place].clone();
            let after = place.checked_sub(1).map_or(0, |before| self.unacknowledged[before].0);
            Note::Chat(Line { number, after, age: now - written, text })
        });
        lines.chain(std::mem::take(&mut self.owes_ack).then_some(Note::ChatAck(self.taken.0))).collect()
    }

    /// Gives when a message was written, if it is the next one.
    pub(super) fn read(&mut self, now: Time, line: &Line) -> Option<Time> {
        self.owes_ack = true;
        let (last, written) = self.taken;
        if line.number <= last || line.after > last || !self.intake.spend(now, 1) {
            return None;
        }
        self.taken = (line.number, written.max(now - line.age));
        Some(self.taken.1)
    }
}
