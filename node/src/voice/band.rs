//! Bandwidth detection: finds a source with nothing above 8 kHz, such as a Bluetooth headset.
//!
//! Opus would give a quarter of its bits to that empty band.

use proto::audio::Block;

use crate::fft::{self, Fft};

/// The first bin above 9.5 kHz, which is clear of what a resampler leaves.
const HIGH_BIN: usize = 190;
/// The band is empty while it has less than this share of the power: 55 dB down, where a voice has it about 35 down.
const EMPTY: f32 = 3e-6;
/// And in use again from 50 dB down.
const IN_USE: f32 = 1e-5;
/// How much of the power so far is kept at each frame: that of about 10 s.
const MEMORY: f32 = 0.998;

#[derive(Default)]
pub(super) struct BandDetector {
    fft: Fft,
    high: f32,
    total: f32,
    is_full: bool,
}

impl BandDetector {
    /// Takes each frame that is sent, and says whether the source is wideband only.
    pub(super) fn is_wideband(&mut self, frame: [Block; 2]) -> bool {
        // A sine window alone would leak a loud voice into the high band.
        let powers = fft::powers(&self.fft.forward(fft::windowed(fft::windowed(frame))));
        self.high = self.high * MEMORY + powers[HIGH_BIN..].iter().sum::<f32>();
        self.total = self.total * MEMORY + powers.iter().sum::<f32>();
        self.is_full = self.high > self.total * if self.is_full { EMPTY } else { IN_USE };
        !self.is_full
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use audio::opus::Decoder;
    use proto::audio::{BLOCK, BLOCK_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE};
    use proto::{NodeId, Span, Time};

    use super::*;
    use crate::link::FULL_RATE;
    use crate::settings::Input;
    use crate::voice::VoiceEncoder;

    /// Whether the last frame of 2 s of a hum and a whistle is coded as wideband, and the high band's share once decoded.
    fn sent(whistle_hertz: f32) -> (bool, f32) {
        let (mut voice, mut decoder, mut last) = (VoiceEncoder::new(Input::Line), Decoder::default(), None);
        voice.set_bitrate(FULL_RATE);
        let tone = |hertz: f32, n: usize| (TAU * (hertz * n as f32 / SAMPLE_RATE as f32).fract()).sin();
        for block in 0..200 {
            let sample = |n| 0.2 * tone(200.0, n) + 0.02 * tone(whistle_hertz, n);
            voice
                .microphone
                .capture(&std::array::from_fn(|n| sample((block * BLOCK_SAMPLES + n) % 4800)), false);
            if let Some(frame) =
                voice.encode(Time::ORIGIN + BLOCK * block as i64, Span::ZERO, NodeId::new(0), Span::ZERO)
            {
                let mut blocks = [[0.0; BLOCK_SAMPLES]; 2];
                assert_eq!(decoder.decode(&frame.payload, blocks.as_flattened_mut()), Ok(FRAME_SAMPLES));
                let powers = fft::powers(&Fft::default().forward(fft::windowed(blocks)));
                // Configuration 9 is 20 ms of wideband speech (RFC 6716, 3.1).
                last = Some((
                    frame.payload[0] >> 3 == 9,
                    powers[HIGH_BIN..].iter().sum::<f32>() / powers.iter().sum::<f32>(),
                ));
            }
        }
        last.unwrap()
    }

    #[test]
    fn the_high_band_is_coded_only_if_there_is_something_in_it() {
        assert!(sent(7000.0).0);
        let (wideband, high) = sent(11_000.0);
        assert!(!wideband && high > 0.003, "{high}");
    }
}
