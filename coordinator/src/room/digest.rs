//! What a room broadcasts: silence histories and bottleneck delays.

use std::cmp::Reverse;

use proto::control::{Digest, REPORT_PERIOD};
use proto::history::{Histories, History, SITES};
use proto::message::CoordinatorMessage;
use proto::{NodeId, Time};

use super::Room;
use super::seat::Seat;
use crate::outbox::Outbox;

/// What was last broadcast.
#[derive(Default)]
pub(super) struct Broadcast {
    digest: Digest,
    histories: Histories,
    at: Option<Time>,
    pub is_stale: bool,
}

impl Broadcast {
    pub(super) fn new(now: Time) -> Self {
        Self { at: Some(now), ..Self::default() }
    }

    pub(super) fn due(&self) -> Option<Time> {
        self.at.filter(|_| self.is_stale).map(|at| at + REPORT_PERIOD)
    }
}

impl Room {
    pub(crate) fn set_history(&mut self, now: Time, id: NodeId, history: History, out: &mut Outbox) {
        self.count_message(now, id, out);
        self.seats.entry(id).and_modify(|seat| seat.history = Some(history.bounded()));
        self.broadcast.is_stale = true;
    }

    /// Tells each member what they have not been told. It covers only those who spoke last, and so does not grow with the room.
    pub(super) fn broadcast(&mut self, now: Time, out: &mut Outbox) {
        let mut people: Vec<_> = self.present().filter(|seat| !seat.member.profile.relay).collect();
        people.sort_by_key(|seat| Reverse(seat.spoke));
        let digest = digest(&people);
        let histories: Histories = people
            .iter()
            .take(SITES)
            .filter_map(|seat| Some((seat.member.id, seat.history.clone()?)))
            .collect();
        let mut changed = histories.clone();
        changed.retain(|id, history| self.broadcast.histories.get(id) != Some(history));

        for seat in self.seats.values_mut().filter(|seat| seat.connection.is_some()) {
            let is_new = !std::mem::replace(&mut seat.has_digest, true);
            if if is_new { digest != Digest::default() } else { digest != self.broadcast.digest } {
                seat.send(CoordinatorMessage::Digest(digest.clone()), out);
            }
            let news = if is_new { &histories } else { &changed };
            if !news.is_empty() && !seat.member.profile.relay {
                seat.send(CoordinatorMessage::Histories(news.clone()), out);
            }
        }
        self.broadcast = Broadcast { digest, histories, ..Broadcast::new(now) };
    }
}

/// The silences of the first people, and the longest delay with which each of them is heard.
fn digest(people: &[&Seat]) -> Digest {
    let mut digest = Digest::default();
    for seat in people.iter().take(SITES) {
        let id = seat.member.id;
        if !seat.report.silences.is_empty() {
            digest.silences.insert(id, seat.report.silences.clone());
        }
        let needs = people.iter().filter_map(|listener| Some(listener.report.hearings.get(&id)?.need));
        digest.bottlenecks.extend(needs.max().map(|need| (id, need)));
    }
    digest
}
