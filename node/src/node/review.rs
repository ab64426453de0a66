//! The periodic review: drops absent members, and tells the streams and the links what they need of each other.

use std::collections::{BTreeMap, BTreeSet};

use proto::limits::LINKS;
use proto::{NodeId, Span, Time};

use super::Node;
use crate::interface::Event;
use crate::link::{LinkConfig, RepairModel};
use crate::settings::Delivery;

const REVIEW_PERIOD: Span = Span::ms(100);
/// How long a member that the coordinator has lost is kept with no sign of life.
const ABSENCE_TIMEOUT: Span = Span::secs(3);
/// The same where there is no coordinator: as long as one would wait.
const UNREACHABLE_AFTER: Span = Span::secs(6);
/// The slack to assume where this node plays nothing that comes over a link, or has not yet.
const USUAL_SLACK: Span = Span::ms(60);

impl Node {
    pub(super) fn review(&mut self, now: Time) {
        self.next_review = now + REVIEW_PERIOD;
        self.drop_absent_members(now);
        self.list_reachable_members(now);
        self.review_keys(now);
        let slack = self.update_streams(now);
        self.update_links(now, &slack);
        self.report_if_due(now);
    }

    fn drop_absent_members(&mut self, now: Time) {
        let absent = |&(id, since): &(NodeId, Time)| match self.neighbours.get(id) {
            Some(link) => !link.heard_within(now, ABSENCE_TIMEOUT),
            // One who only listens gives no sign from afar, and still needs our keys.
            None if self.room.is_seated(id) => false,
            None => {
                now - self.router.last_heard(id).map_or(since, |heard| heard.max(since)) > ABSENCE_TIMEOUT
            }
        };
        let gone: Vec<NodeId> = self.room.unplanned().filter(absent).map(|(id, _)| id).collect();
        gone.into_iter().for_each(|id| self.remove_member(id));
        self.neighbours
            .unneeded(now, |id| self.room.is_unplanned(id))
            .into_iter()
            .for_each(|id| self.unlink(id));
        self.router.review(now, |id| self.room.is_unplanned(id));
    }

    /// With no coordinator to say who is there, a member is listed for as long as some way from them works.
    fn list_reachable_members(&mut self, now: Time) {
        let is_reachable = |id| {
            let link =
                |via| self.neighbours.get(via).filter(|link| link.heard_within(now, UNREACHABLE_AFTER));
            let ways = self
                .router
                .route(id)
                .into_iter()
                .flat_map(|route| [route.from, route.second, route.fallback]);
            link(id).is_some()
                || self.router.last_heard(id).is_some_and(|at| now - at < UNREACHABLE_AFTER)
                || ways.flatten().filter_map(link).any(|link| !link.lost_by_neighbour(now).contains(&id))
        };
        if !self.room.is_orphaned(now) {
            return;
        }
        let members: Vec<_> =
            self.room.members().map(|member| (member.id, is_reachable(member.id))).collect();
        for (id, reachable) in members {
            let change = if reachable { Event::Joined } else { Event::Left };
            self.events.extend(self.room.set_absent(id, !reachable).map(change));
        }
    }

    /// Gives the least slack of the speakers that come over each link.
    fn update_streams(&mut self, now: Time) -> BTreeMap<NodeId, Span> {
        let mut slack = BTreeMap::new();
        for (speaker, stream) in self.streams.iter_mut() {
            let route = self.router.route(speaker);
            let from = route.and_then(|route| route.from).unwrap_or(speaker);
            let link = self.neighbours.get(from);
            stream.context.repair = link.map_or_else(RepairModel::default, |link| link.repair_model(now));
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

    fn update_links(&mut self, now: Time, slack: &BTreeMap<NodeId, Span>) {
        let upstream: BTreeSet<NodeId> = self.router.routes().filter_map(|(_, route)| route.from).collect();
        let reliable = |id| self.neighbours.get(id).is_some_and(|link| link.is_reliable(now));
        let lost = upstream.iter().copied().filter(|&id| !reliable(id)).collect();
        let mut config = LinkConfig {
            repair: self.settings.repair,
            rate_control: self.settings.rate_control,
            download: self.last_hop.capacity,
            lost,
            ..LinkConfig::default()
        };

        let own = |id, link| self.room.me().is_some_and(|me| self.sends(now, me, id, link));
        let busy = self.neighbours.iter().filter(|&(id, link)| link.carries_speech(now) || own(id, link));
        let busy: Vec<NodeId> = busy.map(|(id, _)| id).collect();
        let shares = self.settings.max_upload.map(|limit| self.neighbours.shares(limit, busy.len()));
        // In a small room links are few, and their probes keep playout ready for each next speaker.
        let (is_large, discards) =
            (self.room.members().count() > LINKS, self.settings.delivery == Delivery::Discard);
        let working = self.neighbours.iter().filter(|(_, link)| is_large && link.works(now));
        let doubted: Vec<NodeId> =
            working.flat_map(|(_, link)| link.lost_by_neighbour(now)).copied().collect();
        for (id, link) in self.neighbours.iter_mut() {
            config.may_rest = is_large || discards && !upstream.contains(&id) && !busy.contains(&id);
            config.is_doubted = doubted.contains(&id);
            config.slack = slack.get(&id).copied().unwrap_or(USUAL_SLACK);
            config.upload = shares.map(|(speech, probing)| if busy.contains(&id) { speech } else { probing });
            config.tunnel_over_tcp = self.room.tunnels_over_tcp(id);
            link.review(now, &config, self.room.coordinated);
        }
    }
}
