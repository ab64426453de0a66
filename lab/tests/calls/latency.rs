//! The delay of sound devices and of the clean-up counts, at both ends.

use node::{Equalize, Latency};
use proto::Span;
use turnwise_lab::{Call, Keep};

use crate::harness::*;
use crate::rooms::*;

fn slow(mut call: Call, input_ms: i64, output_ms: i64) -> Call {
    call.slow_sound_card(WEST, Latency::new(Span::ms(input_ms), Span::ZERO));
    call.slow_sound_card(EAST, Latency::new(Span::ZERO, Span::ms(output_ms)));
    call
}

#[test]
fn a_listener_knows_the_true_delay_and_buffers_no_more_for_it() {
    let turns = [(WEST, 0.0, 2.0), (WEST, 3.0, 8.0), (WEST, 12.0, 2.0)];
    let quick = finish(with_microphones(&rooms(2, "", &turns)));
    // The clean-up takes 30 ms in noise.
    let outcome = finish(slow(with_microphones(&rooms(2, &noise("west", "fan", -50), &turns)), 40, 150));
    for (quick, slow) in delays(&quick, EAST).into_iter().zip(delays(&outcome, EAST)) {
        assert!((slow - quick - 220.0).abs() < 1.0, "{quick} ms became {slow}");
    }
    // By the sound itself, and not by what the nodes say of it.
    assert!(intact(&outcome, 2, EAST, -35.0) > 0.95);

    let shown =
        |outcome: &turnwise_lab::Outcome| outcome.snapshots[EAST].as_ref().unwrap().peers[0].heard.unwrap();
    assert!((shown(&outcome).delay.as_ms() - delays(&outcome, EAST)[2]).abs() < 2.0);
    assert!(shown(&outcome).mos < shown(&quick).mos - 0.3);
}

#[test]
fn where_devices_have_used_the_time_up_playout_waits_less_for_repair() {
    let scenario = pair(60, 12, "[[link]]\nfrom = 'west'\nto = 'east'\nloss_percent = 5\nburst = 5");
    let mean = |call| delays(&finish(call), EAST).iter().sum::<f64>() / 12.0;
    let (free, dear) = (mean(start(&scenario)), mean(slow(start(&scenario), 60, 60)) - 120.0);
    assert!(dear < free - proto::audio::BLOCK.as_ms(), "{free} ms, and {dear} beside the devices' delay");
}

#[test]
fn the_equalizer_goes_by_the_silences_at_the_ear() {
    let scenario = scenario(
        "sites = ['west', 'east']
         delay_ms = [[0, 40], [40, 0]]
         conversation = { order = ['west', 'east'], repeat = 4 }",
    );
    // How much longer each site took each silence to be than it was.
    let errors = |latency_ms| {
        let call = Call::new(&scenario, setup(|setup| setup.equalize = Equalize::CatchUp), Keep::Frames);
        let outcome = finish(slow(call, latency_ms, latency_ms));
        let errors = [WEST, EAST].into_iter().flat_map(|site| {
            let known = outcome.snapshots[site].as_ref().unwrap().silences.iter().rev();
            known
                .zip(outcome.silences(site).into_iter().rev())
                .map(|(known, real)| known.length.as_ms() - real.ms)
        });
        Vec::from_iter(errors)
    };
    let (quick, slow) = (errors(0), errors(100));
    assert_eq!(slow.len(), 14);
    assert!(quick.iter().zip(&slow).all(|(quick, slow)| (quick - slow).abs() < 25.0), "{quick:?} {slow:?}");
}
