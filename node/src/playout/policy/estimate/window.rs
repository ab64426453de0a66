//! The most recent delays, kept in order of size so that a quantile costs one look-up.

use std::collections::VecDeque;

use proto::{Span, Time};

use crate::playout::policy::Arrival;

pub(crate) struct DelayWindow {
    capacity: usize,
    oldest_first: VecDeque<(Time, Span)>,
    sorted: Vec<Span>,
}

impl DelayWindow {
    pub(crate) fn of(capacity: usize) -> Self {
        Self { capacity, oldest_first: VecDeque::new(), sorted: Vec::new() }
    }

    pub(crate) fn push(&mut self, Arrival { at, delay, .. }: Arrival) {
        self.oldest_first.push_back((at, delay));
        self.sorted.insert(self.sorted.partition_point(|&other| other <= delay), delay);
        if self.sorted.len() > self.capacity {
            self.forget_oldest();
        }
    }

    pub(crate) fn forget_before(&mut self, time: Time) {
        while self.oldest_first.front().is_some_and(|&(at, _)| at < time) {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        if let Some((_, delay)) = self.oldest_first.pop_front() {
            self.sorted.remove(self.sorted.partition_point(|&other| other < delay));
        }
    }

    /// The order statistics, shortest first.
    pub(crate) fn sorted(&self) -> &[Span] {
        &self.sorted
    }

    /// The shortest delay within which this share of the frames came.
    pub(crate) fn quantile(&self, share: f64) -> Span {
        let rank = (share * self.sorted.len() as f64).ceil() as usize;
        self.sorted.get(rank.saturating_sub(1)).copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::playout::policy::harness::arrivals;

    #[test]
    fn a_full_window_forgets_the_oldest_delay_not_the_smallest() {
        let mut window = DelayWindow::of(3);
        arrivals([30, 10, 40, 20]).for_each(|arrival| window.push(arrival));
        assert_eq!(window.sorted(), [10, 20, 40].map(Span::ms));
        assert_eq!([0.0, 0.5, 1.0].map(|share| window.quantile(share)), [10, 20, 40].map(Span::ms));
    }
}
