//! One room's plan, kept up to date as nodes come, go and report.

use std::collections::BTreeMap;

use proto::control::LinkFigures;
use proto::limits::ROOM_SIZE;
use proto::message::Transport;
use proto::plan::Routes;
use proto::{NodeId, Span, Time};

use super::Planner;
use super::estimate::LinkEstimate;
use super::member::{Member, Site};
use super::neighbour_search::NeighbourSearch;
use super::neighbours::Neighbours;
use super::network::{Link, Network};
use super::replan::{Change, ReplanLimiter};
use super::routes::RouteBuilder;

/// The least time between plans, so that a burst of joins is planned together.
const MIN_PLAN_GAP: Span = Span::ms(50);
/// New links are good news and can wait: this long for each member, since large plans take longer.
const NEW_LINK_WAIT: Span = Span::ms(5);
/// How often a small room's plan is checked against the measurements.
const REVIEW_PERIOD: Span = Span::secs(2);
/// The same for each member of a large room.
const REVIEW_PER_MEMBER: Span = Span::ms(200);
/// How long the first trees wait for missing reports: one report period and a slow path.
const REPORT_TIMEOUT: Span = Span::ms(1500);
/// Added to the links of a relay that is about to go, so that only those with no other way still use it.
const RETIRING_PENALTY: Span = Span::secs(2);
/// No relay can improve on a link that costs less than this by enough to be used.
const NEAR: Span = Span::ms(15);

/// A room may be a call that outlived its coordinator. Trees made from half its reports would replace good
/// routes with bad ones, so at first nodes are told only their neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    NoLinks,
    Gathering { until: Time },
    Planning,
}

/// One room's planning state.
///
/// Feed it with [`join`](Self::join), [`leave`](Self::leave), [`report`](Self::report) and the like. After any of them
/// ask [`poll_timeout`](Self::poll_timeout), and at that time send what
/// [`handle_timeout`](Self::handle_timeout) returns.
#[derive(Debug)]
pub(crate) struct Overlay {
    planner: Planner,
    members: BTreeMap<NodeId, Member>,
    neighbours: Neighbours,
    neighbour_search: NeighbourSearch,
    phase: Phase,
    limiter: ReplanLimiter,
    number: u32,
    planned: Option<Time>,
    /// When to plan because members or links have come or gone.
    replan_at: Option<Time>,
    /// When to see whether the measurements call for another plan.
    review_at: Option<Time>,
}

impl Overlay {
    pub(crate) fn new(planner: Planner) -> Self {
        Self {
            planner,
            members: BTreeMap::new(),
            neighbours: Neighbours::new(),
            neighbour_search: NeighbourSearch::default(),
            phase: Phase::NoLinks,
            limiter: ReplanLimiter::default(),
            number: 0,
            planned: None,
            replan_at: None,
            review_at: None,
        }
    }

    /// A node has come, or has reconnected and needs its routes again.
    pub(crate) fn join(&mut self, now: Time, id: NodeId, site: Site) {
        let member = self.members.entry(id).or_default();
        (member.site, member.told) = (site, false);
        self.neighbours.join(id, []);
        if !member.is_returning {
            self.top_up(now, id);
        }
        // Its links are still to be learnt, which may take a few plans.
        self.limiter = ReplanLimiter::default();
        self.replan(now, MIN_PLAN_GAP);
    }

    /// The same for a node that was in the call before, as all were after a restart. It keeps the links that it has.
    pub(crate) fn rejoin(&mut self, now: Time, id: NodeId, site: Site) {
        self.members.entry(id).or_insert_with(|| Member { is_returning: true, ..Member::default() });
        self.neighbour_search.put_off_routine(now);
        self.join(now, id, site);
    }

    pub(crate) fn leave(&mut self, now: Time, id: NodeId) {
        if self.members.remove(&id).is_some() {
            self.members.values_mut().for_each(|member| _ = member.inbound.remove(&id));
            self.neighbour_search.forget(id);
            self.neighbours.leave(id).into_iter().for_each(|other| self.top_up(now, other));
            self.replan(now, MIN_PLAN_GAP);
        }
    }

    /// Moves speech off a relay, wherever there is another way. Says whether that is news.
    pub(crate) fn retire(&mut self, now: Time, id: NodeId) -> bool {
        let is_news =
            self.members.get_mut(&id).is_some_and(|member| !std::mem::replace(&mut member.is_retiring, true));
        if is_news {
            self.replan(now, MIN_PLAN_GAP);
        }
        is_news
    }

    pub(crate) fn note_speech(&mut self, now: Time, id: NodeId) {
        self.neighbour_search.note_speech(now, id);
    }

    /// Takes all of a node's working inbound links. Only those from its neighbours count.
    pub(crate) fn report(&mut self, now: Time, id: NodeId, links: &BTreeMap<NodeId, LinkFigures>) {
        let before: Vec<_> = self.peers(id).collect();
        if self.members.get_mut(&id).is_some_and(|member| std::mem::take(&mut member.is_returning)) {
            self.neighbours.join(id, links.keys().copied());
            if links.is_empty() || self.phase == Phase::Planning {
                self.top_up(now, id);
            }
            self.replan(now, MIN_PLAN_GAP);
        }
        let Some(member) = self.members.get_mut(&id) else { return };
        member.has_reported = true;
        member.inbound.retain(|from, _| links.contains_key(from));
        for (&from, &figures) in links {
            if member.inbound.len() < ROOM_SIZE || member.inbound.contains_key(&from) {
                member
                    .inbound
                    .entry(from)
                    .or_insert_with(|| LinkEstimate::new(now, figures))
                    .update(now, figures);
            }
        }

        let size = self.members.len() as i64;
        // A link on trial waits for the search's next round.
        let is_news = |peer| !before.contains(&peer) && !self.neighbour_search.is_on_trial(id, peer);
        match self.phase {
            Phase::NoLinks if links.is_empty() => {}
            Phase::NoLinks => self.phase = Phase::Gathering { until: now + REPORT_TIMEOUT },
            Phase::Gathering { .. } if self.has_all_reports() => self.replan(now, MIN_PLAN_GAP),
            Phase::Gathering { .. } => {}
            Phase::Planning if before.iter().any(|peer| !links.contains_key(peer)) => {
                self.replan(now, MIN_PLAN_GAP)
            }
            Phase::Planning if self.peers(id).any(is_news) => {
                self.replan(now, MIN_PLAN_GAP.max(NEW_LINK_WAIT * size));
            }
            Phase::Planning => {
                self.review_at = Some(self.after_last_plan(now, REVIEW_PERIOD.max(REVIEW_PER_MEMBER * size)))
            }
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let gathering = if let Phase::Gathering { until } = self.phase { Some(until) } else { None };
        [self.replan_at, self.review_at, gathering, self.search_at()].into_iter().flatten().min()
    }

    /// Plans if it is time to, and returns the routes of the nodes that must be told.
    pub(crate) fn handle_timeout(&mut self, now: Time) -> Vec<(NodeId, Routes)> {
        if self.poll_timeout().is_none_or(|due| now < due) {
            return Vec::new();
        }
        let mut forced = self.replan_at.take().is_some();
        (self.planned, self.review_at) = (Some(now), None);
        if let Phase::Gathering { until } = self.phase
            && (until <= now || self.has_all_reports())
        {
            (self.phase, forced) = (Phase::Planning, true);
            let reported = self.members.iter().filter(|(_, member)| member.has_reported);
            Vec::from_iter(reported.map(|(&id, _)| id)).into_iter().for_each(|id| self.top_up(now, id));
        }
        let has_new_links = self.search_links(now);
        // Links are chosen for those who speak, so their trees take any gain from them, however small.
        let plan = self.draft(&|id| has_new_links && self.neighbour_search.is_pausing_speaker(now, id));
        let changes: Vec<_> = (self.members.values().zip(&plan))
            .map(|(member, routes)| Change::between(&member.routes, routes, member.site.relay))
            .collect();
        if !forced && !has_new_links && !self.limiter.admits(now, &changes) {
            return Vec::new();
        }

        let (number, mut news) = (self.number.wrapping_add(1), Vec::new());
        for (((&id, member), routes), change) in self.members.iter_mut().zip(plan).zip(changes) {
            if (change != Change::None || !member.told) && !member.is_returning {
                (member.routes, member.told, self.number) = (Routes { number, ..routes }, true, number);
                news.push((id, member.routes.clone()));
            }
        }
        news
    }

    /// The number of the latest plan.
    pub(crate) fn number(&self) -> u32 {
        self.number
    }

    /// Each direction of each link that both ends report, as sender, receiver and latest figures.
    pub(crate) fn links(&self) -> impl Iterator<Item = (NodeId, NodeId, LinkFigures)> {
        (self.members.iter()).flat_map(|(&to, member)| {
            self.peers(to).map(move |from| (from, to, member.inbound[&from].latest))
        })
    }

    /// What a node was last told.
    pub(crate) fn routes(&self, id: NodeId) -> Option<&Routes> {
        self.members.get(&id).filter(|member| member.told).map(|member| &member.routes)
    }

    /// Whether any listener gets a speaker through this relay, by a first path or a second.
    pub(crate) fn depends_on(&self, relay: NodeId) -> bool {
        self.members.keys().any(|&speaker| self.leads_to_listener(speaker, relay))
    }

    /// Whether a relay could do any good: unless everybody is near everybody, and can send to them all.
    pub(crate) fn is_improvable(&self) -> bool {
        let people = || self.members.iter().filter(|(_, member)| !member.site.relay);
        let is_near = |link: Link| link.delay + link.penalty < NEAR;
        people().any(|(&id, member)| {
            let has_near =
                |other| member.inbound.get(other).is_some_and(|link| is_near(link.link(Span::ZERO, 0)));
            member.role(self.planner).fan_out.max(1) + 1 < people().count()
                || people().any(|(other, _)| *other != id && !has_near(other))
        })
    }

    fn leads_to_listener(&self, speaker: NodeId, sender: NodeId) -> bool {
        let route = self.members.get(&sender).and_then(|member| member.routes.speakers.get(&speaker));
        let mut onward = route.into_iter().flat_map(|route| &route.to);
        onward.any(|to| {
            self.members.get(to).is_some_and(|next| !next.site.relay || self.leads_to_listener(speaker, *to))
        })
    }

    fn top_up(&mut self, now: Time, id: NodeId) {
        if self.neighbours.top_up(id) {
            self.neighbour_search.hurry(now, id);
        }
    }

    fn replan(&mut self, now: Time, gap: Span) {
        let due = self.after_last_plan(now, gap);
        self.replan_at = Some(self.replan_at.map_or(due, |sooner| sooner.min(due)));
    }

    fn after_last_plan(&self, now: Time, gap: Span) -> Time {
        self.planned.map_or(now, |planned| now.max(planned + gap))
    }

    fn search_at(&self) -> Option<Time> {
        (self.phase == Phase::Planning && !self.neighbours.is_small()).then_some(self.neighbour_search.due)
    }

    /// Whether a large room has just changed some of its links.
    fn search_links(&mut self, now: Time) -> bool {
        if self.search_at().is_none_or(|due| now < due) {
            return false;
        }
        let (is_routine, ids) =
            (self.neighbour_search.is_routine(), Vec::from_iter(self.members.keys().copied()));
        if is_routine && !self.limiter.is_calm(now) {
            self.neighbour_search.put_off_routine(now);
            return false;
        }
        let has_changed = self.neighbour_search.round(now, &self.network(&ids), &ids, &mut self.neighbours);
        if has_changed {
            self.limiter.count(now);
        }
        has_changed
    }

    fn has_all_reports(&self) -> bool {
        let all_here = |member: &Member| member.inbound.keys().all(|id| self.members.contains_key(id));
        self.members.values().all(|member| member.has_reported && all_here(member))
    }

    /// The neighbours that a node has a working link with.
    fn peers(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.neighbours.of(id).iter().copied().filter(move |&other| self.works(id, other))
    }

    /// Every member's routes as they would be now. Some speakers' trees may be planned `afresh`.
    fn draft(&self, afresh: &dyn Fn(NodeId) -> bool) -> Vec<Routes> {
        let ids: Vec<_> = self.members.keys().copied().collect();
        let mut plan = if self.phase == Phase::Planning {
            let in_force: Vec<_> = self.members.values().map(|member| &member.routes).collect();
            RouteBuilder { network: &self.network(&ids), ids: &ids, in_force: &in_force, afresh }
                .routes(self.planner)
        } else {
            vec![Routes::default(); ids.len()]
        };
        for (routes, &id) in plan.iter_mut().zip(&ids) {
            routes.neighbours = self.neighbours.of(id).clone();
        }
        plan
    }

    fn network(&self, ids: &[NodeId]) -> Network {
        let estimate = |from: NodeId, to: NodeId| &self.members[&to].inbound[&from];
        let least_roughness = |id| {
            let outward = self.peers(id).map(|peer| estimate(id, peer).roughness()).min();
            let inward = self.peers(id).map(|peer| estimate(peer, id).roughness()).min();
            (outward.unwrap_or_default(), inward.unwrap_or_default())
        };
        let (uplink, downlink): (Vec<_>, Vec<_>) = ids.iter().copied().map(least_roughness).unzip();
        let over_tcp = |id| i64::from(self.members[&id].site.transport == Transport::Tcp);
        let roles = self.members.values().map(|member| member.role(self.planner)).collect();
        Network::new(roles, |from, to| {
            let shared = uplink[from].max(downlink[to]);
            let (from, to) = (ids[from], ids[to]);
            let assigned = self.neighbours.of(to).contains(&from);
            (assigned && self.works(from, to)).then(|| {
                let link = estimate(from, to).link(shared, over_tcp(from) + over_tcp(to));
                let retiring = RETIRING_PENALTY * i64::from(self.members[&from].is_retiring);
                Link { penalty: link.penalty + retiring, ..link }
            })
        })
    }

    fn works(&self, a: NodeId, b: NodeId) -> bool {
        let hears = |to, from| self.members.get(&to).is_some_and(|member| member.inbound.contains_key(&from));
        hears(a, b) && hears(b, a)
    }
}
