use std::f32::consts::TAU;

use proto::audio::level_db;

use super::*;

/// The frame that the tests lose.
const LOST: usize = 41;

/// A second of a buzzing vowel.
fn packets(encoder: &mut Encoder) -> Vec<Vec<u8>> {
    let sample = |n: usize| {
        let time = n as f32 / SAMPLE_RATE as f32;
        let phase = TAU * (140.0 * time + 1.5 * (TAU * 3.0 * time).sin());
        0.2 * (1..20).map(|k| (k as f32 * phase).sin() / k as f32).sum::<f32>()
    };
    (0..50).map(|frame| encoder.encode(&std::array::from_fn(|n| sample(frame * FRAME_SAMPLES + n)))).collect()
}

fn decoder_after(packets: &[Vec<u8>]) -> Decoder {
    let mut decoder = Decoder::default();
    decoder.set_complexity(5);
    for packet in packets {
        assert_eq!(decoder.decode(packet, &mut [0.0; FRAME_SAMPLES]), Ok(FRAME_SAMPLES));
    }
    decoder
}

#[test]
fn a_clone_goes_on_exactly_as_its_original_would() {
    let packets = packets(&mut Encoder::default());
    let mut original = decoder_after(&packets[..LOST]);
    let mut clone = original.clone();
    let (mut expected, mut out) = ([0.0; FRAME_SAMPLES], [0.0; FRAME_SAMPLES]);
    original.conceal(&mut expected);
    drop(original);
    clone.conceal(&mut out);
    assert!(level_db(&out) > -40.0);
    assert_eq!(out, expected);
}

#[test]
fn random_bytes_are_refused_or_decode_to_finite_sound() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut decoder = Decoder::default();
    let mut out = [0.0; FRAME_SAMPLES];
    assert_eq!(decoder.decode(&[], &mut out), Err(OpusError::Malformed));
    for _ in 0..500 {
        let packet: Vec<u8> = (0..random.usize(..200)).map(|_| random.u8(..)).collect();
        if decoder.decode(&packet, &mut out).is_err() {
            decoder.conceal(&mut out);
        }
        assert!(out.iter().all(|sample| sample.is_finite()));
    }
}
