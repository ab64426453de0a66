//! The flags that say where a node's sound comes from and goes to.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use audio::{
    AudioFile, Loudspeaker, Microphone, file_microphone, has_audio_extension, open_loudspeaker,
    open_microphone, pipe_loudspeaker, pipe_microphone, wav_loudspeaker,
};
use node::Input;
use node::runtime::CallConfig;

use crate::devices::DeviceArgs;
use crate::same_file::same_file;

#[derive(clap::Args)]
#[group(id = "sound")]
#[command(next_help_heading = "Sound")]
pub(super) struct Args {
    /// A sound device, an audio file, "none", or "-" for raw 16-bit 48 kHz mono on standard input
    #[arg(long, env = "TURNWISE_INPUT", value_name = "SOURCE")]
    input: Option<PathBuf>,
    /// A sound device, a WAV file, "none", or "-" for raw 16-bit 48 kHz mono on standard output
    #[arg(long, env = "TURNWISE_OUTPUT", value_name = "SINK")]
    output: Option<PathBuf>,
    /// Make no sound when somebody joins or leaves
    #[arg(long, env = "TURNWISE_NO_CHIMES", value_parser = clap::builder::FalseyValueParser::new())]
    no_chimes: bool,
    #[command(flatten)]
    devices: DeviceArgs,
}

/// What a SOURCE or a SINK means.
enum Place<'a> {
    Nowhere,
    Pipe,
    File(&'a Path),
    /// By a part of its name, or the default one.
    Device(Option<&'a str>),
}

impl<'a> Place<'a> {
    fn of(flag: Option<&'a Path>) -> Self {
        let Some(path) = flag else { return Self::Device(None) };
        let is_audio = has_audio_extension(path);
        // A device's name may hold a slash, as in "Line In/Mic". What has a folder that exists is a file.
        let has_folder = path.is_absolute() || path.parent().is_some_and(Path::is_dir);
        match path.to_str() {
            Some("none") => Self::Nowhere,
            Some("-") => Self::Pipe,
            Some(name) if !is_audio && !path.is_file() && !has_folder => Self::Device(Some(name)),
            _ => Self::File(path),
        }
    }
}

impl Args {
    pub(super) fn open(&self, config: &mut CallConfig) -> anyhow::Result<()> {
        let (input, output) = (Place::of(self.input.as_deref()), Place::of(self.output.as_deref()));
        if let (Place::File(input), Place::File(output)) = (&input, &output) {
            ensure!(
                !same_file(input, output),
                "{output:?} is the input, and would be overwritten; choose another --output"
            );
        }
        ensure!(
            self.devices.input_channel.is_none() || matches!(input, Place::Device(_)),
            "--input-channel is for sound devices; leave it out, or choose a device with --input"
        );
        (config.microphone, config.loudspeaker) = (self.microphone(input)?, self.loudspeaker(output)?);
        Ok(())
    }

    pub(super) fn names_a_place(&self) -> bool {
        self.input.is_some() || self.output.is_some()
    }

    /// Whether standard input or output carries sound.
    pub(super) fn uses_pipe(&self) -> bool {
        [&self.input, &self.output].iter().any(|flag| matches!(Place::of(flag.as_deref()), Place::Pipe))
    }

    /// Files and pipes get the call's sound alone.
    pub(super) fn chimes(&self) -> bool {
        !self.no_chimes && matches!(Place::of(self.output.as_deref()), Place::Device(_))
    }

    /// What the node does to its input. Files and pipes are sent as they are.
    pub(super) fn input(&self) -> Input {
        let [listens, plays] =
            [&self.input, &self.output].map(|flag| matches!(Place::of(flag.as_deref()), Place::Device(_)));
        self.devices.input(listens, plays)
    }

    fn microphone(&self, input: Place) -> anyhow::Result<Option<Microphone>> {
        Ok(match input {
            Place::Nowhere => None,
            Place::Pipe => Some(pipe_microphone(io::stdin())?),
            Place::File(path) => Some(file_microphone(AudioFile::open(path)?)?),
            Place::Device(name) => Some(open_microphone(self.devices.microphone(name))?),
        })
    }

    fn loudspeaker(&self, output: Place) -> anyhow::Result<Option<Box<dyn Loudspeaker>>> {
        Ok(match output {
            Place::Nowhere => None,
            Place::Pipe if io::stdout().is_terminal() => {
                bail!("--output - writes raw sound, which a terminal cannot show; pipe it into a player")
            }
            Place::Pipe => Some(pipe_loudspeaker(io::stdout())?),
            Place::File(path) if has_extension(path, "wav") => Some(wav_loudspeaker(path)?),
            Place::File(path) => {
                bail!("cannot write {path:?}: only WAV files are written; end the name in .wav")
            }
            Place::Device(name) => Some(open_loudspeaker(self.devices.loudspeaker(name))?),
        })
    }
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, FromArgMatches};

    use super::*;

    fn args(flags: &str) -> Args {
        let command = Args::augment_args(clap::Command::new("node").no_binary_name(true));
        Args::from_arg_matches(&command.get_matches_from(flags.split_whitespace())).unwrap()
    }

    fn input(flags: &str) -> Input {
        args(flags).input()
    }

    #[test]
    fn only_a_device_chimes() {
        let flags = ["", "--output headset", "--no-chimes", "--output -", "--output call.wav"];
        assert_eq!(flags.map(|flags| args(flags).chimes()), [true, true, false, false, false]);
    }

    /// Echo, noise and gain.
    fn cleanup(flags: &str) -> [bool; 3] {
        let Input::Microphone(cleanup) = input(flags) else { panic!("{flags} has no clean-up") };
        [cleanup.echo, cleanup.noise, cleanup.gain]
    }

    #[test]
    fn clean_up_is_on_for_devices_only_and_each_kind_has_its_switch() {
        assert_eq!(cleanup("--input headset"), [true; 3]);
        assert_eq!(cleanup("--input Line-In/Mic"), [true; 3]);
        assert_eq!([input("--input src/missing"), input("--input /missing/pipe")], [Input::Line; 2]);
        assert_eq!([input("--input -"), input("--input notice.mp3")], [Input::Line; 2]);
        assert_eq!([input("--music"), input("--music --input song.mp3")], [Input::Music; 2]);
        assert_eq!([cleanup("--no-echo-cancellation"), cleanup("--output none")], [[false, true, true]; 2]);
        assert_eq!(cleanup("--no-noise-suppression"), [true, false, true]);
        assert_eq!(cleanup("--no-gain-control"), [true, true, false]);
    }
}
