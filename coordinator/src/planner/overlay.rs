//! One room's plan, kept up to date as nodes come, go and report.

use std::collections::BTreeMap;

use proto::control::{LinkFigures, SecondPaths};
use proto::limits::{ROOM_SIZE, SPEAKERS};
use proto::message::Transport;
use proto::plan::Routes;
use proto::{Bitrate, NodeId, Span, Time};

use super::estimate::LinkEstimate;
use super::neighbour_search::NeighbourSearch;
use super::neighbours::Neighbours;
use super::network::{Network, Role};
use super::replan::{Change, ReplanLimiter};
use super::routes::RouteBuilder;
use super::{FAN_OUT, Planner};

/// One copy of one speaker on the wire, headers included.
const STREAM_RATE: Bitrate = Bitrate::kbps(70);
/// The least time between plans, so that a burst of joins is planned together.
const MIN_PLAN_GAP: Span = Span::ms(50);
/// New links are good news and can wait: this long for each member, since large plans take longer.
const NEW_LINK_WAIT: Span = Span::ms(5);
/// How often a small room's plan is checked against the measurements.
const REVIEW_PERIOD: Span = Span::secs(2);
/// The same for each member of a large room.
const REVIEW_PER_MEMBER: Span = Span::ms(200);
/// How long a joiner's links get to come up before any of the room's are judged.
const SETTLING: Span = Span::secs(10);
/// How often a large room looks for better links.
const SEARCH_PERIOD: Span = Span::secs(60);
/// How long the first trees wait for missing reports: one report period and a slow path.
const REPORT_TIMEOUT: Span = Span::ms(1500);

/// What a node says of itself that bears on planning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Site {
    pub relay: bool,
    pub max_upload: Option<Bitrate>,
    pub second_paths: SecondPaths,
    pub transport: Transport,
}

impl Site {
    fn role(self, planner: Planner) -> Role {
        let copies = |upload: Bitrate| (upload.as_bps() / STREAM_RATE.as_bps()) as usize / SPEAKERS;
        let second_paths = match self.second_paths {
            _ if self.transport == Transport::Tcp => SecondPaths::Never,
            SecondPaths::WhereTheyPay if planner != Planner::Trees => SecondPaths::Never,
            asked => asked,
        };
        Role { relay: self.relay, fan_out: self.max_upload.map_or(FAN_OUT, copies), second_paths }
    }
}

#[derive(Debug, Default)]
struct Member {
    site: Site,
    /// The links into it. After a restart it may report a node that has yet to rejoin.
    inbound: BTreeMap<NodeId, LinkEstimate>,
    has_reported: bool,
    routes: Routes,
    /// Whether it has been sent `routes`.
    told: bool,
}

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
/// Feed it with [`join`](Self::join), [`leave`](Self::leave) and [`report`](Self::report). After any of them
/// ask [`poll_timeout`](Self::poll_timeout), and at that time send what
/// [`handle_timeout`](Self::handle_timeout) returns.
#[derive(Debug)]
pub(crate) struct Overlay {
    planner: Planner,
    members: BTreeMap<NodeId, Member>,
    neighbours: Neighbours,
    neighbour_search: NeighbourSearch,
    search_after: Time,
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
            search_after: Time::ORIGIN,
            phase: Phase::NoLinks,
            limiter: ReplanLimiter::default(),
            number: 0,
            planned: None,
            replan_at: None,
            review_at: None,
        }
    }

    /// A node has come, or come back and needs its routes again.
    pub(crate) fn join(&mut self, now: Time, id: NodeId, site: Site) {
        let member = self.members.entry(id).or_default();
        (member.site, member.told) = (site, false);
        self.neighbours.join(id, &|a, b| uses(&self.members, a, b));
        // Its links are still to be learnt, which may take a few plans.
        self.limiter = ReplanLimiter::default();
        self.search_after = self.search_after.max(now + SETTLING);
        self.replan(now, MIN_PLAN_GAP);
    }

    pub(crate) fn leave(&mut self, now: Time, id: NodeId) {
        if self.members.remove(&id).is_some() {
            self.members.values_mut().for_each(|member| _ = member.inbound.remove(&id));
            self.neighbour_search.forget(id);
            self.neighbours.leave(id, &|a, b| uses(&self.members, a, b));
            self.replan(now, MIN_PLAN_GAP);
        }
    }

    /// Takes all of a node's working inbound links. Only those from its neighbours count.
    pub(crate) fn report(&mut self, now: Time, id: NodeId, links: &BTreeMap<NodeId, LinkFigures>) {
        let before: Vec<_> = self.peers(id).collect();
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
        // A link on trial is taken up like any other gain: at the next review, if the gain is real.
        let is_news = |peer| !before.contains(&peer) && !self.neighbour_search.has_tried(id, peer);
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
        [self.replan_at, self.review_at, gathering].into_iter().flatten().min()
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
        }
        forced = forced || self.trade_links(now);
        let plan = self.draft();
        let changes: Vec<_> = (self.members.values().zip(&plan))
            .map(|(member, routes)| Change::between(&member.routes, routes, member.site.relay))
            .collect();
        if !forced && !self.limiter.admits(now, &changes) {
            return Vec::new();
        }

        let (number, mut news) = (self.number.wrapping_add(1), Vec::new());
        for (((&id, member), routes), change) in self.members.iter_mut().zip(plan).zip(changes) {
            if change != Change::None || !member.told {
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

    fn replan(&mut self, now: Time, gap: Span) {
        let due = self.after_last_plan(now, gap);
        self.replan_at = Some(self.replan_at.map_or(due, |sooner| sooner.min(due)));
    }

    fn after_last_plan(&self, now: Time, gap: Span) -> Time {
        self.planned.map_or(now, |planned| now.max(planned + gap))
    }

    /// Whether a calm, large room has just changed some links for better ones.
    fn trade_links(&mut self, now: Time) -> bool {
        if self.neighbours.is_small() || now < self.search_after || !self.limiter.is_calm(now) {
            return false;
        }
        self.search_after = now + SEARCH_PERIOD;
        let ids: Vec<_> = self.members.keys().copied().collect();
        let network = self.network(&ids);
        let traded = self
            .neighbour_search
            .trade(&network, &ids, &mut self.neighbours, &|a, b| uses(&self.members, a, b));
        if traded {
            self.limiter.count(now);
        }
        traded
    }

    fn has_all_reports(&self) -> bool {
        let all_here = |member: &Member| member.inbound.keys().all(|id| self.members.contains_key(id));
        self.members.values().all(|member| member.has_reported && all_here(member))
    }

    /// The neighbours that a node has a working link with.
    fn peers(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.neighbours.of(id).iter().copied().filter(move |&other| works(&self.members, id, other))
    }

    /// Every member's routes as they would be now.
    fn draft(&self) -> Vec<Routes> {
        let ids: Vec<_> = self.members.keys().copied().collect();
        let mut plan = if self.phase == Phase::Planning {
            let in_force: Vec<_> = self.members.values().map(|member| &member.routes).collect();
            RouteBuilder { network: &self.network(&ids), ids: &ids, in_force: &in_force }.routes(self.planner)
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
        let roles = self.members.values().map(|member| member.site.role(self.planner)).collect();
        Network::new(roles, |from, to| {
            let shared = uplink[from].max(downlink[to]);
            let (from, to) = (ids[from], ids[to]);
            let assigned = self.neighbours.of(to).contains(&from);
            (assigned && works(&self.members, from, to))
                .then(|| estimate(from, to).link(shared, over_tcp(from) + over_tcp(to)))
        })
    }
}

fn works(members: &BTreeMap<NodeId, Member>, a: NodeId, b: NodeId) -> bool {
    let hears = |to, from| members.get(&to).is_some_and(|member| member.inbound.contains_key(&from));
    hears(a, b) && hears(b, a)
}

/// How many speakers' trees use a link, if it works.
fn uses(members: &BTreeMap<NodeId, Member>, a: NodeId, b: NodeId) -> Option<usize> {
    let one_way =
        |from, to| members[&to].routes.speakers.values().filter(|route| route.from == Some(from)).count();
    works(members, a, b).then(|| one_way(a, b) + one_way(b, a))
}
