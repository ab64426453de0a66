//! Short ways to put a call in rooms, and to measure what came out of a loudspeaker.

use std::ops::Range;

use proto::Span;
use proto::audio::{BLOCK_SAMPLES, from_pcm, level_db, samples_in};
use turnwise_lab::files::{Scenario, Voice};
use turnwise_lab::outcome::RECORDINGS_START;
use turnwise_lab::{Call, Keep, Outcome};

use crate::harness::*;

/// So many sites 20 ms apart, in rooms with these rules. Each turn is a speaker, a start and a length.
pub(crate) fn rooms(sites: usize, rules: &str, turns: &[(usize, f64, f64)]) -> Scenario {
    let names = &["west", "east", "c", "d", "e"][..sites];
    let delays = vec![vec![20; sites]; sites];
    let text =
        format!("sites = {names:?}\ndelay_ms = {delays:?}\nconversation = {{ order = ['west'] }}\n{rules}");
    scripted(scenario(&text), turns.iter().copied())
}

pub(crate) fn noise(site: &str, kind: &str, level_db: i32) -> String {
    format!("[[noise]]\nsite = '{site}'\nkind = '{kind}'\nlevel_db = {level_db}\n")
}

pub(crate) fn scaled(voice: &Voice, gain_db: f32) -> Voice {
    let gain = 10f32.powf(gain_db / 20.0);
    let scale = |line: &Vec<f32>| line.iter().map(|sample| gain * sample).collect();
    Voice { utterances: voice.utterances.iter().map(scale).collect() }
}

pub(crate) fn with_microphones(scenario: &Scenario) -> Call {
    Call::new(scenario, setup(|setup| setup.microphones = true), Keep::Sound)
}

pub(crate) fn with_lines(scenario: &Scenario) -> Call {
    Call::new(scenario, plain(), Keep::Sound)
}

/// What a site's loudspeaker played between two times.
pub(crate) fn played(outcome: &Outcome, site: usize, during: Range<Span>) -> Vec<f32> {
    let [from, to] = [during.start, during.end].map(|at| samples_in(at - RECORDINGS_START));
    outcome.recording(site)[from..to].iter().copied().map(from_pcm).collect()
}

pub(crate) fn level(outcome: &Outcome, site: usize, from: f64, to: f64) -> f32 {
    level_db(&played(outcome, site, secs(from)..secs(to)))
}

/// The level of each block of a turn as it was said, and as a listener heard it.
pub(crate) fn contours(outcome: &Outcome, turn: usize, listener: usize) -> Vec<(f32, f32)> {
    let earlier =
        outcome.turns[..turn].iter().filter(|other| other.speaker == outcome.turns[turn].speaker).count();
    let turn = &outcome.turns[turn];
    let lines = outcome.scenario.voices[turn.speaker].utterances.iter().cycle().skip(earlier);
    let said: Vec<f32> =
        lines.flatten().copied().take(samples_in(turn.spoken.end - turn.spoken.start)).collect();
    let delay = hearing(outcome, turn, listener).delay;
    let heard = played(outcome, listener, turn.spoken.start + delay..turn.spoken.end + delay);
    said.chunks(BLOCK_SAMPLES).map(level_db).zip(heard.chunks(BLOCK_SAMPLES).map(level_db)).collect()
}

/// The share of a turn's blocks over this level that a listener heard within 6 dB of that.
pub(crate) fn intact(outcome: &Outcome, turn: usize, listener: usize, over_db: f32) -> f32 {
    let speech =
        Vec::from_iter(contours(outcome, turn, listener).into_iter().filter(|&(said, _)| said > over_db));
    speech.iter().filter(|(said, heard)| (said - heard).abs() < 6.0).count() as f32 / speech.len() as f32
}

/// How many frames a site made between two times.
pub(crate) fn frames_sent(outcome: &Outcome, site: usize, from: f64, to: f64) -> usize {
    outcome.frames(site, site, secs(from)..secs(to)).count()
}
