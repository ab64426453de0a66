//! Rate control by the MOS that the receiver's reports imply: Sun (2004), 9.4.3 and Figure 9.6, on Opus's bit rates.

use proto::{Bitrate, Span, Time};
use quality::{opus, sun};

use super::rate::{IMPAIRMENTS, SendRate};

/// The thesis's interval between reports, and its two thresholds.
const PERIOD: Span = Span::secs(5);
const STEP: f64 = 0.2;
const PLUNGE: f64 = 0.5;

#[derive(Default)]
pub(super) struct MosRate {
    /// The place of the bit rate among [`IMPAIRMENTS`].
    mode: usize,
    /// When the last report counted, and its MOS.
    last: Option<(Time, f64)>,
}

fn mos(mode: usize, loss: f64) -> f64 {
    sun::impaired_mos(IMPAIRMENTS[mode].1 + opus::impairment(loss), 0.0)
}

fn rate(mode: usize) -> SendRate {
    SendRate { bitrate: Bitrate::kbps(IMPAIRMENTS[mode].0), packing: Span::ZERO }
}

impl MosRate {
    /// Takes the loss that the receiver reports, and gives the rate to send at.
    pub(super) fn report(&mut self, now: Time, loss: f64) -> SendRate {
        if self.last.is_some_and(|(at, _)| now - at < PERIOD) {
            return rate(self.mode);
        }
        let (mode, lowest, new) = (self.mode, IMPAIRMENTS.len() - 1, mos(self.mode, loss));
        let fall = self.last.replace((now, new)).map_or(0.0, |(_, old)| old - new);
        let proposed = match fall {
            _ if new >= mos(0, 0.0) => mode,
            _ if -fall > STEP => mode.saturating_sub(1),
            _ if fall > PLUNGE => {
                IMPAIRMENTS.iter().position(|&(kbps, _)| 2 * kbps <= IMPAIRMENTS[mode].0).unwrap_or(lowest)
            }
            _ if fall > STEP => lowest.min(mode + 1),
            _ => mode,
        };
        // Eq. 9.2. The thesis knows the bottleneck's bandwidth; here it is what gets through, if anything is lost.
        let [sent, planned] = [mode, proposed].map(|mode| rate(mode).on_the_wire().as_kbps());
        let predicted_loss = if loss > 0.0 { (1.0 - sent * (1.0 - loss) / planned).max(0.0) } else { 0.0 };
        if mos(proposed, predicted_loss) >= new {
            self.mode = proposed;
        }
        rate(self.mode)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kbps<const N: usize>(losses: [f64; N]) -> [f64; N] {
        let (mut control, mut now) = (MosRate::default(), Time::ORIGIN);
        losses.map(|loss| {
            now += PERIOD;
            control.report(now, loss).bitrate.as_kbps()
        })
    }

    #[test]
    fn a_plunge_halves_the_rate_a_fall_lowers_it_a_step_and_a_recovery_raises_it_a_step() {
        assert_eq!(kbps([0.0, 0.2, 0.0, 0.0]), [32.0, 16.0, 18.0, 18.0]);
        assert_eq!(kbps([0.0, 0.015, 0.0]), [32.0, 28.0, 32.0]);
    }

    #[test]
    fn steady_loss_changes_nothing_and_nor_does_a_step_that_is_predicted_to_do_harm() {
        assert_eq!(kbps([0.1, 0.1, 0.1]), [32.0; 3]);
        assert_eq!(kbps([0.0, 0.2, 0.02]), [32.0, 16.0, 16.0]);
    }
}
