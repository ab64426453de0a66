//! Mixing a file's channels down to one.

/// How long a channel's level is remembered, in seconds.
const MEMORY: f32 = 1.0;

/// The mean of the channels. Of more than two, each counts only as far as it has sound, so that speech in the centre
/// of 5.1, or on one track of eight, keeps its level.
#[derive(Default)]
pub(super) struct Downmix {
    /// Of each channel, lately.
    energies: Vec<f32>,
    /// At the end of the last packet, unless all was silent.
    gain: Option<f32>,
}

impl Downmix {
    pub(super) fn mix(&mut self, interleaved: &[f32], channels: usize, rate: u32) -> Vec<f32> {
        let instants = interleaved.chunks_exact(channels);
        let count = instants.len() as f32;
        let gain = match channels {
            1 | 2 => Some(1.0 / channels as f32),
            _ => self.gain_for(interleaved, channels, (-count / rate as f32 / MEMORY).exp()),
        };
        let to = gain.unwrap_or(1.0);
        let from = std::mem::replace(&mut self.gain, gain).unwrap_or(to);
        let mixed = |(at, instant): (usize, &[f32])| {
            instant.iter().sum::<f32>() * (from + (to - from) * at as f32 / count)
        };
        instants.enumerate().map(mixed).collect()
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
