//! Receive statistics of a link: delay, jitter and loss.

use std::collections::VecDeque;

use proto::audio::FRAME;
use proto::packet::{Probing, Serial};
use proto::{Span, Time};

use super::LossModel;
use crate::frame::STALE;

/// How far back the delay figures look.
const DELAY_WINDOW: Span = Span::secs(10);
/// Delays are kept no closer than this, so that speech does not outweigh the probes around it.
const DELAY_SPACING: Span = Span::ms(50);
const MOST_DELAYS: usize = (DELAY_WINDOW.as_micros() / DELAY_SPACING.as_micros()) as usize;
/// How long a loss is remembered. Bursts are rare, and one forgotten is one not guarded against.
const LOSS_MEMORY: Span = Span::secs(45);
/// A longer gap is an outage. No copy could bridge it, so it says nothing about which copies to ask for.
const OUTAGE: Span = Span::ms(400);
/// How many packets a resting link's probe counts as. They are so few that one loss would look like several per cent.
const RESTING_WEIGHT: f64 = 4.0;
/// The burstiness to assume before any burst is seen.
const PRIOR_BURSTINESS: f64 = 0.5;
/// How many losses that assumption is worth.
const PRIOR_LOSSES: f64 = 2.0;

/// How long a packet that was overtaken makes the link wait before it takes a gap for a loss.
const REORDERING_MEMORY: Span = Span::secs(30);
/// The most packets that it then waits for.
const MOST_OVERTAKING: i64 = 8;

/// A link's packets since it was made.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PacketCounts {
    pub sent: i64,
    pub lost: i64,
}

#[derive(Default)]
pub(super) struct LinkStats {
    /// The newest packet's number, and when it was sent.
    newest: Option<(i64, Time)>,
    /// A bit for it and each packet before it, set for those that came.
    came: u128,
    /// The newest packet that is known to have come or to be lost.
    judged: i64,
    /// By how many packets one has been overtaken of late, and when.
    overtaken: Option<(i64, Time)>,
    pub counts: PacketCounts,
    delays: VecDeque<(Time, Span)>,
    /// When packets came again after the link had seemed dead. Those sent before show the stall, not the path.
    pub revived: Option<Time>,
    /// Whether the newest packet announced a rest.
    pub is_resting: bool,
    /// Counts that fade over [`LOSS_MEMORY`].
    packets: f64,
    lost: f64,
    /// The runs of loss among packets a frame apart, and the packets in them.
    bursts: f64,
    lost_in_bursts: f64,
}

impl LinkStats {
    /// Counts a packet, and gives the numbers of those that it shows to be lost; or nothing, if it is not the newest.
    pub(super) fn count(&mut self, sequence: Serial, sent: Time, delay: Span) -> Option<Vec<i64>> {
        let (last, last_sent) = self.newest.unwrap_or((0, sent - OUTAGE));
        let (number, elapsed) = (sequence.widen(last), sent - last_sent);
        if (-STALE..OUTAGE).contains(&elapsed) && number <= last {
            self.count_overtaken(number, last - number, sent);
            return None;
        }
        self.newest = Some((number, sent));
        self.note_delay(sent, delay);
        // After an outage, or if the neighbour has begun to number afresh, nothing can be said of the packets between.
        let outage = OUTAGE + if self.is_resting { Probing::REST * 3 / 2 } else { Span::ZERO };
        if elapsed.abs() >= outage || number <= last {
            (self.came, self.judged) = (u128::MAX, number);
            return Some(Vec::new());
        }

        self.came = self.came.unbounded_shl((number - last) as u32) | 1;
        let patience = self.patience(sent);
        let is_missing = |packet: &i64| self.came.unbounded_shr((number - packet) as u32) & 1 == 0;
        let lost = Vec::from_iter((self.judged.max(number - 65) + 1..=number - patience).filter(is_missing));
        let bursts =
            lost.iter().filter(|&&packet| !is_missing(&(packet - 1)) || packet == number - 64).count();
        let judged = (number - patience - self.judged).clamp(0, 65);
        self.judged = self.judged.max(number - patience);

        let fade = (-elapsed.as_secs().max(0.0) / LOSS_MEMORY.as_secs()).exp();
        let in_speech = f64::from(elapsed / (number - last) < FRAME * 2);
        self.packets =
            self.packets * fade + judged as f64 * if self.is_resting { RESTING_WEIGHT } else { 1.0 };
        self.lost = self.lost * fade + lost.len() as f64;
        self.bursts = self.bursts * fade + in_speech * bursts as f64;
        self.lost_in_bursts = self.lost_in_bursts * fade + in_speech * lost.len() as f64;
        self.counts.sent += judged;
        self.counts.lost += lost.len() as i64;
        Some(lost)
    }

    /// How many later packets must come before a missing one counts as lost.
    fn patience(&self, sent: Time) -> i64 {
        self.overtaken.filter(|&(_, at)| sent - at < REORDERING_MEMORY).map_or(0, |(by, _)| by)
    }

    /// Takes a packet that is so far `behind` the newest: one that was overtaken, or a duplicate.
    fn count_overtaken(&mut self, number: i64, behind: i64, sent: Time) {
        let bit = 1u128.unbounded_shl(behind as u32) & !self.came;
        if bit == 0 {
            return;
        }
        self.came |= bit;
        self.overtaken = Some(((behind + 1).max(self.patience(sent)).min(MOST_OVERTAKING), sent));
        if number <= self.judged {
            self.lost = (self.lost - 1.0).max(0.0);
            self.lost_in_bursts = (self.lost_in_bursts - 1.0).max(0.0);
            self.bursts = self.bursts.min(self.lost_in_bursts);
            self.counts.lost -= 1;
        }
    }

    fn note_delay(&mut self, sent: Time, delay: Span) {
        let held_up = self.revived.is_some_and(|at| sent < at);
        if self.delays.back().is_none_or(|&(at, _)| !held_up && (sent - at).abs() >= DELAY_SPACING) {
            self.delays.push_back((sent, delay));
            while self.delays.pop_front_if(|&mut (at, _)| (sent - at).abs() >= DELAY_WINDOW).is_some() {}
            // Times of sending are the neighbour's word, and need not advance.
            self.delays.drain(..self.delays.len().saturating_sub(MOST_DELAYS));
        }
    }

    /// The median delay, and how much later the 95th percentile is.
    pub(super) fn delay_and_jitter(&self) -> (Span, Span) {
        let mut delays: Vec<Span> = self.delays.iter().map(|&(_, delay)| delay.max(Span::ZERO)).collect();
        let count = delays.len();
        let [median, late] = [50, 95].map(|percent| match count {
            0 => Span::ZERO,
            _ => *delays.select_nth_unstable(count * percent / 100).1,
        });
        (median, late - median)
    }

    pub(super) fn losses(&self) -> LossModel {
        let (usual, weight) = (PRIOR_BURSTINESS, PRIOR_LOSSES);
        LossModel {
            share: self.lost / self.packets.max(1.0),
            burstiness: (self.lost_in_bursts - self.bursts + usual * weight) / (self.lost_in_bursts + weight),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metered(numbers: impl Iterator<Item = i64>, spacing: Span) -> LinkStats {
        let mut stats = LinkStats::default();
        for number in numbers {
            stats.count(Serial::of(number), Time::ORIGIN + spacing * number, Span::ms(40 + number % 10));
        }
        stats
    }

    #[test]
    fn five_lost_in_every_hundred_is_five_per_cent_in_bursts_of_five() {
        let losses = metered((0..70_000).filter(|number| number % 100 >= 5), FRAME).losses();
        assert!((losses.share - 0.05).abs() < 0.003, "{losses:?}");
        assert!((losses.burstiness - 0.8).abs() < 0.01, "{losses:?}");
    }

    #[test]
    fn reordering_duplicates_and_an_outage_are_not_loss() {
        let numbers = (0..200).map(|number| number ^ 1).chain([199, 199]).chain(400..500);
        assert!(metered(numbers.skip(2), FRAME).losses().share < 0.001);
    }

    #[test]
    fn duplicates_and_reordering_hide_no_loss() {
        let numbers =
            (0..5000).filter(|number| number % 20 != 7).flat_map(|number| [number ^ 1, (number ^ 1) - 20]);
        let losses = metered(numbers.skip(40), FRAME).losses();
        assert!((losses.share - 0.05).abs() < 0.005, "{losses:?}");
    }

    #[test]
    fn jitter_is_the_95th_percentile_above_the_median() {
        assert_eq!(metered(0..100, Span::ms(100)).delay_and_jitter(), (Span::ms(45), Span::ms(4)));
    }
}
