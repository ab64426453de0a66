//! Audio files of any usual kind, as 48 kHz mono.

mod chunks;
mod container;
mod downmix;
mod frames;
mod mp4;
mod ogg_opus;
mod part;
mod track;

use std::fs::File;
use std::io::{self, Cursor};
use std::path::{Path, PathBuf};

use proto::audio::{BLOCK_SAMPLES, Block, SAMPLE_RATE, SILENCE};
use symphonia::core::io::MediaSource;

pub use self::ogg_opus::encode_audio;
use self::track::Track;
pub use self::track::panic_is_contained;
use super::resample::Resampler;

/// How the names of the kinds of file that can be read end.
const EXTENSIONS: [&str; 22] = [
    "3gp", "aac", "aif", "aifc", "aiff", "bwf", "flac", "m4a", "m4b", "mka", "mkv", "mov", "mp3", "mp4",
    "oga", "ogg", "opus", "rf64", "wav", "wave", "weba", "webm",
];
/// The way out of most refusals.
const CONVERT: &str = "convert it to PCM WAV, FLAC, MP3, AAC, Vorbis or Opus";
/// The most that is read into memory at once: 115 MB. An [`AudioFile`] has no limit.
const MAX_WHOLE_MINUTES: usize = 10;

/// Why an audio file cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", .path.display())]
pub struct AudioFileError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("{0}; check the path and its permissions")]
    Unreadable(#[from] io::Error),
    #[error("this is not audio of a known kind; {CONVERT}")]
    UnknownKind,
    #[error("{0} files are not read; {CONVERT}")]
    UnreadKind(&'static str),
    #[error("its sound is in a codec that is not read; {CONVERT}")]
    UnknownCodec,
    #[error("there is no audio track in it; choose a file with sound")]
    NoAudioTrack,
    #[error("the audio is damaged ({0}); export it again")]
    Damaged(&'static str),
    #[error("{0} Hz is not a usual sample rate; convert the file to 48000 Hz")]
    Rate(u32),
    #[error("its codec is not read with more than two channels; convert it to mono or stereo, or to FLAC")]
    Surround,
    #[error("the audio lasts more than {MAX_WHOLE_MINUTES} minutes; cut it into shorter files")]
    TooLong,
}

/// Whether a file is named like one of the kinds that can be read.
pub fn has_audio_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// All of a file's sound, which may last ten minutes at most.
pub fn read_audio(path: &Path) -> Result<Vec<f32>, AudioFileError> {
    AudioFile::open(path)?.read_to_end()
}

/// Like [`read_audio`], for a file that is already in memory.
pub fn decode_audio(bytes: &[u8]) -> Result<Vec<f32>, AudioFileError> {
    AudioFile::new(Path::new("audio in memory"), Ok(Cursor::new(bytes.to_vec())))?.read_to_end()
}

/// A WAV, AIFF, FLAC, MP3, AAC, MP4, Ogg or WebM file, read a block at a time in bounded memory.
pub struct AudioFile {
    path: PathBuf,
    track: Track,
    /// With the rate that it takes, which may change where files were joined end to end.
    resampler: Option<(u32, Resampler)>,
    ready: Vec<f32>,
    ended: bool,
}

impl AudioFile {
    /// Opens a file. Its content tells its kind, whatever its name.
    pub fn open(path: &Path) -> Result<Self, AudioFileError> {
        Self::new(
            path,
            if path.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(path) },
        )
    }

    fn new(path: &Path, source: io::Result<impl MediaSource + 'static>) -> Result<Self, AudioFileError> {
        let path = path.to_owned();
        match source.map_err(Cause::from).and_then(|source| Track::open(Box::new(source))) {
            Ok(track) => Ok(Self { path, track, resampler: None, ready: Vec::new(), ended: false }),
            Err(cause) => Err(AudioFileError { path, cause }),
        }
    }

    /// The next 10 ms, or `None` after the end. Silence fills up the last block.
    pub fn next_block(&mut self) -> Result<Option<Block>, AudioFileError> {
        self.fill(BLOCK_SAMPLES)?;
        let count = self.ready.len().min(BLOCK_SAMPLES);
        let mut block = SILENCE;
        block[..count].copy_from_slice(self.ready.drain(..count).as_slice());
        Ok((count > 0).then_some(block))
    }

    /// All the sound that is left, which may last ten minutes at most.
    pub fn read_to_end(&mut self) -> Result<Vec<f32>, AudioFileError> {
        let limit = MAX_WHOLE_MINUTES * 60 * SAMPLE_RATE as usize;
        self.fill(limit + 1)?;
        if self.ready.len() > limit {
            return Err(AudioFileError { path: self.path.clone(), cause: Cause::TooLong });
        }
        Ok(std::mem::take(&mut self.ready))
    }

    /// How many damaged packets, or longer stretches, have been passed over so far.
    pub fn skipped_packets(&self) -> usize {
        self.track.skipped
    }

    /// Decodes until so many samples are ready, or the file ends.
    fn fill(&mut self, samples: usize) -> Result<(), AudioFileError> {
        while self.ready.len() < samples && !self.ended {
            let piece =
                self.track.next().map_err(|cause| AudioFileError { path: self.path.clone(), cause })?;
            let rate = piece.as_ref().map(|piece| piece.rate);
            if rate.is_none() && self.resampler.is_none() {
                tracing::warn!(path = ?self.path, "the audio file holds no sound");
            }
            if let Some((_, outdated)) = self.resampler.take_if(|(takes, _)| Some(*takes) != rate) {
                outdated.finish(&mut self.ready);
            }
            match piece {
                Some(piece) => {
                    let fresh = || (piece.rate, Resampler::new(piece.rate, SAMPLE_RATE));
                    self.resampler.get_or_insert_with(fresh).1.push(&piece.samples, &mut self.ready);
                }
                None => self.ended = true,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
