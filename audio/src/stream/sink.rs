//! Files and pipes as loudspeakers. They take a block every 10 ms by the system's clock.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use proto::audio::{BLOCK_SAMPLES, Block};

use super::pacing::Ticker;
use crate::Loudspeaker;
use crate::owner_only;
use crate::wav::{Wav, cannot_write, pcm_bytes};
use crate::writer::BackgroundWriter;

/// A second: the most that is played at once after a stall. A reader further behind wants no more stale sound.
const PIPE_BLOCKS: usize = 100;
/// Ten seconds of a busy disk.
const FILE_BLOCKS: usize = 1000;

/// Writes raw signed 16-bit little-endian 48 kHz mono.
pub fn pipe_loudspeaker(mut pipe: impl Write + Send + 'static) -> io::Result<Box<dyn Loudspeaker>> {
    let writer = BackgroundWriter::<Block>::start("output", PIPE_BLOCKS, move |blocks| {
        let written = blocks
            .iter()
            .try_for_each(|block| pipe.write_all(&pcm_bytes(&block)).and_then(|()| pipe.flush()));
        written.map_err(|cause| {
            io::Error::other(format!("cannot write the output: {cause}; check the program that reads it"))
        })
    })?;
    // A reader that has stopped would keep the node from ever leaving.
    Ok(Box::new(Sink { writer: Some(writer), ..Sink::default() }))
}

/// Gives each block to `play`, on a thread of its own. Blocks are left out while that is a second behind.
pub fn callback_loudspeaker(play: impl FnMut(Block) + Send + 'static) -> io::Result<Box<dyn Loudspeaker>> {
    let writer = BackgroundWriter::<Block>::start("output", PIPE_BLOCKS, move |blocks| {
        blocks.iter().for_each(play);
        Ok(())
    })?;
    Ok(Box::new(Sink { writer: Some(writer), ..Sink::default() }))
}

/// Writes a WAV file, which only its owner can read, and which stays whole however the process ends.
///
/// It starts when the node is let in. Any file of that name is then kept as `NAME.earlier-1.wav`, or the next number.
pub fn wav_loudspeaker(path: &Path) -> io::Result<Box<dyn Loudspeaker>> {
    // Both the file and its folder must take a write, since any file that is there will be renamed.
    let path = &path.canonicalize().unwrap_or_else(|_| path.into());
    let can_create = |path: &Path| File::create_new(path).and_then(|_| fs::remove_file(path));
    let trial = match can_create(path) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => File::options()
            .append(true)
            .open(path)
            .and_then(|_| name_to_keep(path).map_or(Ok(()), |name| can_create(&name))),
        outcome => outcome,
    };
    trial.map_err(|cause| cannot_write(path, cause))?;
    Ok(Box::new(Sink { unopened: Some(path.into()), waits_at_end: true, ..Sink::default() }))
}

fn wav_writer(path: PathBuf) -> io::Result<BackgroundWriter<Block>> {
    BackgroundWriter::<Block>::start("output", FILE_BLOCKS, move |blocks| {
        let set_aside = |name| {
            fs::rename(&path, &name).inspect(|()| tracing::info!(file = ?name, "kept the earlier output"))
        };
        let file = name_to_keep(&path).map_or(Ok(()), set_aside).and_then(|()| owner_only::create(&path));
        let mut wav = Wav::new(file.map_err(|cause| cannot_write(&path, cause))?, path)?;
        (0..).step_by(BLOCK_SAMPLES).zip(blocks).try_for_each(|(at, block)| wav.write_at(at, &block))
    })
}

/// A free name for the file at this path, if it has anything in it. Running a command again must lose nothing.
fn name_to_keep(path: &Path) -> Option<PathBuf> {
    path.metadata().ok().filter(|there| there.is_file() && there.len() > 0)?;
    let extension = path.extension().unwrap_or("wav".as_ref()).display();
    (1_u64..)
        .map(|number| path.with_extension(format!("earlier-{number}.{extension}")))
        .find(|name| !name.exists())
}

/// A loudspeaker that only keeps time.
pub fn null_loudspeaker() -> Box<dyn Loudspeaker> {
    Box::<Sink>::default()
}

#[derive(Default)]
struct Sink {
    ticker: Ticker,
    writer: Option<BackgroundWriter<Block>>,
    unopened: Option<PathBuf>,
    waits_at_end: bool,
}

impl Loudspeaker for Sink {
    fn due(&mut self, now: Instant) -> Instant {
        self.ticker.due(now)
    }

    fn play(&mut self, block: &Block) -> io::Result<()> {
        self.ticker.advance();
        self.writer.as_mut().map_or(Ok(()), |writer| writer.push(*block))
    }

    fn admitted(&mut self) -> io::Result<()> {
        if let Some(path) = self.unopened.take() {
            self.writer = Some(wav_writer(path)?);
        }
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        self.writer.take().filter(|_| self.waits_at_end).map_or(Ok(()), BackgroundWriter::finish)
    }
}
