//! The flags that say how sound devices are used, in a call and in a sound check alike.

use std::num::NonZeroU16;

use audio::DeviceConfig;
use clap::builder::FalseyValueParser;
use node::{Cleanup, Input};
use proto::Span;

#[derive(clap::Args)]
pub(crate) struct DeviceArgs {
    /// Use only this channel of the microphone, counting from 1
    #[arg(long, env = "TURNWISE_INPUT_CHANNEL", value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=256))]
    pub input_channel: Option<u16>,
    /// Send all sound as it is, at a bit rate fit for music: no speech detection and no clean-up
    #[arg(long, env = "TURNWISE_MUSIC", value_parser = FalseyValueParser::new())]
    music: bool,
    /// Leave in what the microphone hears of the loudspeaker
    #[arg(long, env = "TURNWISE_NO_ECHO_CANCELLATION", value_parser = FalseyValueParser::new())]
    no_echo_cancellation: bool,
    /// Leave the room's noise in your speech
    #[arg(long, env = "TURNWISE_NO_NOISE_SUPPRESSION", value_parser = FalseyValueParser::new())]
    no_noise_suppression: bool,
    /// Leave the microphone's level alone
    #[arg(long, env = "TURNWISE_NO_GAIN_CONTROL", value_parser = FalseyValueParser::new())]
    no_gain_control: bool,
    /// How much sound a device moves at a time; raise it if the sound crackles
    #[arg(long, env = "TURNWISE_DEVICE_PERIOD", value_name = "MS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u8).range(2..=50))]
    device_period: u8,
    /// The sample rate to ask devices for [default: the one that each prefers]
    #[arg(long, env = "TURNWISE_DEVICE_RATE", value_name = "HZ")]
    #[arg(value_parser = clap::value_parser!(u32).range(8_000..=384_000))]
    device_rate: Option<u32>,
}

impl DeviceArgs {
    /// What is done to the input, given whether that is a device and whether the output is.
    pub(crate) fn input(&self, listens: bool, plays: bool) -> Input {
        let echo = plays && !self.no_echo_cancellation;
        match () {
            () if self.music => Input::Music,
            () if listens => Input::Microphone(Cleanup {
                echo,
                noise: !self.no_noise_suppression,
                gain: !self.no_gain_control,
            }),
            () => Input::Line,
        }
    }

    pub(crate) fn microphone(&self, name: Option<&str>) -> DeviceConfig {
        let mut config = self.loudspeaker(name);
        config.channel = self.input_channel.and_then(NonZeroU16::new);
        config
    }

    pub(crate) fn loudspeaker(&self, name: Option<&str>) -> DeviceConfig {
        let mut config = DeviceConfig::default();
        config.name = name.map(Into::into);
        (config.period, config.rate) = (Span::ms(self.device_period.into()), self.device_rate);
        config
    }
}
