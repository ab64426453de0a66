//! A WAV file that can be written at any position, and is whole after every write.
//!
//! A recording needs both: a latecomer's track starts hours in, and a killed process finishes nothing.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use proto::audio::{SAMPLE_RATE, to_pcm};

const HEADER_BYTES: u32 = 44;
/// The format counts bytes in 32 bits.
const MOST_SAMPLES: u64 = (u32::MAX - HEADER_BYTES) as u64 / 2;

/// 16-bit 48 kHz mono.
pub struct Wav {
    file: File,
    path: PathBuf,
    samples: u64,
}

impl Wav {
    /// Writes an empty header. The path is for errors.
    pub fn new(file: File, path: PathBuf) -> io::Result<Self> {
        let mut wav = Self { file, path, samples: 0 };
        wav.write_at(0, &[])?;
        Ok(wav)
    }

    /// Writes samples from that position on. What lies between is silence.
    pub fn write_at(&mut self, position: u64, samples: &[f32]) -> io::Result<()> {
        self.try_write_at(position, samples).map_err(|cause| cannot_write(&self.path, cause))
    }

    fn try_write_at(&mut self, position: u64, samples: &[f32]) -> io::Result<()> {
        let end = position + samples.len() as u64;
        if end > MOST_SAMPLES {
            return Err(io::Error::other("a WAV file holds no more than 12 hours"));
        }
        self.samples = self.samples.max(end);
        self.file.seek(SeekFrom::Start(u64::from(HEADER_BYTES) + 2 * position))?;
        self.file.write_all(&pcm_bytes(samples))?;
        self.file.rewind()?;
        self.file.write_all(&header(2 * self.samples as u32))
    }
}

/// Signed 16-bit little-endian samples.
pub(super) fn pcm_bytes(samples: &[f32]) -> Vec<u8> {
    samples.iter().flat_map(|&sample| to_pcm(sample).to_le_bytes()).collect()
}

/// The same error, naming the file.
pub fn cannot_write(path: &Path, cause: io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write {path:?}: {cause}; choose another place"))
}

fn header(data_bytes: u32) -> Vec<u8> {
    let pcm_mono: &[u8] = b"\x10\0\0\0\x01\0\x01\0";
    let two_bytes_of_16_bits: &[u8] = b"\x02\0\x10\0";
    [
        b"RIFF",
        &(HEADER_BYTES - 8 + data_bytes).to_le_bytes()[..],
        b"WAVEfmt ",
        pcm_mono,
        &SAMPLE_RATE.to_le_bytes(),
        &(2 * SAMPLE_RATE).to_le_bytes(),
        two_bytes_of_16_bits,
        b"data",
        &data_bytes.to_le_bytes(),
    ]
    .concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_reader_finds_the_file_whole_after_each_write() {
        let (file, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
        let read = || {
            hound::WavReader::open(&path).unwrap().into_samples().map(Result::unwrap).collect::<Vec<i16>>()
        };
        let mut wav = Wav::new(file, path.to_path_buf()).unwrap();
        assert!(read().is_empty());
        wav.write_at(2, &[0.5, 0.5]).unwrap();
        assert_eq!(read(), [0, 0, 16384, 16384]);
        wav.write_at(1, &[-1.0]).unwrap();
        assert!(wav.write_at(MOST_SAMPLES, &[0.0]).unwrap_err().to_string().contains("12 hours"));
        assert_eq!(read(), [0, -32768, 16384, 16384]);
        assert_eq!(hound::WavReader::open(&path).unwrap().spec().sample_rate, SAMPLE_RATE);
    }
}
