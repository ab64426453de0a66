//! From a microphone's channels to one, with no voice lost or cancelled.
//!
//! A plain mean is wrong twice over: it turns a voice on one input of eighteen down by 25 dB, and cancels one that
//! is wired with opposite signs. So each channel that has a sound of its own is added as it is. One that only
//! repeats a louder channel, in either sign, is left out, and so is one with nothing plugged in.

/// A channel whose peak power is under this share of the loudest's is idle: -35 dB.
const IDLE: f32 = 3e-4;
/// What is left of that peak after a second.
const PEAK_MEMORY: f32 = 0.9;
/// And of the sums that channels are compared by.
const SUM_MEMORY: f32 = 0.5;
/// A channel repeats another if that one explains this share of its power.
const REPEATS: f32 = 0.2;
/// A channel in use gives way only to one with so many times its power, since every change moves the echo path.
const INCUMBENCY: f32 = 4.0;

pub(super) struct Downmix {
    rate: u32,
    channels: Vec<Channel>,
    /// The one that was asked for, counting from 0.
    only: Option<usize>,
}

#[derive(Clone)]
struct Channel {
    peak: f32,
    power: f32,
    /// Its products with each channel in use.
    products: Vec<f32>,
    used: bool,
}

impl Downmix {
    pub(super) fn new(rate: u32, channels: usize, only: Option<usize>) -> Self {
        let channel =
            |index| Channel { peak: 0.0, power: 0.0, products: vec![0.0; channels], used: index == 0 };
        Self {
            rate,
            channels: (0..channels).map(channel).collect(),
            only: only.or((channels == 1).then_some(0)),
        }
    }

    pub(super) fn channels(&self) -> usize {
        self.channels.len()
    }

    /// The one channel of some whole, interleaved frames.
    pub(super) fn mix(&mut self, samples: &[f32]) -> Vec<f32> {
        let count = self.channels.len();
        let channel = |index| samples.iter().skip(index).step_by(count).copied();
        if let Some(only) = self.only {
            return channel(only).collect();
        }
        let finite = |sample: f32| if sample.is_finite() { sample } else { 0.0 };
        let sounds: Vec<Vec<f32>> = (0..count).map(|index| channel(index).map(finite).collect()).collect();
        let before: Vec<bool> = self.channels.iter().map(|channel| channel.used).collect();
        if !samples.is_empty() {
            self.choose(&sounds);
        }

        let mut mono = vec![0.0; samples.len() / count];
        for ((channel, was_used), sound) in self.channels.iter().zip(before).zip(&sounds) {
            let (from, to) = (f32::from(was_used), f32::from(channel.used));
            for (step, (sum, sample)) in mono.iter_mut().zip(sound).enumerate() {
                *sum += sample * (from + (to - from) * step as f32 / sound.len() as f32);
            }
        }
        mono
    }

    fn choose(&mut self, sounds: &[Vec<f32>]) {
        let seconds = sounds[0].len() as f32 / self.rate as f32;
        let product = |a: usize, b: usize| sounds[a].iter().zip(&sounds[b]).map(|(a, b)| a * b).sum::<f32>();
        let fade = SUM_MEMORY.powf(seconds);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let energy = product(index, index);
            channel.peak = (channel.peak * PEAK_MEMORY.powf(seconds)).max(energy / seconds).min(f32::MAX);
            channel.power = (fade * channel.power + energy).min(f32::MAX);
            channel.products.iter_mut().for_each(|sum| *sum *= fade);
        }
        let loudest = self.channels.iter().fold(0.0, |most, channel| channel.peak.max(most));
        let rank = |channel: &Channel| channel.power * if channel.used { INCUMBENCY } else { 1.0 };
        let mut order: Vec<usize> = (0..sounds.len()).collect();
        order.sort_by(|&a, &b| rank(&self.channels[b]).total_cmp(&rank(&self.channels[a])));

        let mut used: Vec<usize> = Vec::new();
        for index in order {
            let mut own = used.is_empty() || self.channels[index].peak > IDLE * loudest;
            for &other in if own { &used[..] } else { &[] } {
                let sum = self.channels[index].products[other] + product(index, other);
                (self.channels[index].products[other], self.channels[other].products[index]) = (sum, sum);
                own &= sum * sum < REPEATS * self.channels[index].power * self.channels[other].power;
            }
            self.channels[index].used = own;
            used.extend(own.then_some(index));
        }
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::level_db;

    use super::*;

    /// The levels of two voices in the mix of channels that have so much of each. The second joins in later.
    fn heard(layout: &[(f32, f32)], only: Option<usize>) -> [f32; 2] {
        let tone =
            |hertz: f32, n: usize| 0.1 * (std::f32::consts::TAU * hertz * (n % 4800) as f32 / 48e3).sin();
        let mut random = fastrand::Rng::with_seed(1);
        let mut samples = Vec::new();
        for n in 0..4 * 48_000 {
            let voices = [(200.0, 48_000), (330.0, 3 * 48_000)]
                .map(|(hertz, from)| tone(hertz, n) * f32::from(n >= from));
            samples.extend(
                layout.iter().map(|(a, b)| a * voices[0] + b * voices[1] + 1e-4 * (random.f32() - 0.5)),
            );
        }
        let mut downmix = Downmix::new(48_000, layout.len(), only);
        let mono: Vec<f32> =
            samples.chunks(480 * layout.len()).flat_map(|piece| downmix.mix(piece)).collect();
        [200.0, 330.0].map(|hertz| {
            let second_tenth = 3 * 48_000 + 4800..3 * 48_000 + 9600;
            let share = second_tenth.map(|n| mono[n] * tone(hertz, n)).sum::<f32>() / (4800.0 * 0.005);
            level_db(&[share]).round().max(-60.0)
        })
    }

    #[test]
    fn a_voice_keeps_its_level_however_it_is_wired() {
        let mut one_of_eighteen = [(0.0, 0.0); 18];
        one_of_eighteen[6].0 = 1.0;
        let [both, opposite, right] = [1.0, -1.0, 0.0].map(|left| [(left, 0.0), (1.0, 0.0)]);
        for layout in [&[(1.0, 0.0)][..], &both, &opposite, &right, &one_of_eighteen, &[(1.0, 0.0); 6]] {
            assert_eq!(heard(layout, None)[0], 0.0, "{layout:?}");
        }
    }

    #[test]
    fn two_people_on_two_inputs_are_both_heard_unless_one_is_chosen() {
        assert_eq!(heard(&[(1.0, 0.0), (0.0, 0.0), (0.0, 0.3)], None), [0.0, -10.0]);
        assert_eq!(heard(&[(1.0, 0.1), (0.1, 1.0)], None), [1.0, 1.0]);
        assert_eq!(heard(&[(1.0, 0.0), (0.0, 1.0)], Some(1)), [-60.0, 0.0]);
    }
}
