//! What a link does to the order of packets: it holds some back, doubles some, and changes its route.

use proto::Span;

use crate::files::LinkRule;

pub(crate) struct Disorders {
    rules: Vec<LinkRule>,
    rng: fastrand::Rng,
}

impl Disorders {
    pub(crate) fn new(rules: &[LinkRule], seed: u64) -> Self {
        let rules = rules.iter().filter(|rule| rule.disorder.is_some()).cloned().collect();
        Self { rules, rng: fastrand::Rng::with_seed(!seed) }
    }

    /// How much later than its link would deliver it a packet comes: once, or twice.
    pub(crate) fn delays(
        &mut self,
        from: usize,
        to: usize,
        sent: Span,
    ) -> impl Iterator<Item = Span> + use<> {
        let (mut delay, mut twin) = (Span::ZERO, None);
        for rule in self
            .rules
            .iter()
            .filter(|rule| from != to && rule.holds(from, to, sent))
            .filter_map(|rule| rule.disorder)
        {
            delay += rule.delay;
            if self.rng.f64() < rule.reordered {
                delay += rule.reordered_by;
            }
            if self.rng.f64() < rule.duplicated {
                twin = Some(rule.reordered_by.scaled(self.rng.f64()));
            }
        }
        std::iter::once(delay).chain(twin.map(|later| delay + later))
    }
}
