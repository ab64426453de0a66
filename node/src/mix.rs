//! The mixer: each speaker's volume, their sum, and a limiter.

use std::collections::BTreeMap;

use proto::NodeId;
use proto::audio::{Block, SILENCE};

use crate::limiter::Limiter;

/// The most that a speaker can be turned up.
const LOUDEST: f32 = 4.0;

pub(crate) struct Mixer {
    volumes: BTreeMap<NodeId, f32>,
    limiter: Limiter,
    pub deafened: bool,
}

impl Mixer {
    pub(crate) fn new() -> Self {
        Self { volumes: BTreeMap::new(), limiter: Limiter::default(), deafened: false }
    }

    pub(crate) fn volume(&self, speaker: NodeId) -> f32 {
        self.volumes.get(&speaker).copied().unwrap_or(1.0)
    }

    pub(crate) fn set_volume(&mut self, speaker: NodeId, volume: f32) {
        self.volumes.insert(speaker, if volume.is_nan() { 1.0 } else { volume.clamp(0.0, LOUDEST) });
    }

    pub(crate) fn forget(&mut self, speaker: NodeId) {
        self.volumes.remove(&speaker);
    }

    pub(crate) fn mix<'a>(&mut self, tracks: impl Iterator<Item = (NodeId, &'a Block)>) -> Block {
        let mut sum = SILENCE;
        for (speaker, track) in tracks.filter(|_| !self.deafened) {
            let volume = self.volume(speaker);
            sum.iter_mut().zip(track).for_each(|(sum, sample)| *sum += volume * sample);
        }
        self.limiter.limit(&mut sum);
        sum
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::BLOCK_SAMPLES;

    use super::*;

    fn tone(hertz: f32, block: usize) -> Block {
        std::array::from_fn(|n| {
            0.9 * ((block * BLOCK_SAMPLES + n) as f32 * hertz * std::f32::consts::TAU / 48e3).sin()
        })
    }

    #[test]
    fn three_loud_talkers_do_not_clip_and_one_is_left_as_it_is() {
        let mut mixer = Mixer::new();
        for block in 0..100 {
            let tracks = [130.0, 210.0, 470.0].map(|hertz| tone(hertz, block));
            let mixed = mixer.mix((1..).map(NodeId::new).zip(&tracks));
            assert!(mixed.iter().all(|sample| sample.abs() < 0.98));
            assert!(mixed.windows(3).all(|run| run[0] != run[1] || run[1] != run[2]), "a flat top");
            assert!(proto::audio::level_db(&mixed) > -15.0);
        }
        let alone = tone(200.0, 0);
        let after =
            (0..100).map(|_| mixer.mix([(NodeId::new(1), &alone)].into_iter())).fold(SILENCE, |_, last| last);
        assert_eq!(after, alone);
    }
}
