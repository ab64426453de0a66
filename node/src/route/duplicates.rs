//! Duplicate detection: a sliding window over one speaker's frame numbers.

use proto::packet::Serial;
use proto::{Quota, Time};

use crate::frame::STALE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameCheck {
    /// A new frame, and its whole number.
    New(i64),
    /// A copy, or the same frame by another path.
    Duplicate(i64),
    /// Outside the plan, or faster than anybody speaks.
    Refused,
}

pub(super) struct DuplicateFilter {
    /// The highest number, and when the last new frame came.
    newest: Option<(i64, Time)>,
    /// Bit n stands for the frame n before the newest. They cover all that is not [`STALE`].
    window: u128,
    quota: Quota,
}

impl Default for DuplicateFilter {
    fn default() -> Self {
        // A little over the rate of speech, and at once all that a stalled link can have held back.
        Self { newest: None, window: 0, quota: Quota::new(55, STALE) }
    }
}

impl DuplicateFilter {
    pub(super) fn check(&mut self, now: Time, serial: Serial) -> FrameCheck {
        let (newest, number) = match self.newest {
            None => (-1, serial.widen(1 << 15)),
            // After a silence nothing old is still on its way, so any number lies ahead.
            Some((newest, at)) if now - at > STALE => (newest, serial.widen(newest + (1 << 15) + 1)),
            Some((newest, _)) => (newest, serial.widen(newest)),
        };
        let behind = newest - number;
        if behind >= 0 && (behind >= u128::BITS.into() || self.window >> behind & 1 == 1) {
            return FrameCheck::Duplicate(number);
        }
        if !self.quota.spend(now, 1) {
            return FrameCheck::Refused;
        }
        self.window = self.window.unbounded_shl((-behind).max(0) as u32) | 1 << behind.max(0);
        self.newest = Some((newest.max(number), now));
        FrameCheck::New(number)
    }

    pub(super) fn last(&self) -> Option<Time> {
        self.newest.map(|(_, at)| at)
    }
}

#[cfg(test)]
mod tests {
    use proto::Span;
    use proto::audio::FRAME;

    use super::*;

    #[test]
    fn each_frame_is_new_once_through_reordering_and_a_wrapping_number() {
        let mut duplicates = DuplicateFilter::default();
        for step in 60_000..140_000 {
            let (now, number) = (Time::ORIGIN + FRAME * step, step ^ 3);
            assert_eq!(duplicates.check(now, Serial::of(number)), FrameCheck::New(number));
            assert_eq!(duplicates.check(now, Serial::of(number)), FrameCheck::Duplicate(number));
        }
    }

    #[test]
    fn a_flood_of_frames_is_cut_to_the_rate_of_speech() {
        let mut duplicates = DuplicateFilter::default();
        let sightings = (0..10_000).map(|ms| duplicates.check(Time::ORIGIN + Span::ms(ms), Serial::of(ms)));
        assert!((500..700).contains(&sightings.filter(|&sighting| sighting != FrameCheck::Refused).count()));
    }
}
