//! Audio files. Their content tells their kind, so the input is the file.

#![no_main]

use std::panic;

use audio::AudioFile;
use libfuzzer_sys::fuzz_target;

/// Half a second. A few bytes of FLAC can hold minutes of silence.
const BLOCKS: usize = 50;
const OGG_HEADER_BYTES: usize = 27;
const OGG_POLYNOMIAL: u32 = 0x04c1_1db7;

fuzz_target!(init: let_panics_unwind(), |input: &[u8]| {
    let (file, mut bytes) = (tempfile::NamedTempFile::new().unwrap(), input.to_vec());
    mend_ogg_pages(&mut bytes);
    std::fs::write(&file, bytes).unwrap();
    let Ok(mut audio) = AudioFile::open(file.path()) else { return };
    for block in std::iter::from_fn(|| audio.next_block().ok().flatten()).take(BLOCKS) {
        assert!(block.iter().all(|sample| sample.is_finite()));
    }
});

/// The reader turns Symphonia's panics into refusals, but the fuzzer's own hook would abort before it could.
/// A panic that gets out of the reader is still a find.
fn let_panics_unwind() {
    panic::set_hook(Box::new(|panic| {
        if !panic.location().is_some_and(|place| place.file().contains("symphonia")) {
            eprintln!("{panic}");
        }
    }));
}

/// Gives each page its checksum (RFC 3533, section 6), or no change would get as far as a decoder.
fn mend_ogg_pages(mut bytes: &mut [u8]) {
    while let Some(length) = page_length(bytes) {
        let (page, rest) = bytes.split_at_mut(length);
        page[22..26].fill(0);
        let shift = |crc: u32, _| (crc << 1) ^ ((crc >> 31) * OGG_POLYNOMIAL);
        let crc = page.iter().fold(0u32, |crc, &byte| (0..8).fold(crc ^ (u32::from(byte) << 24), shift));
        page[22..26].copy_from_slice(&crc.to_le_bytes());
        bytes = rest;
    }
}

/// The length of the Ogg page that these bytes begin with, if all of it is there.
fn page_length(bytes: &[u8]) -> Option<usize> {
    let (header, rest) = bytes.split_first_chunk::<OGG_HEADER_BYTES>()?;
    let segments = rest.get(..usize::from(header[OGG_HEADER_BYTES - 1]))?;
    let body: usize = segments.iter().map(|&length| usize::from(length)).sum();
    let length = OGG_HEADER_BYTES + segments.len() + body;
    (header.starts_with(b"OggS") && length <= bytes.len()).then_some(length)
}
