//! Evening out the network's share of a silence, and winning the time back.
//!
//! When B answers A, a third site C hears a silence of
//!
//! ```text
//! B's response delay + d(A→B) + d(B→C) − d(A→C)
//! ```
//!
//! where each d is a mouth-to-ear delay. All but the first term is the network's *share*. C measures two of the
//! delays, and B's frames state the third, so C knows the share without guessing at B's hesitation. Short shares are
//! held towards the one that C expects. Those that are long anyway are left alone: a hold is not free.
//!
//! What is still held when the turn ends costs nothing unless C answers it. Then everybody waits that much longer. So
//! the likelier C is to answer, the less it holds, and the sooner it wins that back.

use proto::Span;

use crate::playout::{Hold, Release};

/// Delays that differ by less than this are even.
const EVEN: Span = Span::ms(15);
/// A hold is at most so many times the difference between the delays, so that it fades as they even out.
const UNEVENNESS: i64 = 4;
/// A shorter hold than this is not heard, and none is longer than this.
const WORTHWHILE: Span = Span::ms(15);
const LONGEST: Span = Span::ms(550);
/// Where people answer sooner than this, turns are short and a late reply runs into the next.
const QUICK: Span = Span::ms(500);
/// There, one who is sure to answer is held so much less.
const SPARED: Span = Span::ms(150);
/// Elsewhere, no share is held to more than this above the shortest that was lately let through.
const STEP: Span = Span::ms(35);
/// What the pauses of a turn can be relied on to win back.
const WON_BACK: Span = Span::ms(50);
/// A site that is less likely to answer than this only listens, and may stay behind.
const LISTENS: f64 = 0.03;
/// Replies may be later, on average, by this part of the time that people take to answer.
const UNNOTICED: f64 = 0.02;

/// How hard to even out: the least share, as a multiple of the expected one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Strength(pub f64);

impl Strength {
    pub(super) const CATCH_UP: Self = Self(1.3);
    pub(super) const BRISK: Self = Self(1.5);
}

/// A turn that answers another, as this listener meets it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Answer {
    /// Whether it answers a third site, and not this one.
    pub passive: bool,
    pub share: Span,
    /// How much of the turn before was still held at its end, which has made this share shorter.
    pub leftover: Span,
}

/// What this listener expects of the conversation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outlook {
    /// The mean of its shares with nothing held, and the shortest of the latest with their holds.
    pub expected: Span,
    pub shortest: Option<Span>,
    /// How much the one-way delays that it knows differ.
    pub spread: Span,
    /// How long people take to answer.
    pub pace: Span,
    /// The chance that it will answer this turn itself.
    pub chance: f64,
    /// How late it may do so before somebody meets a longer silence than they are used to, if it can know.
    pub headroom: Option<Span>,
}

pub(super) fn hold(Strength(strength): Strength, release: Release, answer: Answer, outlook: Outlook) -> Hold {
    let Outlook { expected, shortest, spread, pace, chance, headroom } = outlook;
    let is_quick = pace < QUICK;
    let least = match expected.scaled(strength) {
        least if is_quick => least - SPARED.scaled(chance),
        least => shortest.map_or(least, |shortest| least.min(shortest + STEP)),
    };
    let wanted = least - answer.share;
    let too_late = headroom.map_or(Span::ZERO, |headroom| (wanted - WON_BACK - headroom).max(Span::ZERO));
    // What would make its own answer too late is held only as far as it is, twice over, unlikely to give one.
    let length =
        (wanted - too_late + too_late.scaled((1.0 - chance).powi(2))).min((spread - EVEN) * UNEVENNESS);
    // However it is spared, an answer does not run into the turn that it answers.
    let length = length.max((-answer.share).min(answer.leftover)).min(LONGEST);
    let is_harmless =
        |headroom| chance < LISTENS || length < headroom && length.scaled(chance) < pace.scaled(UNNOTICED);
    match release {
        _ if length < WORTHWHILE => Hold::default(),
        _ if headroom.is_some_and(is_harmless) => Hold::lasting(length),
        Release::InPauses if is_quick => Hold { length, kept: Span::ZERO, release: Release::Steadily },
        release => Hold { length, kept: Span::ZERO, release },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A slow conversation among uneven delays, in which this listener is as likely to answer as three others.
    const SLOW: Outlook = Outlook {
        expected: Span::ms(250),
        shortest: None,
        spread: Span::ms(200),
        pace: Span::ms(750),
        chance: 0.25,
        headroom: None,
    };

    /// The length of the hold, and how much of it is kept.
    fn held(share: i64, outlook: Outlook) -> (f64, f64) {
        let answer = Answer { passive: true, share: Span::ms(share), leftover: Span::ZERO };
        let hold = hold(Strength::CATCH_UP, Release::InPauses, answer, outlook);
        (hold.length.as_ms(), hold.kept.as_ms())
    }

    #[test]
    fn short_shares_are_lifted_to_one_level_and_long_ones_are_left() {
        assert_eq!([50, 200, 315, 400].map(|share| held(share, SLOW).0), [275.0, 125.0, 0.0, 0.0]);
        assert_eq!(held(50, Outlook { shortest: Some(Span::ms(100)), ..SLOW }).0, 85.0);
    }

    #[test]
    fn the_hold_fades_as_the_delays_even_out() {
        assert_eq!(
            [40, 25, 10].map(|spread| held(50, Outlook { spread: Span::ms(spread), ..SLOW }).0),
            [100.0, 40.0, 0.0]
        );
    }

    #[test]
    fn one_who_will_answer_is_spared_and_one_who_only_listens_stays_behind() {
        let tight = |chance| held(50, Outlook { chance, headroom: Some(Span::ZERO), ..SLOW });
        assert_eq!([1.0, 0.5, 0.0].map(tight), [(50.0, 0.0), (106.25, 0.0), (275.0, 275.0)]);
        assert_eq!(held(220, Outlook { chance: 1.0, pace: Span::ms(130), ..SLOW }).0, 0.0);
    }

    #[test]
    fn a_small_hold_is_kept_where_nobody_would_meet_a_longer_silence_for_it() {
        let kept = |headroom| held(270, Outlook { headroom: Some(Span::ms(headroom)), ..SLOW }).1;
        assert_eq!([300, 40].map(kept), [55.0, 0.0]);
    }
}
