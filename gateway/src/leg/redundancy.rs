//! Chooses the redundant copies (RED) for one direction of a leg, by trying each choice on its recent losses.

use std::collections::VecDeque;

/// The lags that are tried, in frames.
const CHOICES: [&[u8]; 7] = [&[], &[1], &[2], &[1, 2], &[1, 3], &[2, 4], &[1, 3, 5]];
/// The longest of them.
pub(super) const LONGEST_LAG: usize = 5;
/// The packets that are remembered: 30 s of speech.
const HISTORY: usize = 1500;
/// Until so many are known, one copy is sent just in case.
const UNKNOWN_BELOW: usize = 250;
/// The packets that make up the present loss.
const RECENT: usize = 250;
/// In points of the E-model's rating: 1% of frames lost, a copy's bits, and each frame of lag after the first.
const LOSS_COST: f64 = 3.5;
const COPY_COST: f64 = 0.3;
const LAG_COST: f64 = 0.8;

/// Whether each recent packet was lost on its first sending.
#[derive(Default)]
pub(super) struct LossHistory(VecDeque<bool>);

impl LossHistory {
    pub(super) fn record(&mut self, received: usize, lost: usize) {
        self.0.extend(
            [(false, received), (true, lost)]
                .into_iter()
                .flat_map(|(fate, count)| std::iter::repeat_n(fate, count.min(RECENT))),
        );
        self.0.drain(..self.0.len().saturating_sub(HISTORY));
    }

    /// The share lost of late.
    pub(super) fn loss(&self) -> f64 {
        self.0.iter().rev().take(RECENT).filter(|&&lost| lost).count() as f64 / RECENT as f64
    }

    pub(super) fn best_copies(&self) -> &'static [u8] {
        let lost: Vec<usize> = (0..self.0.len()).filter(|&packet| self.0[packet]).collect();
        let cost = |lags: &[u8]| {
            let stays_lost = |&&packet: &&usize| {
                lags.iter().all(|&lag| self.0.get(packet + usize::from(lag)) == Some(&true))
            };
            let percent = 100.0 * lost.iter().filter(stays_lost).count() as f64 / self.0.len().max(1) as f64;
            let lag = lags.last().map_or(0, |lag| lag - 1);
            LOSS_COST * percent + COPY_COST * lags.len() as f64 + LAG_COST * f64::from(lag)
        };
        let choices = CHOICES.into_iter().skip(usize::from(self.0.len() < UNKNOWN_BELOW));
        choices.min_by(|one, other| cost(one).total_cmp(&cost(other))).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(received: usize, lost: usize) -> &'static [u8] {
        let mut history = LossHistory::default();
        (0..HISTORY / received).for_each(|_| history.record(received, lost));
        history.record(10, 0);
        history.best_copies()
    }

    #[test]
    fn copies_reach_just_past_the_bursts() {
        assert_eq!(LossHistory::default().best_copies(), [1]);
        assert_eq!(after(100, 0), [0; 0]);
        assert_eq!(after(30, 1), [1]);
        assert_eq!(after(30, 2), [2]);
        assert_eq!(after(30, 4), [2, 4]);
    }
}
