//! The chat as a text file: a line for each message, with its time in the recording.

use std::io::{self, Write};
use std::path::Path;

use audio::BackgroundWriter;
use audio::wav::cannot_write;
use proto::Span;

use super::BestEffortWriter;
use super::folder::Folder;
use crate::ChatMessage;

/// More than a full room writes at once.
const QUEUED: usize = 2000;

pub(crate) struct ChatLog(BestEffortWriter<String>);

impl ChatLog {
    /// The file is made at the first message, and numbered as the call's sound is.
    pub(crate) fn start(path: &Path) -> io::Result<Self> {
        let folder = Folder::open(path, "wav")?.with_extension("txt");
        let writer = BackgroundWriter::<String>::start("chat", QUEUED, move |lines| {
            let Ok(first) = lines.recv() else { return Ok(()) };
            let (mut file, path) = folder.create("chat".into())?;
            let written =
                std::iter::once(first).chain(lines).try_for_each(|line| file.write_all(line.as_bytes()));
            written.map_err(|cause| cannot_write(&path, cause))
        })?;
        Ok(Self(BestEffortWriter::new(writer)))
    }

    pub(crate) fn write(&mut self, at: Span, ChatMessage { name, text, .. }: &ChatMessage) {
        let seconds = at.as_secs() as u64;
        self.0.push(format!(
            "[{}:{:02}:{:02}] {name}: {text}\n",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        ));
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        self.0.finish()
    }
}
