//! What a link does to the order of packets: it holds some back, doubles some, and changes its route.

use proto::Span;

use crate::files::Disorder;

pub(crate) struct Disorders {
    rules: Vec<Disorder>,
    rng: fastrand::Rng,
}

impl Disorders {
    pub(crate) fn new(rules: &[Disorder], seed: u64) -> Self {
        Self { rules: rules.to_vec(), rng: fastrand::Rng::with_seed(!seed) }
    }

    /// How much later than its link would deliver it a packet comes: once, or twice.
    pub(crate) fn delays(
        &mut self,
        from: usize,
        to: usize,
        sent: Span,
    ) -> impl Iterator<Item = Span> + use<> {
        let (mut delay, mut twin) = (Span::ZERO, None);
        for rule in self.rules.iter().filter(|rule| rule.links.holds(from, to, sent)) {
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
