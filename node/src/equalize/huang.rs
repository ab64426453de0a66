//! Distributed equalization (Huang 2009, 4.4.2, Code 5).
//!
//! A passive listener holds a whole turn, so that the mutual silence (MS) before it falls in the expected range, from
//! EMS_min to EMS_max. The thesis says only that this covers most of the conversation's silences. Here it is the
//! room's usual response delay, plus 0.2 to 0.5 of the site's longest round trip. A higher range makes holds pile up from
//! turn to turn.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use proto::Span;
use proto::control::{Digest, Silence};

use super::room_model::median;

/// The least time that a frame waits in the buffer.
pub(super) const LEAST_BUFFER: Span = Span::ms(60);
/// The response delay that the thesis's figures imply, for until the room has shown its own.
const RESPONSE: Span = Span::ms(750);
/// No silence is made longer than this.
const LONGEST: Span = Span::ms(1300);
/// How many silences the moving average takes.
const WINDOW: usize = 3;

/// The median of the response delays in the histories that the coordinator broadcasts.
pub(super) fn response_delay(digest: &Digest) -> Span {
    median(digest.silences.values().flatten().filter(|silence| silence.own).map(|silence| silence.length))
        .unwrap_or(RESPONSE)
}

pub(super) fn expected_range(response: Span, round_trip: Span) -> RangeInclusive<Span> {
    let end = |part| (response + round_trip.scaled(part)).min(LONGEST);
    end(0.2)..=end(0.5)
}

/// How long to hold a turn that would end a silence of this length.
pub(super) fn hold(silence: Span, history: &VecDeque<Silence>, expected: &RangeInclusive<Span>) -> Span {
    let mut waited =
        history.iter().rev().filter(|silence| !silence.own).map(|silence| silence.length).peekable();
    let target = match waited.peek() {
        Some(last) if last > expected.end() => *expected.end(),
        Some(last) if expected.contains(last) => {
            let usual: Vec<Span> = waited.filter(|length| expected.contains(length)).take(WINDOW).collect();
            usual.iter().copied().sum::<Span>() / usual.len() as i64
        }
        _ => *expected.start(),
    };
    (target - silence).max(Span::ZERO)
}
#[cfg(test)]
mod tests {
    use super::*;

    fn waited(lengths: &[i64]) -> VecDeque<Silence> {
        lengths.iter().map(|&ms| Silence { length: Span::ms(ms), own: false }).collect()
    }

    /// With a response delay of 750 ms and a round trip of 750 ms, the expected range is 900 to 1125 ms.
    fn held(silence: i64, history: &[i64]) -> f64 {
        hold(Span::ms(silence), &waited(history), &expected_range(RESPONSE, Span::ms(750))).as_ms()
    }

    #[test]
    fn after_a_long_silence_the_next_is_raised_to_the_top_of_the_range() {
        assert_eq!(held(800, &[1150]), 325.0);
    }

    #[test]
    fn a_second_short_silence_is_raised_to_the_bottom_of_the_range() {
        assert_eq!(held(800, &[820]), 100.0);
        assert_eq!(held(990, &[820]), 0.0);
    }

    #[test]
    fn after_a_usual_silence_the_next_is_raised_to_the_mean_of_the_last_three_usual_ones() {
        assert_eq!(held(800, &[1050, 975, 1200, 990, 1020]), 195.0);
    }

    #[test]
    fn no_silence_is_pushed_past_1300_ms() {
        assert_eq!(expected_range(RESPONSE, Span::secs(3)), LONGEST..=LONGEST);
    }
}
