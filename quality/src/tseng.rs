//! LMOS, DMOS and MMOS: Tseng, Lai and Lin, section III.B, Eq. 4 to 6 and Tables 1 to 4.
//!
//! Loss and delay each fall into one of five grades, a codec has a score for each grade, and MMOS is
//! the mean of the two. The paper prints the inequalities of Eq. 4 and 5 reversed.

/// The most loss that is still excellent, good, medium and poor.
const LOSS_LIMITS: [f64; 4] = [0.05, 0.10, 0.15, 0.25];
/// The most delay that is still excellent, good, medium and poor.
const DELAY_LIMITS_MS: [f64; 4] = [60.0, 120.0, 240.0, 480.0];
/// The weight of loss against delay: the middle of the paper's 0.3 to 0.7.
const PHI: f64 = 0.5;

/// A codec's scores for the five grades of loss and of delay, best first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Table {
    loss: [f64; 5],
    delay: [f64; 5],
}

impl Table {
    /// Table 1.
    pub const G711: Self = Self { loss: [4.5, 3.5, 3.0, 2.5, 1.0], delay: [4.5, 4.0, 3.5, 2.5, 2.0] };
    /// Table 2.
    pub const G721: Self = Self { loss: [4.5, 4.0, 3.5, 3.0, 2.5], ..Self::G711 };
    /// Table 3.
    pub const GSM_FR: Self = Self { loss: [3.5, 3.0, 2.5, 1.8, 1.2], delay: [3.5, 3.2, 2.8, 2.0, 1.5] };
    /// Table 4: G.711 while people take turns.
    pub const INTERACTIVE: Self = Self { loss: [4.5, 3.0, 2.5, 2.0, 1.0], delay: [4.5, 3.5, 2.5, 1.0, 0.0] };
    /// Table 4: G.711 while one person holds forth.
    pub const NON_INTERACTIVE: Self = Self { delay: [4.5, 4.0, 3.8, 3.5, 3.0], ..Self::INTERACTIVE };
    /// The paper predates Opus. Of its codecs G.711 is the nearest: clean without loss, and quick to fall.
    pub const OPUS: Self = Self::G711;

    /// The score for a loss from 0 to 1 (Eq. 4).
    pub fn lmos(&self, loss: f64) -> f64 {
        self.loss[LOSS_LIMITS.partition_point(|&limit| limit < loss)]
    }

    /// The score for a mouth-to-ear delay (Eq. 5).
    pub fn dmos(&self, delay_ms: f64) -> f64 {
        self.delay[DELAY_LIMITS_MS.partition_point(|&limit| limit < delay_ms)]
    }

    /// The score for both (Eq. 6).
    pub fn mmos(&self, loss: f64, delay_ms: f64) -> f64 {
        PHI * self.lmos(loss) + (1.0 - PHI) * self.dmos(delay_ms)
    }
}

/// MMOS for our codec, at a loss from 0 to 1 and a mouth-to-ear delay.
pub fn mmos(loss: f64, delay_ms: f64) -> f64 {
    Table::OPUS.mmos(loss, delay_ms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn less_loss_and_less_delay_score_higher() {
        assert_eq!([0.0, 0.05, 0.06, 0.2, 0.9].map(|loss| Table::G711.lmos(loss)), [4.5, 4.5, 3.5, 2.5, 1.0]);
        assert_eq!([60.0, 61.0, 200.0, 900.0].map(|delay| Table::G711.dmos(delay)), [4.5, 4.0, 3.5, 2.0]);
    }

    #[test]
    fn each_row_of_the_papers_tables_is_reproduced_from_its_loss_and_delay() {
        let tables = [Table::G711, Table::G721, Table::GSM_FR, Table::INTERACTIVE, Table::NON_INTERACTIVE];
        let rows = [
            (0.05, 60.0, [(4.5, 4.5), (4.5, 4.5), (3.5, 3.5), (4.5, 4.5), (4.5, 4.5)]),
            (0.10, 120.0, [(3.5, 4.0), (4.0, 4.0), (3.0, 3.2), (3.0, 3.5), (3.0, 4.0)]),
            (0.15, 240.0, [(3.0, 3.5), (3.5, 3.5), (2.5, 2.8), (2.5, 2.5), (2.5, 3.8)]),
            (0.25, 480.0, [(2.5, 2.5), (3.0, 2.5), (1.8, 2.0), (2.0, 1.0), (2.0, 3.5)]),
            (0.35, 720.0, [(1.0, 2.0), (2.5, 2.0), (1.2, 1.5), (1.0, 0.0), (1.0, 3.0)]),
        ];
        for (loss, delay, scores) in rows {
            assert_eq!(tables.map(|table| (table.lmos(loss), table.dmos(delay))), scores);
        }
    }

    #[test]
    fn mmos_is_the_mean_of_the_two_grades() {
        assert_eq!(mmos(0.12, 100.0), (3.0 + 4.0) / 2.0);
        assert_eq!(Table::INTERACTIVE.mmos(0.0, 300.0), (4.5 + 1.0) / 2.0);
    }
}
