//! Synthetic voices inside the binary, so that a scenario needs no recordings.

use std::sync::OnceLock;

use crate::files::Voice;

macro_rules! lines_of {
    ($voice:literal) => {
        [
            include_bytes!(concat!("../speech/", $voice, "/00.opus")),
            include_bytes!(concat!("../speech/", $voice, "/01.opus")),
            include_bytes!(concat!("../speech/", $voice, "/02.opus")),
        ]
    };
}

/// Made by `scripts/make-speech`. Neighbours differ most, so the sites of a small call are easy to tell apart.
static ENCODED: [[&[u8]; 3]; VOICES] =
    [lines_of!("mezzo"), lines_of!("baritone"), lines_of!("soprano"), lines_of!("bass"), lines_of!("alto")];
const VOICES: usize = 5;

impl Voice {
    /// One of five voices, each with three lines from a meeting. The index wraps around.
    ///
    /// The first line of voice 0 starts with a "p", and that of voice 1 with a "t".
    pub fn built_in(index: usize) -> Self {
        static DECODED: [OnceLock<Voice>; VOICES] = [const { OnceLock::new() }; VOICES];
        let decode = |line| audio::decode_audio(line).expect("the built-in speech is Ogg Opus");
        let voice = index % VOICES;
        DECODED[voice].get_or_init(|| Self { utterances: ENCODED[voice].map(decode).into() }).clone()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proto::audio::{BLOCK_SAMPLES, duration_of, level_db};

    use super::*;

    #[test]
    fn every_line_is_a_short_levelled_turn_with_no_silence_at_its_ends() {
        for voice in 0..VOICES {
            for line in Voice::built_in(voice).utterances.iter() {
                assert!((2.0..=3.0).contains(&duration_of(line.len()).as_secs()), "voice {voice}");
                assert!((level_db(line) + 26.0).abs() < 1.0, "voice {voice}");
                let ends = [&line[..2 * BLOCK_SAMPLES], &line[line.len() - 2 * BLOCK_SAMPLES..]];
                assert!(ends.into_iter().all(|end| level_db(end) > -55.0), "voice {voice}");
            }
        }
    }

    #[test]
    fn the_voices_differ_and_then_come_round_again() {
        assert!((1..VOICES).all(|other| Voice::built_in(other) != Voice::built_in(0)));
        assert!(Arc::ptr_eq(&Voice::built_in(1).utterances, &Voice::built_in(VOICES + 1).utterances));
    }
}
