//! Chooses how much redundancy a receiver asks for (Huang 2009, 4.4.3; Gong 2012, 2.3.3 and 4.3).
//!
//! Loss is a Gilbert process stepped once a frame: a share p of packets is lost, and the packet after a lost
//! one with chance c. A packet k frames after a lost one is then lost with chance
//!
//! ```text
//! p + (1 − p) λᵏ,    where λ = (c − p) / (1 − p)
//! ```
//!
//! A frame stays lost if all its copies are, so copies are best spread evenly over all the *slack* that the
//! listener's buffer has: the last one outlasts the longest burst that any could.

use proto::Span;
use proto::audio::FRAME;
use proto::packet::Copies;

use crate::link::PacketCounts;
use crate::settings::Repair;

/// Huang raises the degree until no more than this share is left lost.
const HUANG_TARGET: f64 = 0.02;
/// What a copy must win, in points of the E-model's rating, to be worth its 35 kbit/s.
const COPY_PRICE: f64 = 0.2;
/// The same where retransmission can mend a loss too.
const COPY_PRICE_WITH_NACK: f64 = 1.5;

/// How a link loses packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LossModel {
    /// p above.
    pub share: f64,
    /// c above.
    pub burstiness: f64,
}

impl LossModel {
    /// The chance that the packet `lag` frames after a lost one is lost too.
    fn again_after(self, lag: u8) -> f64 {
        let lambda = ((self.burstiness - self.share) / (1.0 - self.share).max(1e-9)).max(0.0);
        self.share + (1.0 - self.share) * lambda.powi(lag.into())
    }

    /// The share of frames that these copies leave lost.
    fn left_by(self, copies: Copies) -> f64 {
        let step = |(left, last), lag| (left * self.again_after(lag - last), lag);
        copies.lags().fold((self.share, 0), step).0
    }
}

/// All that decides what can be repaired on a link.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RepairModel {
    pub method: Repair,
    /// Whether only retransmission is of use.
    pub no_copies: bool,
    /// Whether the link's queue is of the sender's own making, and about to drain.
    pub draining: bool,
    pub losses: LossModel,
    pub counts: PacketCounts,
    pub rtt: Span,
}

impl RepairModel {
    /// The copies to ask for with so much slack, and the share of frames that will be lost even so.
    pub(crate) fn best(self, slack: Span) -> (Copies, f64) {
        let with_loss = |copies| (copies, self.losses.left_by(copies));
        match self.method {
            Repair::Off => with_loss(Copies::default()),
            _ if self.no_copies => {
                (Copies::default(), self.losses.share * self.left_by_retransmission(slack))
            }
            Repair::PiggyBack => {
                let degrees = (0..Copies::MOST as u8).map(|copies| with_loss(Copies::at(1..=copies)));
                let mut enough = degrees.filter(|&(_, left)| left <= HUANG_TARGET);
                enough.next().unwrap_or_else(|| with_loss(Copies::at(1..=Copies::MOST as u8)))
            }
            Repair::Auto => {
                let reach = frames_in(slack);
                let choices = (0..=reach.min(Copies::MOST as u8)).map(|count| {
                    let copies = Copies::at((1..=count).map(|copy| (reach * copy).div_ceil(count)));
                    let left = self.losses.left_by(copies) * self.left_by_retransmission(slack);
                    (copies, left, quality::opus::impairment(left) + self.price(copies, slack))
                });
                let (copies, left, _) = choices.min_by(|a, b| a.2.total_cmp(&b.2)).unwrap_or_default();
                (copies, left)
            }
        }
    }

    /// What the bits of these copies count for, in points of the E-model's rating.
    pub(crate) fn price(self, copies: Copies, slack: Span) -> f64 {
        copies.lags().count() as f64
            * if self.can_retransmit(slack) { COPY_PRICE_WITH_NACK } else { COPY_PRICE }
    }

    /// Whether a frame that is asked for again can come in time. A gap shows only with the packet after it.
    pub(crate) fn can_retransmit(self, slack: Span) -> bool {
        self.method == Repair::Auto && self.rtt + FRAME <= slack
    }

    /// Asking fails if the burst outlasts the time to ask in, or if the request or the answer is lost. Each of
    /// those is sent twice, a frame apart, which helps if there is time.
    fn left_by_retransmission(self, slack: Span) -> f64 {
        if !self.can_retransmit(slack) {
            return 1.0;
        }
        let chances = frames_in(slack - self.rtt);
        let again = self.losses.again_after(1);
        let astray = 2.0 * self.losses.share * if chances > 1 { again } else { 1.0 };
        (again.powi(chances.into()) + astray).min(1.0)
    }
}

fn frames_in(slack: Span) -> u8 {
    (slack.as_micros() / FRAME.as_micros()).clamp(0, Copies::LONGEST.into()) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lags(method: Repair, share: f64, burstiness: f64, rtt: i64, slack: i64) -> Vec<u8> {
        let repair_model = RepairModel {
            method,
            losses: LossModel { share, burstiness },
            rtt: Span::ms(rtt),
            ..RepairModel::default()
        };
        repair_model.best(Span::ms(slack)).0.lags().collect()
    }

    #[test]
    fn huangs_degree_rises_until_two_per_cent_is_left() {
        assert!(lags(Repair::PiggyBack, 0.01, 0.3, 200, 0).is_empty());
        // 17% becomes 5.1%, then 1.5%.
        assert_eq!(lags(Repair::PiggyBack, 0.17, 0.3, 200, 0), [1, 2]);
        assert_eq!(lags(Repair::PiggyBack, 0.17, 0.9, 200, 0), [1, 2, 3]);
    }

    #[test]
    fn the_last_copy_goes_as_late_as_the_buffer_allows_and_no_later() {
        assert_eq!(lags(Repair::Auto, 0.05, 0.8, 200, 130).last(), Some(&6));
        assert!(lags(Repair::Auto, 0.05, 0.8, 200, 15).is_empty());
    }

    #[test]
    fn a_clean_link_gets_no_copies_and_a_short_one_asks_instead() {
        assert!(lags(Repair::Auto, 0.0, 0.5, 200, 100).is_empty());
        assert!(!lags(Repair::Auto, 0.01, 0.1, 200, 100).is_empty());
        assert!(lags(Repair::Auto, 0.01, 0.1, 10, 100).is_empty());
    }
}
