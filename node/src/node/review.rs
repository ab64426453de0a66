//! Taking stock, ten times a second: what each part needs to know of the others, and what to report.

use std::collections::{BTreeMap, BTreeSet};

use proto::control::{Hearing, REPORT_PERIOD, Report, ToCoordinator};
use proto::{NodeId, Span, Time};

use super::Node;
use crate::interface::Action;
use crate::link::{Prospects, Terms};
use crate::status::{PeerStatus, Status};

const REVIEW_PERIOD: Span = Span::ms(100);
/// How long a member that the coordinator has lost is kept with no sign of life.
const GRACE: Span = Span::secs(3);
/// How long after their last word a speaker is still reported on.
const RECENT: Span = Span::secs(30);
/// The slack to assume where this node plays nothing that comes over a link, or has not yet.
const USUAL_SLACK: Span = Span::ms(60);

impl Node {
    pub(super) fn review(&mut self, now: Time) {
        self.next_review = now + REVIEW_PERIOD;
        self.drop_the_absent(now);
        let slack = self.brief_streams(now);
        self.brief_links(now, &slack);
        let working = self.neighbours.iter().filter(|(_, link)| link.works(now)).map(|(id, _)| id).collect();
        if self.room.take_report_turn(now, working) {
            self.actions.push_back(Action::Control(ToCoordinator::Report(self.report(now))));
        }
    }

    fn drop_the_absent(&mut self, now: Time) {
        let absent = |&(id, since): &(NodeId, Time)| match self.neighbours.get(id) {
            Some(link) => !link.heard_within(now, GRACE),
            None => now - self.router.last_heard(id).map_or(since, |heard| heard.max(since)) > GRACE,
        };
        let gone: Vec<NodeId> = self.room.unplanned().filter(absent).map(|(id, _)| id).collect();
        gone.into_iter().for_each(|id| self.dismiss(id));
        self.neighbours
            .unneeded(now, |id| self.room.is_unplanned(id))
            .into_iter()
            .for_each(|id| self.unlink(id));
        self.router.review(now, |id| self.room.is_unplanned(id));
    }

    /// Gives the least slack of the speakers that come over each link.
    fn brief_streams(&mut self, now: Time) -> BTreeMap<NodeId, Span> {
        let mut slack = BTreeMap::new();
        for (speaker, stream) in self.streams.iter_mut() {
            let route = self.router.route(speaker);
            let from = route.and_then(|route| route.from).unwrap_or(speaker);
            let link = self.neighbours.get(from);
            stream.context.repair = link.map_or_else(Prospects::default, |link| link.prospects(now));
            stream.context.relayed = from != speaker;
            stream.context.second_path = route.is_some_and(|route| route.second.is_some());
            let bottleneck = self.room.digest.bottlenecks.get(&speaker);
            stream.context.bottleneck = bottleneck.map(|&delay| delay - stream.capture_latency.get());
            stream.context.monologue = self.equalizer.monologue(speaker);
            if let Some(own) = stream.slack(now) {
                slack.entry(from).and_modify(|least: &mut Span| *least = own.min(*least)).or_insert(own);
            }
        }
        slack
    }

    fn brief_links(&mut self, now: Time, slack: &BTreeMap<NodeId, Span>) {
        let upstream: BTreeSet<NodeId> = self.router.routes().filter_map(|(_, route)| route.from).collect();
        let reliable = |id| self.neighbours.get(id).is_some_and(|link| link.is_reliable(now));
        let lost = upstream.into_iter().filter(|&id| !reliable(id)).collect();
        let mut terms = Terms { repair: self.settings.repair, lost, ..Terms::default() };

        let own = |id, link| self.room.me().is_some_and(|me| self.sends(now, me, id, link));
        let busy = self.neighbours.iter().filter(|&(id, link)| link.carries_speech(now) || own(id, link));
        let busy: Vec<NodeId> = busy.map(|(id, _)| id).collect();
        let shares = self.settings.max_upload.map(|limit| self.neighbours.shares(limit, busy.len()));
        for (id, link) in self.neighbours.iter_mut() {
            terms.slack = slack.get(&id).copied().unwrap_or(USUAL_SLACK);
            terms.upload = shares.map(|(speech, probing)| if busy.contains(&id) { speech } else { probing });
            link.review(now, &terms, self.room.coordinated);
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

    /// The node as it stands.
    pub fn status(&self, now: Time) -> Status {
        let peers = self.room.members().map(|member| {
            let (route, stream) = (self.router.route(member.id), self.streams.get(member.id));
            let link = |id| self.neighbours.get(id).and_then(|link| link.status(now));
            let ways = route.map_or([None; 3], |route| [route.from, route.second, route.fallback]);
            PeerStatus {
                id: member.id,
                profile: member.profile.clone(),
                speaking: stream.is_some_and(|stream| stream.is_audible()),
                volume: self.mixer.volume(member.id),
                via: ways.into_iter().flatten().chain([member.id]).find(|&id| link(id).is_some()),
                delay: route.map(|route| route.delay),
                link: link(member.id),
                heard: stream.and_then(|stream| stream.heard()),
            }
        });
        Status {
            room: self.room.place.as_ref().map(|(name, _)| name.clone()),
            coordinated: self.room.coordinated,
            plan: self.router.plan,
            muted: self.voice.muted,
            deafened: self.mixer.deafened,
            level_db: self.voice.microphone.level_db,
            speaking: self.voice.is_speaking(),
            bitrate: self.voice.bitrate(),
            peers: peers.collect(),
            silences: self.equalizer.silences(),
            traffic: self.neighbours.traffic,
        }
    }
}
