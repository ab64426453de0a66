//! The clean-up and the sound check in a simulated room, in virtual time.

use proto::audio::{BLOCK_SAMPLES, SAMPLE_RATE, level_db};

use crate::voice::Microphone;
use crate::{Advice, Cleanup, Input, SoundCheck, SoundReport};

const SECOND: usize = SAMPLE_RATE as usize;
const ALL: Cleanup = Cleanup { echo: true, noise: true, gain: true };
const NONE: Cleanup = Cleanup { echo: false, noise: false, gain: false };

/// So many seconds of a voice's lines, with half a second after each.
fn speech(voice: usize, seconds: usize, gain: f32) -> Vec<f32> {
    let voice = ["mezzo", "baritone", "soprano", "bass"][voice];
    let path = |line| format!("{}/../lab/speech/{voice}/0{line}.opus", env!("CARGO_MANIFEST_DIR"));
    let lines = [0, 1, 2].map(|line| audio::read_audio(path(line).as_ref()).unwrap());
    let samples = lines
        .iter()
        .cycle()
        .flat_map(|line| line.iter().copied().chain(std::iter::repeat_n(0.0, SECOND / 2)));
    samples.map(|sample| gain * sample).take(seconds * SECOND).collect()
}

/// White noise at this level.
fn noise(seconds: usize, level_db: f32) -> Vec<f32> {
    let (mut random, peak) = (fastrand::Rng::with_seed(1), 3f32.sqrt() * 10f32.powf(level_db / 20.0));
    (0..seconds * SECOND).map(|_| peak * (2.0 * random.f32() - 1.0)).collect()
}

/// What a microphone hears of a loudspeaker: the direct sound after both buffers, and 60 reflections that die
/// away by 60 dB in 300 ms.
fn echo(played: &[f32], delay_ms: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(2);
    let reflection = |_| {
        let after = random.f32();
        ((0.3 * after * SECOND as f32) as usize, 0.5 * (2.0 * random.f32() - 1.0) * 1e-3f32.powf(after))
    };
    let mut heard = vec![0.0; played.len()];
    for (after, gain) in (0..60).map(reflection).chain([(0, 0.5)]) {
        let later = &mut heard[delay_ms * SECOND / 1000 + after..];
        later.iter_mut().zip(played).for_each(|(heard, played)| *heard += gain * played);
    }
    heard
}

fn sum(one: &[f32], other: &[f32]) -> Vec<f32> {
    one.iter().zip(other).map(|(one, other)| one + other).collect()
}

/// What is sent to the far end.
fn cleaned(cleanup: Cleanup, played: &[f32], mut heard: Vec<f32>) -> Vec<f32> {
    let mut microphone = Microphone::new(Input::Microphone(cleanup));
    for (played, heard) in played.as_chunks::<BLOCK_SAMPLES>().0.iter().zip(heard.as_chunks_mut().0) {
        microphone.played(played);
        microphone.capture(heard, false);
        *heard = microphone.block;
    }
    heard
}

#[test]
fn the_far_end_hears_its_own_voice_at_least_30_db_down_and_then_hears_the_answer() {
    let rooms = [(0, 40), (3, 100), (1, 200)].map(|(voice, delay_ms)| {
        let far = [speech(voice, 10, 1.0), vec![0.0; 4 * SECOND]].concat();
        let near = [vec![0.0; 11 * SECOND], speech(2, 3, 1.0)].concat();
        let heard = sum(&sum(&echo(&far, delay_ms), &near), &noise(14, -75.0));
        let sent = cleaned(ALL, &far, heard.clone());

        let down = |sound: &[f32], from: usize, to: usize| {
            level_db(&far[from * SECOND..to * SECOND]) - level_db(&sound[from * SECOND..to * SECOND])
        };
        let (room, all, learnt) = (down(&heard, 0, 10), down(&sent, 0, 10), down(&sent, 2, 10));
        let seconds: Vec<i32> = (0..10).map(|second| down(&sent, second, second + 1) as i32).collect();
        let answer = level_db(&sent[11 * SECOND..]) - level_db(&near[11 * SECOND..]);
        println!(
            "{delay_ms} ms: {room:.0} dB down in the room, {all:.0} dB as sent, {learnt:.0} dB after 2 s"
        );
        println!("  each second {seconds:?}; the answer {answer:+.0} dB");
        (room, all, answer)
    });
    // From the first word of the call, with no time allowed for learning the room.
    assert!(rooms.iter().all(|&(room, all, answer)| room < 6.0 && all >= 30.0 && answer > -3.0));
}

#[test]
fn with_its_switch_off_the_echo_stays() {
    let far = speech(0, 4, 1.0);
    let heard = echo(&far, 40);
    assert!(level_db(&cleaned(Cleanup { echo: false, ..ALL }, &far, heard.clone())) > level_db(&heard) - 6.0);
}

#[test]
fn steady_noise_is_turned_down_and_a_quiet_voice_up() {
    let silence = vec![0.0; 8 * SECOND];
    let change = |cleanup, heard: Vec<f32>| {
        level_db(&cleaned(cleanup, &silence, heard.clone())[5 * SECOND..]) - level_db(&heard[5 * SECOND..])
    };
    let noise_db = change(Cleanup { noise: true, ..NONE }, noise(8, -45.0));
    let voice_db = change(Cleanup { gain: true, ..NONE }, speech(1, 8, 0.1));
    println!("noise {noise_db:+.0} dB, a quiet voice {voice_db:+.0} dB");
    assert!(noise_db < -9.0 && voice_db > 9.0);
}

#[test]
fn a_block_of_nonsense_from_a_driver_spoils_nothing_after_it() {
    let mut heard = speech(1, 3, 1.0);
    heard[SECOND..][..3].copy_from_slice(&[f32::NAN, f32::INFINITY, -1e30]);
    let sent = cleaned(ALL, &vec![0.0; heard.len()], heard);
    assert!(sent.iter().all(|sample| sample.is_finite()));
    assert!(level_db(&sent[2 * SECOND..]) > -40.0);
}

#[test]
fn both_can_talk_at_once_though_the_loudspeakers_clock_is_off() {
    for ppm in [-100.0, 30.0, 100.0] {
        let far = speech(0, 16, 1.0);
        let heard_at = |n: usize| {
            let place = n as f64 * (1.0 + ppm / 1e6);
            let tap = |k: usize| {
                let angle = std::f64::consts::PI * (k as f64 - place) + 1e-9;
                far.get(k).unwrap_or(&0.0) * (angle.sin() / angle * (angle / 16.0).cos().powi(2)) as f32
            };
            ((place as usize).saturating_sub(7)..place as usize + 9).map(tap).sum::<f32>()
        };
        let near = [vec![0.0; 12 * SECOND], speech(1, 4, 1.0)].concat();
        let echo = echo(&Vec::from_iter((0..far.len()).map(heard_at)), 60);
        let sent = cleaned(Cleanup { echo: true, ..NONE }, &far, sum(&sum(&echo, &near), &noise(16, -80.0)));
        let error = sent[12 * SECOND + BLOCK_SAMPLES..]
            .iter()
            .zip(&near[12 * SECOND..])
            .map(|(sent, said)| sent - said);
        let clear_db = level_db(&near[12 * SECOND..]) - level_db(&Vec::from_iter(error));
        println!("{ppm} ppm: the voice is {clear_db:.0} dB over all that differs from it");
        assert!(clear_db > 15.0);
    }
}

/// Holds a sound check of this voice, with the loudspeaker coming back so much weaker. Gives what was played too.
fn checked(voice: &[f32], coupling: f32) -> (SoundReport, Vec<f32>) {
    let (mut check, mut played) = (SoundCheck::new(Input::Microphone(ALL)), vec![0.0; 8 * BLOCK_SAMPLES]);
    for start in (0..).step_by(BLOCK_SAMPLES) {
        if let Some(report) = check.report() {
            return (report.clone(), played);
        }
        let heard =
            |n: usize| (voice.get(start + n).unwrap_or(&0.0) + coupling * played[start + n]).clamp(-1.0, 1.0);
        check.handle_microphone(&std::array::from_fn(heard));
        played.extend(check.render());
    }
    unreachable!()
}

#[test]
fn a_sound_check_plays_the_voice_back_and_says_what_is_wrong() {
    let voice = |gain| {
        sum(&[vec![0.0; SECOND], speech(0, 5, gain), vec![0.0; 8 * SECOND]].concat(), &noise(14, -80.0))
    };
    let (fine, played) = checked(&voice(1.0), 0.0);
    assert!(fine.sent && fine.advice.is_empty() && fine.echo.is_none(), "{fine:?}");
    assert!(
        (fine.speech_db.unwrap() + 25.0).abs() < 2.0 && (fine.noise_db.unwrap() + 80.0).abs() < 2.0,
        "{fine:?}"
    );
    assert!((level_db(&played[7 * SECOND..12 * SECOND]) - level_db(&speech(0, 5, 1.0))).abs() < 1.5);

    let advice = |voice: &[f32]| Vec::from_iter(checked(voice, 0.0).0.advice);
    assert_eq!(advice(&voice(0.04)), [Advice::TooQuiet]);
    assert_eq!(advice(&voice(20.0)), [Advice::Clipping]);
    assert_eq!(advice(&[]), [Advice::Silent]);
    assert!(!checked(&voice(0.0), 0.0).0.sent);
    assert!((checked(&voice(1.0), 0.3).0.echo.unwrap().as_ms() - 80.0).abs() <= 10.0);
}
