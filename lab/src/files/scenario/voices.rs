//! The recorded speech that a scenario gives its sites.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use proto::Span;
use proto::audio::duration_of;

use super::Voice;
use super::source::{ConversationKeys, Name, Source, file_name};
use crate::files::error::{Cause, FileError, shortened};
use crate::files::warning::Doubt;

/// All the voices are held in memory, at 11.5 MB a minute.
const MAX_SPEECH_MINUTES: usize = 60;
/// A file with one of these extensions must be readable. Another kind may well be a silent video, or in a codec that
/// is not read, and is then passed over.
const MUST_BE_SPEECH: [&str; 6] = ["wav", "flac", "mp3", "ogg", "oga", "opus"];

pub(super) fn voices(
    source: &Source,
    keys: &ConversationKeys,
    sites: usize,
) -> Result<Vec<Voice>, FileError> {
    let Some(folders) = &keys.voices else { return Ok((0..sites).map(Voice::built_in).collect()) };
    let found = folders.get_ref().len();
    if found != sites {
        return Err(source.error(folders, Cause::Ragged { what: "voices".to_owned(), found, sites }));
    }
    let mut library = Library { source, voices: HashMap::new(), speech: Span::ZERO };
    folders
        .get_ref()
        .iter()
        .map(|folder| library.voice(folder).map_err(|cause| source.error(folder, cause)))
        .collect()
}

/// The voices that are loaded so far, so that sites which name one folder share it.
struct Library<'a> {
    source: &'a Source<'a>,
    voices: HashMap<PathBuf, Voice>,
    speech: Span,
}

impl Library<'_> {
    /// A file stands for a folder that holds only it.
    fn voice(&mut self, name: &Name) -> Result<Voice, Cause> {
        let path = self.source.path(name);
        if let Some(voice) = self.voices.get(&path) {
            return Ok(voice.clone());
        }
        let utterances =
            if path.is_file() { vec![self.utterance(name, &path)?] } else { self.folder(name, &path)? };
        Ok(self.voices.entry(path).or_insert(Voice { utterances: utterances.into() }).clone())
    }

    fn folder(&mut self, name: &Name, folder: &Path) -> Result<Vec<Vec<f32>>, Cause> {
        let unreadable = |error| Cause::Named(FileError::new(folder, None, Cause::Unreadable(error)));
        let (files, others): (Vec<_>, Vec<_>) = visible_files(folder)
            .map_err(unreadable)?
            .into_iter()
            .partition(|file| audio::has_audio_extension(file));
        if !others.is_empty() {
            let names = Vec::from_iter(others.iter().map(|file| file_name(file)));
            self.source.warn(name, Doubt::NotAudio(shortened(&names.join(", "), 500)));
        }
        let (mut utterances, mut failure) = (Vec::new(), None);
        for file in &files {
            let extension = file.extension().unwrap_or_default();
            let must_be_read = MUST_BE_SPEECH.iter().any(|known| extension.eq_ignore_ascii_case(known));
            match self.utterance(name, file) {
                Ok(samples) => utterances.push(samples),
                Err(cause) if must_be_read => return Err(cause),
                Err(cause) => self.source.warn(name, Doubt::PassedOver(failure.insert(cause).to_string())),
            }
        }
        if utterances.is_empty() { Err(failure.unwrap_or_else(|| no_speech(folder))) } else { Ok(utterances) }
    }

    fn utterance(&mut self, name: &Name, file: &Path) -> Result<Vec<f32>, Cause> {
        let samples = self.source.audio(name, file)?;
        let speech = self.speech + duration_of(samples.len());
        if speech > Span::secs(60 * MAX_SPEECH_MINUTES as i64) {
            let cause = Cause::TooMany { limit: MAX_SPEECH_MINUTES, what: "minutes of recorded speech" };
            return Err(Cause::Named(FileError::new(file, None, cause)));
        }
        self.speech = speech;
        if samples.is_empty() { Err(no_speech(file)) } else { Ok(samples) }
    }
}

fn no_speech(path: &Path) -> Cause {
    Cause::NoSpeech(file_name(path).as_str().into())
}

/// In name order.
pub(super) fn visible_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    // macOS leaves a "._00.wav" beside each file that it copies.
    files.retain(|file| !file_name(file).starts_with('.'));
    files.sort();
    Ok(files)
}
