//! The minimum-impairment criterion: Sun (2004), Eq. 8.4 and 8.5; Gong (2012), Eq. 3.21 and 3.22.

use proto::Span;
use quality::{emodel, opus};

use crate::playout::policy::Context;

/// Of the candidates, each a playout delay and the share of arriving frames that would be late for it,
/// the delay whose lag and loss together take least off the E-model's rating.
pub(crate) fn least_impairing(
    context: &Context,
    candidates: impl Iterator<Item = (Span, f64)>,
) -> Option<Span> {
    let impairments = candidates.map(|(delay, late)| (delay, impairment(context, delay, late)));
    impairments.min_by(|(_, a), (_, b)| a.total_cmp(b)).map(|(delay, _)| delay)
}

/// What a playout delay takes off the rating, if this share of the frames that arrive is late for it.
pub(crate) fn impairment(context: &Context, delay: Span, late: f64) -> f64 {
    let loss = context.network_loss + (1.0 - context.network_loss) * late;
    emodel::delay_impairment((delay + context.devices).as_ms()) + opus::impairment(loss)
}
