//! A scenario's `[conversation]`: the voices, and who speaks when.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use proto::Span;
use proto::audio::duration_of;

use super::source::{ConversationKeys, Keys, List, Name, Source};
use super::{MAX_HOURS, MAX_SECONDS, PACED_GAP, Script, Voice};
use crate::files::Meeting;
use crate::files::error::{Cause, FileError};

/// The time that a person takes to answer, as the lab assumes it unless told.
const DEFAULT_RESPONSE_MS: f64 = 750.0;
const MAX_TURNS: usize = 100_000;
/// All the voices are held in memory, at 11.5 MB a minute.
const MAX_SPEECH_MINUTES: usize = 60;
const TOO_LONG: Cause = Cause::TooMany { limit: MAX_HOURS, what: "hours of conversation" };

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
    let mut library = Library::default();
    let voice = |folder| library.voice(&source.path(folder)).map_err(|cause| source.error(folder, cause));
    folders.get_ref().iter().map(voice).collect()
}

/// The voices that are loaded so far, so that sites which name one folder share it.
#[derive(Default)]
struct Library {
    voices: HashMap<PathBuf, Voice>,
    speech: Span,
}

impl Library {
    fn voice(&mut self, folder: &Path) -> Result<Voice, Cause> {
        if let Some(voice) = self.voices.get(folder) {
            return Ok(voice.clone());
        }
        let unreadable = |error| Cause::Named(FileError::new(folder, None, Cause::Unreadable(error)));
        let files = audio_files(folder).map_err(unreadable)?;
        if files.is_empty() {
            return Err(no_speech(folder));
        }
        let voice =
            Voice { utterances: files.iter().map(|file| self.utterance(file)).collect::<Result<_, _>>()? };
        self.voices.insert(folder.to_owned(), voice.clone());
        Ok(voice)
    }

    fn utterance(&mut self, file: &Path) -> Result<Vec<f32>, Cause> {
        let samples = audio::read_audio(file).map_err(Cause::Audio)?;
        self.speech += duration_of(samples.len());
        if self.speech > Span::secs(60 * MAX_SPEECH_MINUTES as i64) {
            return Err(Cause::TooMany { limit: MAX_SPEECH_MINUTES, what: "minutes of recorded speech" });
        }
        if samples.is_empty() { Err(no_speech(file)) } else { Ok(samples) }
    }
}

fn no_speech(path: &Path) -> Cause {
    Cause::NoSpeech((*path.file_name().unwrap_or(path.as_os_str()).to_string_lossy()).into())
}

/// In name order. A file stands for a folder that holds only it.
fn audio_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    if folder.is_file() {
        return Ok(vec![folder.to_owned()]);
    }
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| {
        // macOS leaves a "._00.wav" beside each file that it copies.
        let is_hidden = file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let extension = file.extension().unwrap_or_default();
        !is_hidden && audio::AUDIO_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
    });
    files.sort();
    Ok(files)
}

pub(super) fn script(
    source: &Source,
    keys: &Keys,
    sites: &[String],
    voices: &[Voice],
) -> Result<Script, FileError> {
    let talk = keys.conversation.get_ref();
    source.needs(("minutes", &talk.minutes), ("meeting", &talk.meeting))?;
    source.needs(("repeat", &talk.repeat), ("order", &talk.order))?;
    let script = match (&talk.order, &talk.meeting) {
        (Some(order), None) => turns(source, talk, order, sites, voices)?,
        (None, Some(file)) => Script::Meeting(meeting(source, talk, file, sites.len())?),
        (Some(_), Some(file)) => return Err(source.error(file, Cause::Both("order", "meeting"))),
        (None, None) => return Err(source.error(&keys.conversation, Cause::Neither("order", "meeting"))),
    };
    for relay in &keys.relays {
        let site = source.site(sites, relay)?;
        let speaks = match &script {
            Script::Turns { order, .. } => order.contains(&site),
            Script::Meeting(meeting) => site < meeting.speakers.len(),
        };
        if speaks {
            return Err(source.error(relay, Cause::RelaySpeaks(sites[site].as_str().into())));
        }
    }
    Ok(script)
}

fn turns(
    source: &Source,
    talk: &ConversationKeys,
    names: &List<Name>,
    sites: &[String],
    voices: &[Voice],
) -> Result<Script, FileError> {
    let round = source.sites(sites, names.get_ref())?;
    let repeat = source.optional("repeat", &talk.repeat, 1.0..=MAX_TURNS as f64)?.unwrap_or(1.0) as usize;
    let response_ms = source.optional("response_ms", &talk.response_ms, 0.0..=60_000.0)?;
    let response = Span::from_ms(response_ms.unwrap_or(DEFAULT_RESPONSE_MS));
    let order = match round.len().saturating_mul(repeat) {
        0 => return Err(source.error(names, Cause::EmptyOrder)),
        1..=MAX_TURNS => round.repeat(repeat),
        _ => return Err(source.error(names, Cause::TooMany { limit: MAX_TURNS, what: "turns" })),
    };
    let gaps = (if talk.paced { PACED_GAP } else { response }) * order.len() as i64;
    let speech = voices.iter().enumerate().flat_map(|(site, voice)| {
        let turns = order.iter().filter(|&&speaker| speaker == site).count();
        voice.utterances.iter().cycle().take(turns).map(|utterance| duration_of(utterance.len()))
    });
    if (gaps + speech.sum::<Span>()).as_secs() > MAX_SECONDS {
        return Err(source.error(names, TOO_LONG));
    }
    Ok(Script::Turns { order, response, paced: talk.paced })
}

fn meeting(
    source: &Source,
    talk: &ConversationKeys,
    file: &Name,
    sites: usize,
) -> Result<Meeting, FileError> {
    let minutes = source.optional("minutes", &talk.minutes, 0.01..=MAX_SECONDS / 60.0)?;
    let whole = source.file(file, Meeting::read)?;
    if let Some(left_out) = whole.speakers.get(sites) {
        let (speakers, left_out) = (whole.speakers.len(), left_out.as_str().into());
        return Err(source.error(file, Cause::TooManySpeakers { speakers, sites, left_out }));
    }
    let meeting = whole.opening(Span::from_secs(60.0 * minutes.unwrap_or(f64::INFINITY)));
    if meeting.turns.iter().any(|turn| (turn.start + turn.length).as_secs() > MAX_SECONDS) {
        return Err(source.error(file, TOO_LONG));
    }
    Ok(meeting)
}
