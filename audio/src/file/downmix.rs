//! Mixing a file's channels down to one.

/// How long a channel's level is remembered, in seconds.
const MEMORY: f32 = 1.0;
/// Two channels have opposite signs once their sum has less than this share of the energy of their difference.
const CANCELLED_SHARE: f32 = 0.1;

/// The mean of the channels. Of more than two, each counts only as far as it has sound, so that speech in the centre
/// of 5.1, or on one track of eight, keeps its level. Of two with opposite signs, as from a miswired cable, the
/// second is inverted.
#[derive(Default)]
pub(super) struct Downmix {
    /// Of each channel, lately.
    energies: Vec<f32>,
    /// At the end of the last packet, unless all was silent.
    gain: Option<f32>,
    /// Of the sum of two channels and of their difference, lately.
    sum_energy: f32,
    difference_energy: f32,
    is_inverted: bool,
}

impl Downmix {
    pub(super) fn mix(&mut self, interleaved: &[f32], channels: usize, rate: u32) -> Vec<f32> {
        let instants = interleaved.chunks_exact(channels);
        let count = instants.len() as f32;
        let decay = (-count / rate as f32 / MEMORY).exp();
        let gain = match channels {
            1 => Some(1.0),
            2 => return self.mix_two(interleaved.as_chunks().0, decay),
            _ => self.gain_for(interleaved, channels, decay),
        };
        let to = gain.unwrap_or(1.0);
        let from = std::mem::replace(&mut self.gain, gain).unwrap_or(to);
        let mixed = |(at, instant): (usize, &[f32])| {
            instant.iter().sum::<f32>() * (from + (to - from) * at as f32 / count)
        };
        instants.enumerate().map(mixed).collect()
    }

    fn mix_two(&mut self, instants: &[[f32; 2]], decay: f32) -> Vec<f32> {
        let energy =
            |sign: f32| instants.iter().map(|[left, right]| (left + sign * right).powi(2)).sum::<f32>();
        let sign = |is_inverted| if is_inverted { -1.0 } else { 1.0 };
        let before = (self.sum_energy + self.difference_energy > 0.0).then_some(sign(self.is_inverted));
        self.sum_energy = self.sum_energy * decay + energy(1.0);
        self.difference_energy = self.difference_energy * decay + energy(-1.0);
        // Once inverted, it stays so for as long as that is the louder mix.
        let share = if self.is_inverted { 1.0 } else { CANCELLED_SHARE };
        self.is_inverted = self.sum_energy < share * self.difference_energy;
        let to = sign(self.is_inverted);
        let from = before.unwrap_or(to);
        let mixed = |(at, [left, right]): (usize, &[f32; 2])| {
            (left + right * (from + (to - from) * at as f32 / instants.len() as f32)) / 2.0
        };
        instants.iter().enumerate().map(mixed).collect()
    }

    /// What gives the sum the level of its loudest channel, if all of them hold the same sound.
    fn gain_for(&mut self, interleaved: &[f32], channels: usize, decay: f32) -> Option<f32> {
        self.energies.resize(channels, 0.0);
        for (channel, energy) in self.energies.iter_mut().enumerate() {
            let fresh: f32 =
                interleaved.iter().skip(channel).step_by(channels).map(|sample| sample * sample).sum();
            *energy = *energy * decay + fresh;
        }
        let levels = self.energies.iter().map(|energy| energy.sqrt());
        Some(levels.clone().fold(0.0, f32::max) / levels.sum::<f32>()).filter(|gain| gain.is_finite())
    }
}
