//! Removes the scheduler's jitter from the times of a sound card's blocks.
//!
//! Blocks are 10 ms apart by the card's clock, but the scheduler hands them over late and in bunches. A call
//! is never early, so the beat follows the earliest calls, and creeps after later ones only as fast as two
//! clocks can drift.

use proto::audio::BLOCK;
use proto::{Span, Time};

/// The most that the beat slows in a block: 1%, far more than any crystal is off.
const CREEP: Span = Span::micros(100);
/// A call this late follows a stall, in which blocks were lost.
const STALL: Span = Span::ms(120);

#[derive(Default)]
pub(crate) struct BlockClock {
    last: Option<Time>,
}

impl BlockClock {
    /// When the block that is handled `now` was due.
    pub(crate) fn tick(&mut self, now: Time) -> Time {
        let beat = match self.last.map(|last| last + BLOCK) {
            Some(due) if due < now && now - due < STALL => due + ((now - due) / 32).min(CREEP),
            _ => now,
        };
        *self.last.insert(beat)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bunched_calls_from_a_slow_card_keep_an_even_beat() {
        let mut block_clock = BlockClock::default();
        for block in 0..100_000 {
            let due = Time::ORIGIN + Span::micros(10_002) * block;
            let late = if block % 2 == 1 { Span::micros(10_002) } else { Span::ZERO };
            assert!((block_clock.tick(due + late) - due).abs() < Span::micros(200));
        }
    }
}
