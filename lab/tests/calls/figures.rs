//! The figures count speech that never arrived.

use crate::harness::*;

#[test]
fn a_link_that_dies_for_the_second_half_of_the_call_loses_half_of_it() {
    let clean = hold(&pair(40, 6, ""), plain());
    let from_s = clean.turns[3].spoken.start.as_secs() - 0.3;
    let dead = format!("link = [{{ from = '*', to = '*', loss_percent = 100, from_s = {from_s} }}]");
    let (clean, half) = (clean.figures(), hold(&pair(40, 6, &dead), plain()).figures());
    assert_eq!(half.heard, 0.5);
    assert_eq!([half.lost_percent, half.unrepaired_percent, half.concealed_percent], [Some(50.0); 3]);
    for (clean, half) in
        [(clean.predicted_pesq, half.predicted_pesq), (clean.predicted_call_score, half.predicted_call_score)]
    {
        assert!((half.unwrap() - (clean.unwrap() + 1.0) / 2.0).abs() < 0.05, "{half:?} beside {clean:?}");
    }
    assert!(half.mmos < clean.mmos);
}

#[test]
fn a_speaker_who_is_never_heard_has_the_worst_score() {
    let figures =
        hold(&pair(40, 2, "link = [{ from = '*', to = '*', loss_percent = 100 }]"), plain()).figures();
    assert_eq!((figures.heard, figures.concealed_percent), (0.0, Some(100.0)));
    assert_eq!(
        [figures.predicted_pesq, figures.predicted_call_score, figures.regression_pesq],
        [Some(1.0); 3]
    );
}

#[test]
fn a_speaker_who_has_left_keeps_their_score() {
    let scenario = pair(40, 2, "");
    let stayed = hold(&scenario, plain());
    let mut call = start(&scenario);
    call.run_until(stayed.end);
    call.leave(WEST);
    wait(&mut call, 2.0);
    assert!(call.snapshot(EAST).unwrap().peers.is_empty());
    let [left, stayed] = [call.outcome(), stayed].map(|outcome| outcome.figures().predicted_pesq.unwrap());
    assert!((left - stayed).abs() < 0.01, "{left} beside {stayed}");
}
