//! Choosing the strength of the hold by what listeners would prefer (Huang 2009, 4.6).
//!
//! Each candidate is tried on the shares of the latest turns, to give the features that the call would have
//! had with it. The classifier that was trained on Huang's votes then compares each with the one in use.

use std::collections::VecDeque;

use proto::Span;
use quality::preference::{Classifier, Features};
use quality::silence::{self, MutualSilence};

use super::catch_up::Strength;

const CANDIDATES: [Strength; 4] = [Strength(0.0), Strength(0.8), Strength::CATCH_UP, Strength::BRISK];
/// By how much a rival must be preferred. Changing to and fro pays for the holds, and leaves the silences uneven.
const CLEAR_LEAD: f64 = 0.25;
/// The length of a usual turn.
const USUAL_TURN: Span = Span::secs(3);
/// How much of a hold its pauses win back.
const WON_BACK: Span = Span::ms(80);
/// The PESQ of a turn that is left alone.
const UNEDITED_PESQ: f64 = 4.4;
/// What winning time back in it costs.
const EDIT_COST: f64 = 0.25;

/// The strength to hold with from now on, given the site's expected share and its longest round trip.
pub(super) fn choose(
    in_use: Strength,
    shares: &VecDeque<Span>,
    response: Span,
    [expected, round_trip]: [Span; 2],
) -> Strength {
    let features = |strength| features(strength, shares, response, [expected, round_trip]);
    let lead = |rival| Some((Classifier::shipped().preference(features(rival)?, features(in_use)?), rival));
    // Of equals, the weakest wins.
    let best = CANDIDATES.into_iter().rev().filter_map(lead).max_by(|a, b| a.0.total_cmp(&b.0));
    best.filter(|&(lead, _)| lead > CLEAR_LEAD).map_or(in_use, |(_, rival)| rival)
}

/// The features of the latest turns with this strength, and of one in which the farthest site answers this one.
fn features(
    strength: Strength,
    shares: &VecDeque<Span>,
    response: Span,
    [expected, round_trip]: [Span; 2],
) -> Option<Features> {
    let least = expected.scaled(strength.0);
    let holds: Vec<Span> = shares.iter().map(|&share| (least - share).max(Span::ZERO)).collect();
    let held = shares.iter().zip(&holds).map(|(&share, &hold)| share + hold);
    let waited = |share: Span| MutualSilence { ms: (response + share).as_ms(), own: false };
    let silences: Vec<MutualSilence> = held.chain([round_trip]).map(waited).collect();

    // A hold that was won back has cost no time.
    let lost: Span = shares
        .iter()
        .zip(&holds)
        .map(|(&share, &hold)| response + share + (hold - WON_BACK).max(Span::ZERO))
        .sum();
    let speech = USUAL_TURN * holds.len() as i64;
    let edited = holds.iter().filter(|&&hold| hold > Span::ZERO).count() as f64 / holds.len() as f64;
    Some(Features {
        ce: silence::efficiency(speech.as_ms(), (speech + lost).as_ms()),
        cs: silence::symmetry(&silences)?,
        cmsr: silence::consecutive_ratio(&silences)?,
        min_pesq: UNEDITED_PESQ - EDIT_COST * edited,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(in_use: Strength, shares: [i64; 4], round_trip: i64) -> Strength {
        let expected = shares.into_iter().sum::<i64>() / 4;
        choose(in_use, &shares.map(Span::ms).into(), Span::ms(750), [expected, round_trip].map(Span::ms))
    }

    #[test]
    fn uneven_silences_call_for_a_hold_and_even_ones_for_none() {
        assert!(chosen(CANDIDATES[0], [40, 600, 60, 500], 800).0 > 0.0);
        assert_eq!(chosen(Strength::BRISK, [20; 4], 220), CANDIDATES[0]);
    }

    #[test]
    fn where_there_is_little_to_choose_the_strength_in_use_stays() {
        assert_eq!(CANDIDATES.map(|in_use| chosen(in_use, [195, 198, 551, 84], 556)), CANDIDATES);
    }
}
