//! Our own policy: the delay that would have given the best conversational MOS over the last minute.
//!
//! A frame's delay is a *floor*, which moves when a route or a standing queue does, plus an *excess*. The past
//! is cut into *scenes* as long as a sentence, and each keeps its excesses over the floor at its start. For a
//! margin m above today's floor, a scene would have lost
//!
//! ```text
//! its share of excesses over m  +  what the link's repair leaves lost with the slack that m gives
//! ```
//!
//! and scored the MOS of that loss at that delay (Sun 2004, 8.4). The margin of the best mean score is taken.
//! Scoring scene by scene matters: a spike ruins one sentence and spares the others, which pooled loss would
//! not show. Weighing repair here lets a bursty link buy the time that its copies need.

use std::collections::VecDeque;

use proto::audio::{BLOCK, FRAME};
use proto::{Span, Time};
use quality::emodel::{delay_impairment, mos};
use quality::opus::impairment;

use super::{Aim, Arrival, ArrivalKind, Context, Policy, Progress};
use crate::link::Prospects;

const SCENE: Span = Span::secs(3);
const SCENES: usize = 20;
/// A scene this much older counts for 1/e as much.
const MEMORY: Span = Span::secs(25);
/// The floor is the least delay of this long: longer than a spike lasts.
const FLOOR_WINDOW: Span = Span::ms(1500);
/// The future is not bounded by the past: with this chance, jitter will be so many times what a scene saw.
const WORSE: (f64, f64) = (0.3, 1.6);
/// The E-model's rating of wideband speech before any impairment, so that Opus with no loss scores its 4.5.
const WIDEBAND_RATING: f64 = 104.0;
/// A frame later than this is not waited for: the conversation has moved on.
const PATIENCE: Span = Span::ms(600);
/// After so many frames, a talkspurt has outlasted what was known at its start.
const LONG_TALKSPURT: u32 = 300;
/// How many frames' worth of doubt there is that a second path loses other frames than the first.
const DOUBT: f64 = 50.0;
/// How often the slack is worked out: the search is the costliest thing that a silent node does.
const RETHINK: Span = Span::ms(500);
/// The longest margin that is considered.
const WIDEST: Span = Span::ms(600);
/// The margin on the steadiest path: for the rounding of capture times, and for the scheduler.
const NARROWEST: Span = Span::ms(3);

#[derive(Default)]
pub(super) struct Auto {
    /// The arrivals of the last [`FLOOR_WINDOW`] that no later one has undercut. The first is the floor.
    floor: VecDeque<Arrival>,
    scenes: VecDeque<Scene>,
    latest: Span,
    /// The best delay when it was last worked out, and the longest that a frame has taken since.
    aimed: Span,
    peak: Span,
    /// When the slack was last worked out, and what it was.
    slack: Option<(Time, Span)>,
}

struct Scene {
    start: Time,
    floor: Span,
    /// In order of size.
    excesses: Vec<Span>,
    /// The same of frames that came only as copies.
    repairs: Vec<Span>,
    /// How many of all these were frames, and not probes.
    frames: usize,
}

impl Scene {
    fn share_over(&self, list: &[Span], margin: Span) -> f64 {
        (list.len() - list.partition_point(|&excess| excess <= margin)) as f64
            / self.excesses.len().max(1) as f64
    }

    /// The excess that most frames stay within.
    fn usual(&self) -> Span {
        self.excesses.get(self.excesses.len() * 3 / 4).copied().unwrap_or_default()
    }
}

impl Auto {
    fn floor(&self) -> Span {
        self.floor.front().map_or(self.latest, |arrival| arrival.delay)
    }

    fn aim(&self, needed: Span) -> Aim {
        Aim { delay: self.aimed.max(needed + NARROWEST), scale_speech: false, patience: PATIENCE }
    }

    /// What is left for the link to mend. A second path takes the place of copies only as far as it is seen to:
    /// loss near either end strikes both paths at once.
    fn prospects(&self, context: &Context) -> Prospects {
        let mut prospects = context.repair;
        if context.second_path {
            let copied: usize = self.scenes.iter().map(|scene| scene.repairs.len()).sum();
            let frames: usize = self.scenes.iter().map(|scene| scene.frames).sum();
            let share = &mut prospects.losses.share;
            let seen = (copied as f64 + *share * DOUBT) / (frames as f64 + DOUBT) + context.network_loss;
            *share = share.min(seen);
        }
        prospects
    }

    /// The best margin, and the slack that it leaves for repair.
    fn margin(&self, context: &Context) -> (Span, Span) {
        let newest = self.scenes.back().map_or(context.now, |scene| scene.start);
        let weight = |scene: &Scene| ((scene.start - newest).as_secs() / MEMORY.as_secs()).exp();
        let scenes: Vec<(&Scene, f64)> = self.scenes.iter().map(|scene| (scene, weight(scene))).collect();
        let mut usual: Vec<Span> = self.scenes.iter().map(Scene::usual).collect();
        usual.sort_unstable();
        let usual = usual.get(usual.len() / 2).copied().unwrap_or_default().max(Span::ZERO);
        let prospects = self.prospects(context);

        let score = |margin: Span| {
            let (copies, unrepaired) = prospects.best(margin - usual);
            let rating = WIDEBAND_RATING
                - delay_impairment((self.floor() + margin + BLOCK + context.devices).as_ms())
                - prospects.price(copies, margin - usual);
            let score_at = |scene: &Scene, margin| {
                let upstream = if context.relayed { scene.share_over(&scene.repairs, margin) } else { 0.0 };
                mos(rating - impairment(scene.share_over(&scene.excesses, margin) + unrepaired.max(upstream)))
            };
            let (chance, factor) = WORSE;
            let hedged = |scene: &Scene| {
                let shrunk = margin
                    - (margin - scene.usual().max(Span::ZERO)).max(Span::ZERO).scaled(1.0 - 1.0 / factor);
                (1.0 - chance) * score_at(scene, margin) + chance * score_at(scene, shrunk)
            };
            scenes.iter().map(|&(scene, weight)| weight * hedged(scene)).sum::<f64>()
        };
        let margins =
            std::iter::successors(Some(NARROWEST), |&margin| Some(margin + (margin / 16).max(BLOCK / 2)));
        let scored = margins.take_while(|&margin| margin < WIDEST).map(|margin| (margin, score(margin)));
        let best = scored
            .reduce(|best, next| if next.1 > best.1 { next } else { best })
            .map_or(NARROWEST, |best| best.0);
        (best, best - usual)
    }
}

impl Policy for Auto {
    fn observe(&mut self, arrival: Arrival) {
        if self.scenes.back().is_none_or(|scene| arrival.at - scene.start >= SCENE) {
            let stale = self.floor.back().is_none_or(|last| arrival.at - last.at > SCENE);
            let floor = if stale { arrival.delay } else { self.floor() };
            self.scenes.push_back(Scene {
                start: arrival.at,
                floor,
                excesses: Vec::new(),
                repairs: Vec::new(),
                frames: 0,
            });
            self.scenes.drain(..self.scenes.len().saturating_sub(SCENES));
        }
        let Some(scene) = self.scenes.back_mut() else { return };
        scene.frames += usize::from(arrival.kind != ArrivalKind::Probe);
        let list = if arrival.kind == ArrivalKind::Repair { &mut scene.repairs } else { &mut scene.excesses };
        let excess = arrival.delay - scene.floor;
        list.insert(list.partition_point(|&other| other < excess), excess);

        if arrival.kind != ArrivalKind::Repair {
            self.floor.retain(|old| old.delay < arrival.delay && arrival.at - old.at < FLOOR_WINDOW);
            self.floor.push_back(arrival);
            (self.latest, self.peak) = (arrival.delay, self.peak.max(arrival.delay));
        }
    }

    fn start(&mut self, context: &Context) -> Aim {
        (self.aimed, self.peak) = (self.floor() + self.margin(context).0, self.latest);
        self.aim(self.latest)
    }

    /// Time that the buffer has had to add is kept while the path needs it. A long talkspurt is aimed afresh
    /// scene by scene, where that makes a real difference.
    fn steer(&mut self, context: &Context, progress: Progress) -> Option<Aim> {
        if progress.position % LONG_TALKSPURT == LONG_TALKSPURT - 1 {
            let best = self.floor() + self.margin(context).0;
            if (best - progress.delay).abs() > FRAME {
                (self.aimed, self.peak) = (best, self.latest);
            }
        }
        Some(self.aim(self.peak.min(progress.delay - NARROWEST)))
    }

    fn slack(&mut self, context: &Context) -> Option<Span> {
        let fresh = self.slack.filter(|&(at, _)| context.now - at < RETHINK);
        let lossy = context.repair.losses.share > 0.0;
        self.slack = lossy.then(|| fresh.unwrap_or_else(|| (context.now, self.margin(context).1)));
        self.slack.map(|(_, slack)| slack)
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::super::Playout;
    use super::super::rig::Rig;
    use crate::link::Losses;

    fn aim(delays: impl IntoIterator<Item = i64>) -> f64 {
        Rig::new(Playout::Auto).hear(delays).start()
    }

    /// A path of `base` ms that stalls for 200 ms once in so many frames.
    fn stalling(base: i64, every: i64) -> impl Iterator<Item = i64> {
        (20..3000).map(move |frame| base + (200 - 20 * (frame % every)).max(0))
    }

    #[test]
    fn a_steady_path_gets_next_to_no_buffer() {
        assert_eq!(aim(repeat_n(40, 3000)), 43.0);
    }

    #[test]
    fn frequent_stalls_are_covered_and_a_rare_one_is_not() {
        assert!(aim(stalling(100, 50)) >= 280.0);
        assert!(aim(stalling(100, 2000)) < 200.0);
    }

    #[test]
    fn the_delay_follows_a_shorter_route_at_once() {
        assert_eq!(aim(repeat_n(300, 3000).chain([100])), 103.0);
    }

    #[test]
    fn bursts_of_loss_buy_time_for_their_copies() {
        let mut rig = Rig::new(Playout::Auto);
        rig.context.repair.losses = Losses { share: 0.05, burstiness: 0.8 };
        rig.context.repair.round_trip = proto::Span::ms(400);
        assert!(rig.hear(repeat_n(100, 500)).start() > 160.0);
    }
}
