//! A WAV file that can be written at any position, and is whole after every write.
//!
//! A recording needs both: a latecomer's track starts hours in, and a killed process finishes nothing.
//!
//! WAV counts bytes in 32 bits, which hold 12 hours. A longer file becomes RF64 (EBU Tech 3306), whose sizes take the
//! place that a `JUNK` chunk has kept for them.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use proto::audio::{SAMPLE_RATE, to_pcm};

const HEADER_BYTES: u64 = 80;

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
        self.samples = self.samples.max(position + samples.len() as u64);
        self.file.seek(SeekFrom::Start(HEADER_BYTES + 2 * position))?;
        self.file.write_all(&pcm_bytes(samples))?;
        self.file.rewind()?;
        self.file.write_all(&header(self.samples))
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

fn header(samples: u64) -> Vec<u8> {
    let (file_bytes, data_bytes) = (HEADER_BYTES - 8 + 2 * samples, 2 * samples);
    let (format, sizes_chunk, long_sizes, short_sizes) = match u32::try_from(file_bytes) {
        Ok(file_bytes) => (b"RIFF", b"JUNK", [0; 3], [file_bytes, data_bytes as u32]),
        Err(_) => (b"RF64", b"ds64", [file_bytes, data_bytes, samples], [u32::MAX; 2]),
    };
    let (sizes_chunk_bytes, no_table) = (28_u32.to_le_bytes(), [0; 4]);
    let pcm_mono: &[u8] = b"\x10\0\0\0\x01\0\x01\0";
    let two_bytes_of_16_bits: &[u8] = b"\x02\0\x10\0";
    [
        format,
        &short_sizes[0].to_le_bytes()[..],
        b"WAVE",
        sizes_chunk,
        &sizes_chunk_bytes,
        long_sizes.map(u64::to_le_bytes).as_flattened(),
        &no_table,
        b"fmt ",
        pcm_mono,
        &SAMPLE_RATE.to_le_bytes(),
        &(2 * SAMPLE_RATE).to_le_bytes(),
        two_bytes_of_16_bits,
        b"data",
        &short_sizes[1].to_le_bytes(),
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
        assert_eq!(read(), [0, -32768, 16384, 16384]);
        assert_eq!(hound::WavReader::open(&path).unwrap().spec().sample_rate, SAMPLE_RATE);
    }

    /// The silence is a hole in the file, and takes no space.
    #[cfg(unix)]
    #[test]
    fn past_twelve_hours_the_file_becomes_rf64_and_keeps_its_start() {
        let (file, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
        let (mut wav, day) =
            (Wav::new(file, path.to_path_buf()).unwrap(), 24 * 3600 * u64::from(SAMPLE_RATE));
        wav.write_at(0, &[0.5; 960]).unwrap();
        wav.write_at(day - 1, &[0.5]).unwrap();
        let mut head = [0; 44];
        io::Read::read_exact(&mut File::open(&path).unwrap(), &mut head).unwrap();
        let sizes = [path.metadata().unwrap().len() - 8, 2 * day, day].map(u64::to_le_bytes);
        assert_eq!(
            (&head[..4], &head[12..16], &head[20..]),
            (&b"RF64"[..], &b"ds64"[..], sizes.as_flattened())
        );
        assert_eq!(crate::AudioFile::open(&path).unwrap().next_block().unwrap(), Some([0.5; 480]));
    }
}
