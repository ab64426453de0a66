//! Routing: drops duplicates and frames from outside the plan, and forwards the rest.
//!
//! Nodes get a new plan at different moments, so an edge that a plan drops stays in use for a while. One
//! that touches a member whom the coordinator has lost stays for as long as that member is heard.

mod duplicates;
mod floor;

use std::collections::BTreeMap;

use proto::packet::Serial;
use proto::plan::{Route, Routes};
use proto::{Bitrate, NodeId, Span, Time};

use crate::frame::Frame;
use duplicates::DuplicateFilter;
pub(crate) use duplicates::FrameCheck;
use floor::Floor;

/// How long a dropped edge is still used: longer than a plan takes to reach everybody.
const PLAN_OVERLAP: Span = Span::ms(1200);

#[derive(Default)]
pub(crate) struct Router {
    pub plan: u32,
    /// The capacity of the narrowest link further down this node's own tree.
    pub narrowest: Option<Bitrate>,
    speakers: BTreeMap<NodeId, Speaker>,
    floor: Floor,
}

#[derive(Default)]
struct Speaker {
    route: Option<Route>,
    /// The edges of earlier plans, with when each ends.
    old_sources: BTreeMap<NodeId, Time>,
    old_targets: BTreeMap<NodeId, Time>,
    duplicates: DuplicateFilter,
}

fn sources(route: &Route) -> impl Iterator<Item = NodeId> {
    [route.from, route.second, route.fallback].into_iter().flatten()
}

impl Router {
    /// A speaker that the new plan lacks keeps its route: a restarted coordinator may not know it yet.
    pub(crate) fn follow(&mut self, now: Time, routes: Routes) {
        (self.plan, self.narrowest) = (routes.number, routes.narrowest);
        for (id, route) in routes.speakers {
            let speaker = self.speakers.entry(id).or_default();
            if let Some(old) = speaker.route.replace(route) {
                speaker.old_sources.extend(sources(&old).map(|source| (source, now + PLAN_OVERLAP)));
                speaker.old_targets.extend(old.to.iter().map(|&target| (target, now + PLAN_OVERLAP)));
            }
        }
    }

    /// Ends the old edges whose time has come, but for those that `unplanned` members may depend on.
    pub(crate) fn review(&mut self, now: Time, unplanned: impl Fn(NodeId) -> bool) {
        for speaker in self.speakers.values_mut() {
            for edges in [&mut speaker.old_sources, &mut speaker.old_targets] {
                edges.retain(|&peer, until| {
                    if unplanned(peer) {
                        *until = now + PLAN_OVERLAP * 2;
                    }
                    now < *until
                });
            }
        }
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.speakers.remove(&speaker);
    }

    pub(crate) fn route(&self, speaker: NodeId) -> Option<&Route> {
        self.speakers.get(&speaker)?.route.as_ref()
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = (NodeId, &Route)> {
        self.speakers.iter().filter_map(|(&id, speaker)| Some((id, speaker.route.as_ref()?)))
    }

    /// Judges a frame that a neighbour brought. A fallback is believed only while the upstream node `is_suspect`.
    pub(crate) fn check(
        &mut self,
        now: Time,
        from: NodeId,
        speaker: NodeId,
        number: Serial,
        is_suspect: impl Fn(NodeId) -> bool,
    ) -> FrameCheck {
        let state = self.speakers.entry(speaker).or_default();
        let planned = state.route.as_ref().is_some_and(|route| {
            [route.from, route.second].contains(&Some(from))
                || route.fallback == Some(from) && route.from.is_none_or(is_suspect)
        });
        if from == speaker || planned || state.old_sources.contains_key(&from) {
            state.duplicates.check(now, number)
        } else {
            FrameCheck::Refused
        }
    }

    pub(crate) fn last_heard(&self, speaker: NodeId) -> Option<Time> {
        self.speakers.get(&speaker)?.duplicates.last()
    }

    /// Whether the frame's speaker is among the few who are forwarded and played just now.
    pub(crate) fn has_floor(&mut self, now: Time, frame: &Frame) -> bool {
        self.floor.admits(now, frame.speaker, frame.quietness)
    }

    /// Whether this speaker's frames go to a neighbour, given which nodes either of the two `has_lost`.
    pub(crate) fn leads_to(
        &self,
        speaker: NodeId,
        neighbour: NodeId,
        has_lost: impl Fn(NodeId) -> bool,
    ) -> bool {
        let Some(Speaker { route: Some(route), old_targets, .. }) = self.speakers.get(&speaker) else {
            return false;
        };
        route.to.contains(&neighbour)
            || old_targets.contains_key(&neighbour)
            || route
                .standby
                .iter()
                .any(|standby| standby.listener == neighbour && has_lost(standby.instead_of))
    }
}

#[cfg(test)]
mod tests {
    use proto::plan::Standby;

    use super::*;

    const SPEAKER: NodeId = NodeId::new(1);
    const A: NodeId = NodeId::new(2);
    const B: NodeId = NodeId::new(3);

    fn at(ms: i64) -> Time {
        Time::ORIGIN + Span::ms(ms)
    }

    fn following(routes: impl IntoIterator<Item = Route>) -> Router {
        let mut router = Router::default();
        for route in routes {
            router.follow(at(0), Routes { speakers: [(SPEAKER, route)].into(), ..Routes::default() });
        }
        router
    }

    #[test]
    fn a_frame_is_taken_only_from_its_speaker_or_along_the_plan() {
        let mut router = following([Route { from: Some(A), ..Route::default() }]);
        assert_eq!(router.check(at(0), B, SPEAKER, Serial::of(0), |_| true), FrameCheck::Refused);
        assert_eq!(router.check(at(0), A, SPEAKER, Serial::of(0), |_| true), FrameCheck::New(0));
        assert_eq!(router.check(at(0), SPEAKER, SPEAKER, Serial::of(0), |_| true), FrameCheck::Duplicate(0));
    }

    #[test]
    fn a_fallback_is_believed_only_while_the_upstream_node_is_amiss() {
        let mut router = following([Route { from: Some(A), fallback: Some(B), ..Route::default() }]);
        assert_eq!(router.check(at(0), B, SPEAKER, Serial::of(0), |_| false), FrameCheck::Refused);
        assert_eq!(router.check(at(0), B, SPEAKER, Serial::of(0), |node| node == A), FrameCheck::New(0));
    }

    #[test]
    fn a_dropped_edge_outlasts_its_plan_and_stays_for_a_member_that_the_coordinator_lost() {
        let mut router = following([Route { to: vec![A, B], ..Route::default() }, Route::default()]);
        let mut targets = |ms| {
            router.review(at(ms), |member| member == B);
            [A, B].map(|target| router.leads_to(SPEAKER, target, |_| false))
        };
        assert_eq!(targets(1000), [true, true]);
        assert_eq!(targets(60_000), [false, true]);
    }

    #[test]
    fn a_stand_in_sends_only_while_the_listener_has_lost_the_node_that_it_stands_in_for() {
        let router =
            following([Route { standby: vec![Standby { listener: A, instead_of: B }], ..Route::default() }]);
        assert!(router.leads_to(SPEAKER, A, |lost| lost == B));
        assert!(!router.leads_to(SPEAKER, A, |lost| lost == SPEAKER));
    }
}
