//! What Symphonia does not tell of an MP4 file (ISO/IEC 14496-12): where it ends, and its encoder's delay.

use std::io::{self, Seek, SeekFrom};

use symphonia::core::io::{MediaSource, ReadBytes};

use super::container::{Stream, peek, read, skip};

/// The index of some days of sound.
const MAX_INDEX_BYTES: u64 = 64 << 20;
/// In seconds. An edit that starts later is a cut, and not an encoder's delay.
const MAX_PRIMING: f64 = 1.0;

/// What a track's edit list leaves out at its start.
pub(super) struct Edit {
    pub(super) track: u32,
    pub(super) seconds: f64,
}

/// The end of the file that begins here and its edits, as far as they are known. The stream stays where it is.
pub(super) fn survey(stream: &mut Stream) -> io::Result<(Option<u64>, Vec<Edit>)> {
    let (start, mut index) = (stream.pos(), Vec::new());
    let Some(mut end) = stream.byte_len().filter(|_| stream.is_seekable()) else {
        return Ok((None, Vec::new()));
    };
    let mut is_cut_off = false;
    while let Some((name, length)) = header(&peek(stream, 16)?).filter(|_| !is_cut_off && stream.pos() < end)
    {
        match &name {
            _ if length > end - stream.pos() => is_cut_off = true,
            b"ftyp" if stream.pos() > start => end = stream.pos(),
            b"moov" if length <= MAX_INDEX_BYTES => index = read(stream, length as usize)?,
            _ => skip(stream, length)?,
        }
    }
    stream.seek(SeekFrom::Start(start))?;
    let tracks = boxes(&index, b"moov").flat_map(|movie| boxes(movie, b"trak"));
    // Symphonia plays what there is of a file that was cut off, but only if it cannot seek.
    Ok(((!is_cut_off || index.is_empty()).then_some(end), tracks.filter_map(first_edit).collect()))
}

fn first_edit(track: &[u8]) -> Option<Edit> {
    // Each field that is wanted follows two others, which have 64 bits in version 1 of its box.
    let field = |path: &[&'static [u8; 4]]| {
        let body = path.iter().try_fold(track, |outer, name| boxes(outer, name).next())?;
        let offset = *[12, 20].get(usize::from(*body.first()?))?;
        Some(u32::from_be_bytes(*body.get(offset..)?.first_chunk()?))
    };
    let (ticks, rate) = (field(&[b"edts", b"elst"])?, field(&[b"mdia", b"mdhd"])?);
    let seconds = Some(f64::from(ticks) / f64::from(rate)).filter(|&seconds| seconds < MAX_PRIMING)?;
    Some(Edit { track: field(&[b"tkhd"])?, seconds })
}

/// The bodies of the boxes of one name.
fn boxes<'a>(mut bytes: &'a [u8], wanted: &'static [u8; 4]) -> impl Iterator<Item = &'a [u8]> {
    let all = std::iter::from_fn(move || {
        let (name, length) = header(bytes)?;
        let (whole, rest) = bytes.split_at_checked(length.try_into().ok()?)?;
        bytes = rest;
        Some((name, &whole[8..]))
    });
    all.filter_map(move |(name, body)| (&name == wanted).then_some(body))
}

/// A box's name, and its length with this header.
fn header(bytes: &[u8]) -> Option<([u8; 4], u64)> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (name, rest) = rest.split_first_chunk()?;
    let length = match u32::from_be_bytes(*length) {
        1 => u64::from_be_bytes(*rest.first_chunk()?),
        length => length.into(),
    };
    (length >= 8).then_some((*name, length))
}
