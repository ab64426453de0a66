//! Paces files and pipes to real time.

use std::time::{Duration, Instant};

use proto::audio::{BLOCK, Block, level_db};

/// After a longer stall the missed blocks are left out, not made up for.
const CATCH_UP: Duration = Duration::from_secs(1);
/// How far ahead of real time a writer may be: one that writes a tenth of a second at a time waits for nothing.
const BURST: Duration = Duration::from_millis(100);
/// A block's length on a clock that is 500 ppm fast, which is more than any crystal is.
const SHORTEST_BLOCK: Duration = Duration::from_micros(9995);
/// A pause keeps this many blocks, so that words stay apart and a talkspurt ends.
const KEPT_PAUSE: u32 = 25;
/// One block in so many of a backlog's silence is kept, so that endless silence is not read at full speed.
const SHED_RATIO: u32 = 20;
/// Sound within this many dB of the noise floor is silence.
const ABOVE_FLOOR_DB: f32 = 6.0;
/// Whatever the floor, any level under this is silence.
const ALWAYS_SILENT_DB: f32 = -60.0;
/// And none over this.
const NEVER_SILENT_DB: f32 = -40.0;
/// How fast the floor follows a rising noise, in dB a block: far slower than a word.
const FLOOR_RISE_DB: f32 = 0.02;

/// A tick every 10 ms, from the first time that it is asked.
#[derive(Default)]
pub(super) struct Ticker {
    next: Option<Instant>,
}

impl Ticker {
    pub(super) fn due(&mut self, now: Instant) -> Instant {
        *self.next.insert(self.next.filter(|&next| now < next + CATCH_UP).unwrap_or(now))
    }

    pub(super) fn advance(&mut self) {
        self.next = self.next.map(|next| next + BLOCK.to_duration());
    }
}

/// Lets a pipe's blocks through as they come, but no faster than real time.
#[derive(Default)]
pub(super) struct Throttle {
    /// When the blocks so far would have ended in real time.
    spent_until: Option<Instant>,
    floor_db: f32,
    /// The silent blocks in a row.
    pause: u32,
}

impl Throttle {
    /// When a block that was read `now` may go on; or never, if it is silence in a backlog.
    pub(super) fn admit(&mut self, now: Instant, block: &Block) -> Option<Instant> {
        let level = level_db(block);
        self.floor_db = level.min(self.floor_db + FLOOR_RISE_DB);
        let silent = level < (self.floor_db + ABOVE_FLOOR_DB).clamp(ALWAYS_SILENT_DB, NEVER_SILENT_DB);
        self.pause = if silent { self.pause.wrapping_add(1) } else { 0 };

        let start = self.spent_until.map_or(now, |spent| spent.max(now));
        let wait = (start - now).saturating_sub(BURST);
        if !wait.is_zero() && self.pause > KEPT_PAUSE && !self.pause.is_multiple_of(SHED_RATIO) {
            return None;
        }
        self.spent_until = Some(start + SHORTEST_BLOCK);
        Some(now + wait)
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::{BLOCK_SAMPLES, SILENCE};

    use super::*;

    const SPEECH: Block = [0.1; BLOCK_SAMPLES];
    const HISS: Block = [0.004; BLOCK_SAMPLES];

    fn ms(ms: u64) -> Duration {
        Duration::from_millis(ms)
    }

    /// How long after its writing each block goes on, if at all.
    fn waits(written: impl Iterator<Item = (Duration, &'static Block)>) -> Vec<Option<Duration>> {
        let (origin, mut throttle) = (Instant::now(), Throttle::default());
        let mut now = origin;
        let admit = |(at, block)| {
            now = now.max(origin + at);
            now = throttle.admit(now, block)?;
            Some(now - (origin + at))
        };
        written.map(admit).collect()
    }

    #[test]
    fn an_hour_of_speech_from_a_fast_clock_never_waits() {
        let waits = waits((0..360_000).map(|block| (Duration::from_micros(9998 * block), &SPEECH)));
        assert!(waits.iter().all(|&wait| wait == Some(Duration::ZERO)));
    }

    #[test]
    fn a_writer_of_large_chunks_neither_waits_nor_loses_silence() {
        let waits = waits((0..1000).map(|block| (ms(block / 10 * 100), &SILENCE)));
        assert!(waits.iter().all(|&wait| wait == Some(Duration::ZERO)));
    }

    #[test]
    fn speech_that_is_all_there_at_once_is_played_whole_in_real_time() {
        let waits = waits((0..1000).map(|_| (Duration::ZERO, &SPEECH)));
        assert!(waits.iter().all(Option::is_some));
        assert!((ms(9880)..ms(10_000)).contains(&waits[999].unwrap()));
    }

    #[test]
    fn a_backlog_goes_in_the_next_long_pause_and_not_between_words() {
        let sound = |block| if matches!(block, 100..120 | 200..350) { &HISS } else { &SPEECH };
        let waits = waits((0..400).map(|block| (ms(10 * block).saturating_sub(ms(700)), sound(block))));
        assert!(waits[..225].iter().all(Option::is_some));
        assert!(waits[199] > Some(ms(500)));
        assert!(waits[350..].iter().all(|wait| wait.is_some_and(|wait| wait < ms(10))), "{waits:?}");
    }

    #[test]
    fn endless_silence_is_not_read_at_full_speed() {
        let waits = waits((0..20_000).map(|_| (Duration::ZERO, &SILENCE)));
        assert!(waits[19_999] > Some(ms(9000)));
    }

    #[test]
    fn the_beat_makes_up_for_a_short_stall_but_not_for_a_long_one() {
        let (origin, mut ticker) = (Instant::now(), Ticker::default());
        let mut ticks_at = |at| {
            let now = origin + at;
            std::iter::from_fn(|| (ticker.due(now) <= now).then(|| ticker.advance())).count()
        };
        assert_eq!([0, 9, 10, 215, 30_000].map(|at| ticks_at(ms(at))), [1, 0, 1, 20, 1]);
    }
}
