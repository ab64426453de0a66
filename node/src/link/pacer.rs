//! The pacer: keeps a link's packets within its allowance, which is its capacity or its share of the upload.

use proto::{Bitrate, Span, Time};

use super::rate::SendRate;

/// How much unused allowance may be saved up for a burst.
const BURST: Span = Span::ms(200);

pub(super) struct Pacer {
    allowance: Option<Bitrate>,
    rate: SendRate,
    /// When all that was sent so far will have been paid for out of the allowance.
    paid_until: Time,
}

impl Pacer {
    pub(super) fn new(now: Time) -> Self {
        Self { allowance: None, rate: SendRate::FULL, paid_until: now }
    }

    pub(super) fn limit(&mut self, allowance: Option<Bitrate>, delay: Span) {
        self.allowance = allowance;
        self.rate = allowance.map_or(SendRate::FULL, |allowance| SendRate::within(allowance, delay));
    }

    /// Sends at this rate, unless an allowance calls for a lower one.
    pub(super) fn lower_to(&mut self, rate: SendRate) {
        if rate.bitrate < self.rate.bitrate {
            self.rate = rate;
        }
    }

    /// The encoder's bit rate that fits, up to the wanted one.
    pub(super) fn bitrate(&self, wanted: Bitrate) -> Bitrate {
        self.rate.bitrate_up_to(wanted, self.allowance)
    }

    /// How long a frame may wait for others to share its packet.
    pub(super) fn packing(&self) -> Span {
        self.rate.packing
    }

    /// When there is room for another packet.
    pub(super) fn open_at(&self) -> Time {
        self.paid_until - BURST
    }

    /// Whether there is room for more than first sendings.
    pub(super) fn has_spare(&self, now: Time) -> bool {
        (self.rate == SendRate::FULL || self.allowance.is_none()) && self.paid_until <= now
    }

    pub(super) fn spend(&mut self, now: Time, bytes: usize) {
        if let Some(allowance) = self.allowance {
            self.paid_until = self.paid_until.max(now) + allowance.time_for(bytes).min(Span::secs(1));
        }
    }
}
