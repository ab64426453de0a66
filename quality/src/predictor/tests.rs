use proptest::prelude::*;

use super::*;
use crate::assert_near;

const SPEECH: Played = Played {
    pause: false,
    level_db: -26.0,
    bytes: 80,
    repaired: false,
    scaled_ms: 0.0,
    missed: 0,
    silence_ms: 0.0,
    inserted_ms: 0.0,
};
const PAUSE: Played = Played { pause: true, level_db: -66.0, ..SPEECH };

/// Two seconds of speech with these frames in the middle.
fn sentence(middle: &[Played]) -> Tally {
    let mut tally = Tally::default();
    [&[SPEECH; 50][..], middle, &[SPEECH; 50]].concat().into_iter().for_each(|frame| tally.add(frame));
    tally
}

fn score(middle: &[Played]) -> f64 {
    listening_mos(&sentence(middle).harms())
}

fn harm(tally: Tally, name: &str) -> f64 {
    tally.harms()[HARMS.iter().position(|&harm| harm == name).unwrap()]
}

/// A pause of so many frames, with one of them cut out.
fn cut_pause(frames: usize) -> Vec<Played> {
    [vec![Played { scaled_ms: -20.0, ..PAUSE }], vec![PAUSE; frames - 1]].concat()
}

#[test]
fn a_forward_pass_gives_what_is_worked_out_by_hand() {
    // The hidden sums are 0 and ln 3, so they fire 1/2 and 3/4. The output's is -ln 3, so a quarter is lost.
    let ln3 = 3f64.ln();
    let network = Network {
        hidden: [Neuron(-2.0, [2.0, 4.0]), Neuron(0.0, [0.0, 4.0 * ln3])],
        output: Neuron(-4.0 - ln3, [2.0, 4.0]),
    };
    assert_near(network.score(&[0.5, 0.25]), 4.64 - 3.64 / 4.0, 1e-12);
}

#[test]
fn a_gap_counts_by_its_length_and_by_the_loudness_beside_it() {
    // 120 frames, of which 19 are missing before one that is four times as loud as the rest.
    let tally = sentence(&[Played { missed: 19, level_db: -26.0 + 40.0 * 4f64.log10(), ..SPEECH }]);
    let usual = 104.0 / 101.0;
    assert_near(tally.loss(), 19.0 / 120.0, 1e-12);
    assert_near(harm(tally, "concealed_loudness").powi(2), 19.0 * 2.5 / usual / 120.0, 1e-9);
    assert_near(harm(tally, "gap_loudness"), 4.0 / usual / 120f64.sqrt(), 1e-9);
    assert_near(harm(tally, "lost_onsets"), 3.0 / usual / 120f64.sqrt(), 1e-9);
}

#[test]
fn a_cut_is_put_down_to_the_length_of_its_pause() {
    let moved = |frames| {
        ["short_pauses_moved", "long_pauses_moved"].map(|name| harm(sentence(&cut_pause(frames)), name))
    };
    assert_eq!([moved(5), moved(20)], [[0.1, 0.0], [0.0, 0.1]]);
}

#[test]
fn what_happens_in_the_hush_around_a_sentence_is_no_harm() {
    let hush = [PAUSE, Played { missed: 2, inserted_ms: 40.0, scaled_ms: 10.0, ..PAUSE }];
    let mut tally = Tally::default();
    [&hush[..], &[SPEECH; 100], &hush].concat().into_iter().for_each(|frame| tally.add(frame));
    assert_eq!(tally.harms(), sentence(&[]).harms());
}

#[test]
fn clean_speech_scores_near_the_top_and_unheard_speech_near_the_bottom() {
    let mut unheard = Tally::default();
    unheard.clip(100);
    assert!(score(&[]) > 4.2, "{}", score(&[]));
    assert!(listening_mos(&unheard.harms()) < 1.4, "{}", listening_mos(&unheard.harms()));
}

#[test]
fn longer_gaps_and_lower_rates_sound_worse() {
    let gaps = [0, 1, 4, 16].map(|missed| score(&[Played { missed, ..SPEECH }]));
    let rates = [80, 40, 20].map(|bytes| score(&[Played { bytes, ..SPEECH }; 200]));
    assert!(gaps.is_sorted_by(|a, b| *a > b + 0.1), "{gaps:?}");
    assert!(rates.is_sorted_by(|a, b| *a > b + 0.05), "{rates:?}");
}

#[test]
fn a_stall_inside_speech_costs_more_than_the_same_wait_in_a_long_pause() {
    let in_speech = score(&[Played { inserted_ms: 60.0, ..SPEECH }]);
    let in_pause = score(&[PAUSE, Played { inserted_ms: 60.0, silence_ms: 300.0, ..SPEECH }]);
    assert!(in_speech < in_pause - 0.05, "{in_speech} and {in_pause}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn more_of_any_harm_never_raises_the_score(
        harms in prop::array::uniform(0.0..0.4f64),
        which in 0..HARMS.len(),
        more in 0.0..0.6f64,
    ) {
        let mut worse: Harms = harms;
        worse[which] += more;
        prop_assert!((WORST..=listening_mos(&harms)).contains(&listening_mos(&worse)));
    }
}
