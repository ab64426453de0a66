//! Conversational quality from listening quality and delay: Sun (2004), sections 5.2 to 5.5.
//!
//! A listening score, such as PESQ's, becomes an impairment on the E-model's scale, where impairments
//! add. That of the delay is added, and the sum becomes a score again.

use crate::emodel;

/// The rating of a connection with no codec, loss or delay.
const R0: f64 = 93.2;

/// The equipment impairment Ie that a listening score stands for (Eq. 5.2 and 5.4).
pub fn equipment_impairment(listening_mos: f64) -> f64 {
    R0 - emodel::rating(listening_mos)
}

/// The score of a conversation with this equipment impairment and mouth-to-ear delay (Eq. 5.9).
pub fn impaired_mos(equipment_impairment: f64, delay_ms: f64) -> f64 {
    emodel::mos(R0 - emodel::delay_impairment(delay_ms) - equipment_impairment)
}

/// MOSc: the score of a conversation that sounds this good and has this mouth-to-ear delay.
pub fn conversational_mos(listening_mos: f64, delay_ms: f64) -> f64 {
    impaired_mos(equipment_impairment(listening_mos), delay_ms)
}

/// How loss harms a codec: `Ie = a ln(1 + b ρ) + c`, with ρ in per cent (Eq. 5.13).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LossCurve {
    /// How much each multiplying of the loss costs.
    pub a: f64,
    /// How soon the curve bends.
    pub b: f64,
    /// The codec's impairment without loss.
    pub c: f64,
}

impl LossCurve {
    /// G.723.1's, from Table 5.1.
    pub const G723_1: Self = Self { a: 20.06, b: 0.1024, c: 25.63 };

    /// The equipment impairment Ie at a loss from 0 to 1.
    pub fn impairment(&self, loss: f64) -> f64 {
        self.a * (self.b * 100.0 * loss.clamp(0.0, 1.0)).ln_1p() + self.c
    }
}

/// The two kinds of path that call for different playout (7.2 and 8.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathClass {
    /// Small delay and jitter: the least loss is best, as with `fast-exp`.
    Good,
    /// Medium or large delay or jitter: the least delay is best, as with `min-delay`.
    Rough,
}

impl PathClass {
    /// The delay's limit is that of Algorithm 5. The thesis gives none for jitter, and ours lies between its examples.
    pub fn of(delay_ms: f64, jitter_ms: f64) -> Self {
        if delay_ms < 150.0 && jitter_ms < 10.0 { Self::Good } else { Self::Rough }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assert_near;

    #[test]
    fn without_delay_a_conversation_is_as_good_as_it_sounds() {
        assert_near(conversational_mos(3.7, 0.0), 3.7, 1e-9);
    }

    #[test]
    fn delay_is_taken_off_the_rating_not_the_score() {
        // 4.024 is a rating of 80, and 125 ms take 3 off it: 1 + 0.035 * 77 + 77 * 17 * 23 * 7e-6.
        assert_near(equipment_impairment(4.024), 13.2, 1e-6);
        assert_near(conversational_mos(4.024, 125.0), 3.905_749, 1e-6);
    }

    #[test]
    fn table_8_4_follows_from_its_own_losses_and_delays() {
        #[rustfmt::skip]
        let rows = [
            (4.9, 298.5, 2.01), (1.5, 750.8, 1.00), (9.4, 208.8, 2.34), (10.4, 225.0, 2.18), (9.0, 208.1, 2.37), (10.5, 188.2, 2.43),
            (1.8, 27.3, 3.28), (0.0, 35.9, 3.44), (1.7, 27.3, 3.29), (3.4, 24.9, 3.15), (0.0, 35.9, 3.44), (0.1, 44.5, 3.42),
            (18.2, 432.4, 1.01), (14.3, 1408.6, 1.00), (22.1, 312.7, 1.30), (23.8, 325.4, 1.22), (22.1, 299.8, 1.35), (32.0, 171.1, 1.80),
            (5.9, 24.0, 2.97), (4.3, 94.4, 2.99), (5.3, 23.0, 3.01), (7.6, 21.9, 2.86), (4.3, 72.8, 3.02), (5.1, 34.4, 3.02),
        ];
        for (percent, delay_ms, printed) in rows {
            assert_near(
                impaired_mos(LossCurve::G723_1.impairment(percent / 100.0), delay_ms),
                printed,
                0.015,
            );
        }
    }

    #[test]
    fn the_traces_of_table_7_2_fall_into_the_classes_that_the_thesis_gives_them() {
        let classes = [(46.0, 0.8), (16.0, 0.7), (186.0, 19.5), (153.0, 16.2)]
            .map(|(delay, jitter)| PathClass::of(delay, jitter));
        assert_eq!(classes, [PathClass::Good, PathClass::Good, PathClass::Rough, PathClass::Rough]);
    }

    #[test]
    fn a_loss_curve_takes_a_fraction_and_counts_it_in_per_cent() {
        // AMR at 12.2 kbit/s (Table 5.1): 16.68 ln(4.011) + 14.96
        assert_near(LossCurve { a: 16.68, b: 0.3011, c: 14.96 }.impairment(0.1), 38.13, 0.01);
    }
}
