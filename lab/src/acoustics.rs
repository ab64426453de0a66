//! A room's acoustics: the noise in it, and what its microphone hears of its loudspeaker.
//!
//! An echo is the direct sound and a tail of reflections with half its power, a thousand a second, whose signs are
//! random and whose strength dies away evenly in dB. A loudspeaker that distorts rounds its peaks off like `tanh`.

use std::collections::VecDeque;

use proto::Span;
use proto::audio::{BLOCK_SAMPLES, Block, SAMPLE_RATE, SILENCE, samples_in};

use crate::files::{Echo, Noise, Scenario};

/// The mean number of samples between two reflections.
const REFLECTION_SPACING: usize = SAMPLE_RATE as usize / 1000;
/// The power of all reflections over that of the direct sound.
const REVERBERANT_SHARE: f32 = 0.5;

pub(crate) struct Acoustics {
    noises: Vec<Noise>,
    echoes: Vec<EchoPath>,
    /// When the microphone's first block began, and how many samples it has taken since.
    microphone: Option<(Span, usize)>,
    /// How many samples from the microphone's first the loudspeaker's next block falls.
    loudspeaker: Option<usize>,
    /// The echo that is on its way, from the microphone's next sample on.
    ringing: VecDeque<f32>,
}

struct EchoPath {
    rule: Echo,
    /// Each arrival's delay in samples, in order, and its gain.
    taps: Vec<(usize, f32)>,
}

impl Acoustics {
    /// Those of one site's room.
    pub(crate) fn new(scenario: &Scenario, site: usize) -> Self {
        let room = &scenario.rooms[site];
        let mut random = fastrand::Rng::with_seed(scenario.seed ^ site as u64);
        let echoes = room.echoes.iter().map(|rule| EchoPath::new(rule, &mut random)).collect();
        Self {
            noises: room.noises.clone(),
            echoes,
            microphone: None,
            loudspeaker: None,
            ringing: VecDeque::new(),
        }
    }

    /// Plays the block that starts `at` this time. Sound cards count samples, so only the first time matters.
    pub(crate) fn play(&mut self, at: Span, block: &Block) {
        let Some((origin, taken)) = self.microphone else { return };
        let next = self.loudspeaker.get_or_insert(samples_in(at - origin));
        let start = std::mem::replace(next, *next + BLOCK_SAMPLES).saturating_sub(taken);
        for path in self.echoes.iter().filter(|path| *block != SILENCE && path.rule.during.contains(&at)) {
            let limit = path.rule.saturation_db.map(|db| 10f32.powf(db / 20.0));
            let played = block.map(|sample| limit.map_or(sample, |limit| limit * (sample / limit).tanh()));
            let end = start + path.taps.last().map_or(0, |tap| tap.0) + BLOCK_SAMPLES;
            self.ringing.resize(self.ringing.len().max(end), 0.0);
            let ringing = self.ringing.make_contiguous();
            for &(delay, gain) in &path.taps {
                ringing[start + delay..]
                    .iter_mut()
                    .zip(played)
                    .for_each(|(sum, sample)| *sum += gain * sample);
            }
        }
    }

    /// Adds the room's sound to the microphone's block that starts `at` this time.
    pub(crate) fn pick_up(&mut self, at: Span, block: &mut Block) {
        let (_, taken) = self.microphone.get_or_insert((at, 0));
        for Noise { samples, gain, .. } in self.noises.iter().filter(|noise| noise.during.contains(&at)) {
            let noise = samples[*taken % samples.len()..].iter().chain(samples.iter().cycle());
            block.iter_mut().zip(noise).for_each(|(sample, noise)| *sample += gain * noise);
        }
        *taken += BLOCK_SAMPLES;
        let echo = self.ringing.drain(..self.ringing.len().min(BLOCK_SAMPLES));
        block.iter_mut().zip(echo).for_each(|(sample, echo)| *sample += echo);
        block.iter_mut().for_each(|sample| *sample = sample.clamp(-1.0, 1.0));
    }
}

impl EchoPath {
    fn new(rule: &Echo, random: &mut fastrand::Rng) -> Self {
        let (direct, tail) = (samples_in(rule.delay), samples_in(rule.reverberation));
        let reflection = |slot: usize| {
            let after = slot * REFLECTION_SPACING + random.usize(..REFLECTION_SPACING);
            let sign = if random.bool() { 1.0 } else { -1.0 };
            (direct + after, sign * 1e-3f32.powf(after as f32 / tail as f32))
        };
        let mut taps: Vec<(usize, f32)> = (2..tail / REFLECTION_SPACING).map(reflection).collect();
        let power = |taps: &[(usize, f32)]| taps.iter().map(|(_, gain)| gain * gain).sum::<f32>();
        taps.insert(
            0,
            (direct, if taps.is_empty() { 1.0 } else { (power(&taps) / REVERBERANT_SHARE).sqrt() }),
        );
        let scale = 10f32.powf(rule.gain_db / 20.0) / power(&taps).sqrt();
        Self {
            rule: rule.clone(),
            taps: taps.into_iter().map(|(delay, gain)| (delay, gain * scale)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::{BLOCK, level_db};

    use super::*;

    /// Twenty seconds at a microphone, after its loudspeaker has clicked at this strength.
    fn heard(rules: &str, click: f32) -> Vec<f32> {
        let text = format!(
            "sites = ['a', 'b']\ndelay_ms = [[0, 1], [1, 0]]\nconversation = {{ order = ['a'] }}\n{rules}"
        );
        let mut room = Acoustics::new(&Scenario::parse("room", &text, ".".as_ref()).unwrap(), 0);
        let block = |number| {
            let (mut heard, mut played) = (SILENCE, SILENCE);
            room.pick_up(BLOCK * number, &mut heard);
            played[0] = if number == 0 { click } else { 0.0 };
            room.play(BLOCK * (number + 1), &played);
            heard
        };
        (0..2000).flat_map(block).collect()
    }

    #[test]
    fn an_echo_has_its_delay_gain_and_reverberation() {
        let echo = heard("[[echo]]\nsite = 'a'\ndelay_ms = 125\ngain_db = -10\nreverb_ms = 400", 1.0);
        assert_eq!(echo.iter().position(|&sample| sample != 0.0), Some(samples_in(Span::ms(10 + 125))));
        assert!((echo.iter().map(|sample| sample * sample).sum::<f32>() - 0.1).abs() < 1e-4);
        let level_at = |ms: i64| level_db(&echo[samples_in(Span::ms(135 + ms))..][..4 * BLOCK_SAMPLES]);
        assert!((level_at(50) - level_at(250) - 30.0).abs() < 1.0);
    }

    #[test]
    fn a_loudspeaker_that_saturates_passes_soft_sound_and_flattens_loud() {
        let rule = "[[echo]]\nsite = '*'\ndelay_ms = 5\ngain_db = 0\nreverb_ms = 0\nsaturation_db = -20";
        let peak = |click| heard(rule, click).into_iter().fold(0.0, f32::max);
        assert!((peak(0.01) - 0.01).abs() < 1e-4 && (peak(0.9) - 0.1).abs() < 1e-4);
    }

    #[test]
    fn each_kind_of_noise_has_the_level_that_was_asked_for_while_its_rule_holds() {
        for kind in ["fan", "keyboard", "chatter", "traffic"] {
            let rule = format!("[[noise]]\nsite = 'a'\nkind = '{kind}'\nlevel_db = -37");
            assert!((level_db(&heard(&rule, 0.0)) + 37.0).abs() < 0.05, "{kind}");
            assert!(heard(&(rule + "\nfrom_s = 20"), 0.0).iter().all(|&sample| sample == 0.0));
        }
    }
}
