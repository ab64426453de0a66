//! Items that have moved to another crate, used by their released paths and with their released shapes.
//!
//! cargo-semver-checks cannot follow them there, so `scripts/released api` excuses the names in the list below.

use std::fmt::{Debug, Display};
use std::io;
use std::path::Path;
use std::time::Instant;

use node::runtime::{
    AUDIO_EXTENSIONS, AudioFile, AudioFileError, DeviceEntry, DeviceError, Direction, Feed, Loudspeaker,
    Microphone, decode_audio, encode_audio, file_microphone, list_devices, panic_is_contained,
    pipe_loudspeaker, pipe_microphone, read_audio, wav_loudspeaker,
};
use proto::Bitrate;
use proto::audio::{Block, SILENCE};

type Samples = Result<Vec<f32>, AudioFileError>;
type Output = io::Result<Box<dyn Loudspeaker>>;

const _: [&str; 6] = AUDIO_EXTENSIONS;
const _: fn(&Path) -> Result<AudioFile, AudioFileError> = AudioFile::open;
const _: fn(&mut AudioFile) -> Result<Option<Block>, AudioFileError> = AudioFile::next_block;
const _: fn(&Path) -> Samples = read_audio;
const _: fn(&[u8]) -> Samples = decode_audio;
const _: fn(&[i16], Bitrate) -> Vec<u8> = encode_audio;
const _: fn() -> bool = panic_is_contained;
const _: fn(Direction) -> Result<Vec<DeviceEntry>, DeviceError> = list_devices;
const _: fn(AudioFile) -> io::Result<Microphone> = file_microphone;
const _: fn(io::Stdin) -> io::Result<Microphone> = pipe_microphone;
const _: fn(io::Stdout) -> Output = pipe_loudspeaker;
const _: fn(&Path) -> Output = wav_loudspeaker;
const _: fn(&Feed, Instant, &Block) -> bool = Feed::send;

/// With only the methods that the release required.
struct Deaf;

impl Loudspeaker for Deaf {
    fn due(&mut self, now: Instant) -> Instant {
        now
    }

    fn play(&mut self, _: &Block) -> io::Result<()> {
        Ok(())
    }
}

fn shown(value: impl Debug + Display + Send + Sync) -> String {
    value.to_string()
}

#[test]
fn moved_types_are_built_and_matched_as_they_were() {
    let (feed, _microphone): (Feed, Microphone) = Microphone::channel();
    assert!(feed.send(Instant::now(), &SILENCE));
    assert!(Deaf.admitted().and(Deaf.finish()).is_ok());

    let entry = DeviceEntry { id: "hw:0".into(), name: "Card".into(), is_default: true, format: None };
    let direction = match Direction::Input {
        direction @ (Direction::Input | Direction::Output) => direction,
    };
    for error in [
        DeviceError::Unknown(direction, entry.name.clone(), Vec::new()),
        DeviceError::Ambiguous(direction, entry.name.clone(), Vec::new()),
        DeviceError::Unusable(direction, entry.name.clone(), entry.clone().id),
    ] {
        assert!(shown(error).contains("Card"));
    }
    assert_ne!(shown(DeviceError::NotBuilt), shown(DeviceError::Thread(io::ErrorKind::Other.into())));
}
