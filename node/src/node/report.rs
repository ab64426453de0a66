//! The node's report to its coordinator.

use proto::control::{Hearing, REPORT_PERIOD, Report};
use proto::message::{NodeMessage, Presence};
use proto::{NodeId, Span, Time};

use super::Node;
use crate::interface::Output;

/// How long after their last word a speaker is still reported on.
const RECENT: Span = Span::secs(30);

impl Node {
    pub(super) fn report_if_due(&mut self, now: Time) {
        let working = self.neighbours.iter().filter(|(_, link)| link.works(now)).map(|(id, _)| id).collect();
        if self.room.take_report_turn(now, working) {
            self.outputs.push_back(Output::Control(NodeMessage::Report(self.report(now))));
            let history = self.equalizer.history().filter(|_| !self.settings.profile.relay);
            if let Some(history) = history.filter(|history| self.room.history.as_ref() != Some(history)) {
                self.room.history = Some(history.clone());
                self.tell_coordinator(NodeMessage::History(history));
            }
        }
        let presence = self.presence();
        if self.room.take_presence_turn(presence) {
            self.outputs.push_back(Output::Control(NodeMessage::Presence(presence)));
        }
    }

    fn presence(&self) -> Presence {
        Presence {
            muted: self.voice.muted,
            deafened: self.mixer.deafened,
            bad_last_hop: self.last_hop.is_bad,
            draining: self.room.draining,
        }
    }

    fn report(&self, now: Time) -> Report {
        let recent = |&id: &NodeId| self.router.last_heard(id).is_some_and(|at| now - at < RECENT);
        let hearing = |id| {
            let stream = self.streams.get(id)?;
            Some((
                id,
                Hearing { need: stream.need()?, centi_mos: (100.0 * stream.heard()?.mos).round() as u16 },
            ))
        };
        Report {
            links: self
                .neighbours
                .iter()
                .filter_map(|(id, link)| Some((id, link.status(now)?.inbound)))
                .collect(),
            speaking: self.voice.spoke.is_some_and(|at| now - at < REPORT_PERIOD),
            silences: self.equalizer.silences(),
            hearings: self
                .room
                .members()
                .map(|member| member.id)
                .filter(recent)
                .filter_map(hearing)
                .collect(),
        }
    }
}
