//! How a policy weighs two paths from one speaker (Gong 2012, 4.4.1).
//!
//! Whichever copy of a frame comes first is played. The schemes differ in the delays that the policy is shown:
//!
//! 1. each frame's first arrival;
//! 2. the first path's, and the second's only where the first lost the frame;
//! 3. as 2, to two policies that each take another path as the first; the shorter target is taken;
//! 4. as 3, but the target that the E-model rates higher is taken.

use std::collections::{BTreeMap, VecDeque};

use proto::Span;

use super::policy::{Arrival, Context, Playout, Policy, Target, impairment};
use crate::settings::SecondPath;

/// A path that has not brought a frame so long after the other did has lost it.
const PATH_LOSS_TIMEOUT: Span = Span::ms(400);
/// How many delays a scheme 4 rating looks back over.
const WINDOW: usize = 1000;

pub(super) struct PathDiversity {
    scheme: SecondPath,
    /// The policy that takes the first path as its own, and for schemes 3 and 4 one that takes the second.
    views: Vec<View>,
    chosen: usize,
}

struct View {
    policy: Box<dyn Policy>,
    /// Frames that only the other path has brought so far.
    borrowed: BTreeMap<i64, Arrival>,
    delays: VecDeque<Span>,
}

impl PathDiversity {
    pub(super) fn new(playout: Playout, scheme: SecondPath) -> Self {
        let views = if matches!(scheme, SecondPath::Scheme3 | SecondPath::Scheme4) { 2 } else { 1 };
        let view = |_| View { policy: playout.policy(), borrowed: BTreeMap::new(), delays: VecDeque::new() };
        Self { scheme, views: (0..views).map(view).collect(), chosen: 0 }
    }

    pub(super) fn probe(&mut self, arrival: Arrival) {
        self.views.iter_mut().for_each(|view| view.policy.observe(arrival));
    }

    /// Takes every copy of a frame: whether it is the `first` of them, and whether the `second` path brought it.
    pub(super) fn observe(&mut self, number: i64, arrival: Arrival, first: bool, second: bool) {
        let by_path = matches!(self.scheme, SecondPath::Scheme2 | SecondPath::Scheme3 | SecondPath::Scheme4);
        for (view, own) in self.views.iter_mut().zip([!second, second]) {
            let cold = view.delays.is_empty();
            if first && (own || !by_path || cold) || own && view.borrowed.remove(&number).is_some() {
                view.show(arrival);
            } else if first {
                view.borrowed.insert(number, arrival);
            }
            while let Some(oldest) =
                view.borrowed.first_entry().filter(|entry| arrival.at - entry.get().at > PATH_LOSS_TIMEOUT)
            {
                let borrowed = oldest.remove();
                view.show(Arrival { at: arrival.at, ..borrowed });
            }
        }
    }

    /// The target for a talkspurt that is about to start.
    pub(super) fn start(&mut self, context: &Context) -> Target {
        let targets: Vec<Target> = self.views.iter_mut().map(|view| view.policy.start(context)).collect();
        let cost = |&view: &usize| {
            let optimum = self.views[view].policy.steady_delay().unwrap_or(targets[view].delay);
            match self.scheme {
                SecondPath::Scheme4 => self.views[view].impairment(optimum, context),
                _ => optimum.as_ms(),
            }
        };
        self.chosen = (0..targets.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or_default();
        targets[self.chosen]
    }

    /// The policy that the last talkspurt went by.
    pub(super) fn policy(&mut self) -> &mut dyn Policy {
        self.views[self.chosen].policy.as_mut()
    }

    pub(super) fn own_need(&self) -> Option<Span> {
        self.views[self.chosen].policy.own_need()
    }
}

impl View {
    fn show(&mut self, arrival: Arrival) {
        self.policy.observe(arrival);
        self.delays.push_back(arrival.delay);
        if self.delays.len() > WINDOW {
            self.delays.pop_front();
        }
    }

    fn impairment(&self, delay: Span, context: &Context) -> f64 {
        let late =
            self.delays.iter().filter(|&&seen| seen > delay).count() as f64 / self.delays.len().max(1) as f64;
        impairment(context, delay, late)
    }
}

#[cfg(test)]
mod tests {
    use proto::Time;
    use proto::audio::FRAME;

    use super::*;
    use crate::playout::policy::ArrivalKind;

    /// The histogram's target after a first path of 150 ms and a second of 100 ms, but for every tenth frame, which
    /// the second path brings after `straggling` ms.
    fn target(scheme: SecondPath, straggling: i64) -> f64 {
        let mut diversity = PathDiversity::new(Playout::Histogram, scheme);
        for number in 0..400 {
            let mut copies = [(150, false), (if number % 10 == 0 { straggling } else { 100 }, true)];
            copies.sort_unstable();
            for ((ms, second), first) in copies.into_iter().zip([true, false]) {
                let (at, delay) = (Time::ORIGIN + FRAME * number + Span::ms(ms), Span::ms(ms));
                diversity.observe(number, Arrival { at, delay, kind: ArrivalKind::Speech }, first, second);
            }
        }
        diversity.start(&Context { now: Time::ORIGIN + FRAME * 410, ..Context::default() }).delay.as_ms()
    }

    #[test]
    fn schemes_3_and_4_compare_the_optimal_delays_of_a_policy_that_starts_at_the_first_frames() {
        for scheme in [SecondPath::Scheme3, SecondPath::Scheme4] {
            let mut diversity = PathDiversity::new(Playout::Gong, scheme);
            for (number, (ms, second)) in
                (0..400).flat_map(|number| [(100, true), (150, false)].map(|copy| (number, copy)))
            {
                let (at, delay) = (Time::ORIGIN + FRAME * number + Span::ms(ms), Span::ms(ms));
                diversity.observe(number, Arrival { at, delay, kind: ArrivalKind::Speech }, second, second);
            }
            diversity.start(&Context { opening: Span::ms(100), ..Context::default() });
            assert_eq!(diversity.policy().steady_delay(), Some(Span::ms(100)));
        }
    }

    #[test]
    fn each_scheme_goes_by_its_own_delays() {
        let schemes = [SecondPath::Scheme1, SecondPath::Scheme2, SecondPath::Scheme3, SecondPath::Scheme4];
        assert_eq!(schemes.map(|scheme| target(scheme, 100)), [100.0, 150.0, 100.0, 100.0]);
        assert_eq!(schemes.map(|scheme| target(scheme, 300)), [150.0; 4]);
    }
}
