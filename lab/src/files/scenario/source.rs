//! A scenario as it was written: every key, with its place in the file for errors to point at.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Spanned, Value};

use crate::files::error::{Cause, FileError, shortened};
use crate::files::name;
use crate::files::text::Text;
use crate::files::warning::{Doubt, Warning};
use crate::noise::NoiseKind;

pub(super) type Name = Spanned<String>;
pub(super) type List<T> = Spanned<Vec<T>>;
pub(super) type Optional<T> = Option<Spanned<T>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub(super) sites: List<Name>,
    pub(super) delay_ms: Option<List<List<Spanned<Value>>>>,
    pub(super) matrix: Option<Name>,
    pub(super) round_trip: Optional<bool>,
    pub(super) seed: Option<u64>,
    #[serde(default)]
    pub(super) relays: Vec<Name>,
    #[serde(default)]
    pub(super) without_udp: Vec<Name>,
    pub(super) conversation: Spanned<ConversationKeys>,
    #[serde(default)]
    pub(super) link: Vec<LinkKeys>,
    #[serde(default)]
    pub(super) kill: Vec<KillKeys>,
    #[serde(default)]
    pub(super) noise: Vec<NoiseKeys>,
    #[serde(default)]
    pub(super) echo: Vec<EchoKeys>,
}

impl Keys {
    /// The files and folders that the scenario names.
    pub(super) fn paths(&self) -> impl Iterator<Item = &Name> {
        let talk = self.conversation.get_ref();
        let voices = talk.voices.iter().flat_map(Spanned::get_ref);
        let traces = self.link.iter().flat_map(|rule| &rule.trace);
        let noises = self.noise.iter().flat_map(|rule| &rule.file);
        self.matrix.iter().chain(&talk.meeting).chain(voices).chain(traces).chain(noises)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [conversation] table")]
pub(super) struct ConversationKeys {
    pub(super) voices: Option<List<Name>>,
    pub(super) order: Option<List<Name>>,
    pub(super) repeat: Optional<u32>,
    pub(super) response_ms: Optional<f64>,
    #[serde(default)]
    pub(super) paced: bool,
    pub(super) meeting: Option<Name>,
    pub(super) minutes: Optional<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[link]] table")]
pub(super) struct LinkKeys {
    pub(super) from: Name,
    pub(super) to: Name,
    pub(super) trace: Option<Name>,
    pub(super) trace_start_s: Optional<f64>,
    pub(super) loss_percent: Optional<f64>,
    pub(super) burst: Optional<f64>,
    pub(super) rate_kbps: Optional<f64>,
    pub(super) queue_ms: Optional<f64>,
    pub(super) delay_ms: Optional<f64>,
    pub(super) reorder_percent: Optional<f64>,
    pub(super) reorder_ms: Optional<f64>,
    pub(super) duplicate_percent: Optional<f64>,
    pub(super) from_s: Optional<f64>,
    pub(super) until_s: Optional<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[kill]] table")]
pub(super) struct KillKeys {
    pub(super) at_s: Spanned<f64>,
    pub(super) target: Name,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[noise]] table")]
pub(super) struct NoiseKeys {
    pub(super) site: Name,
    pub(super) file: Option<Name>,
    pub(super) kind: Optional<NoiseKind>,
    pub(super) level_db: Spanned<f64>,
    pub(super) from_s: Optional<f64>,
    pub(super) until_s: Optional<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[echo]] table")]
pub(super) struct EchoKeys {
    pub(super) site: Name,
    pub(super) delay_ms: Spanned<f64>,
    pub(super) gain_db: Spanned<f64>,
    pub(super) reverb_ms: Optional<f64>,
    pub(super) saturation_db: Optional<f64>,
    pub(super) from_s: Optional<f64>,
    pub(super) until_s: Optional<f64>,
}

/// The scenario's file. It checks a value, and names the value's line if it is wrong.
pub(super) struct Source<'a> {
    text: &'a Text,
    folder: &'a Path,
}

impl<'a> Source<'a> {
    pub(super) fn parse(text: &'a Text, folder: &'a Path) -> Result<(Self, Keys), FileError> {
        let keys = toml::from_str(text.as_str()).map_err(|error| {
            let message = shortened(&error.message().replace(" field `", " key `"), 300);
            let line = error.span().map(|span| text.line_of(span.start));
            let is_escape = ["escape", "unicode"].iter().any(|word| message.contains(word));
            text.error(line, if is_escape { Cause::Backslash } else { Cause::Toml(message) })
        })?;
        Ok((Self { text, folder }, keys))
    }

    pub(super) fn error<T>(&self, at: &Spanned<T>, cause: Cause) -> FileError {
        self.text.error(self.text.line_of(at.span().start), cause)
    }

    pub(super) fn warn<T>(&self, at: &Spanned<T>, doubt: Doubt) {
        self.text.warn(self.text.line_of(at.span().start), doubt);
    }

    /// A value's own characters.
    pub(super) fn written<T>(&self, value: &Spanned<T>) -> &str {
        self.text.as_str().get(value.span()).unwrap_or_default()
    }

    pub(super) fn path(&self, name: &Name) -> PathBuf {
        self.folder.join(name.get_ref())
    }

    /// Reads a file that the scenario names. If it is not there, the fault is in the scenario's line.
    /// Its warnings become the scenario's.
    pub(super) fn file<T>(
        &self,
        name: &Name,
        read: impl FnOnce(&Path) -> Result<(T, Vec<Warning>), FileError>,
    ) -> Result<T, FileError> {
        let (content, warnings) = read(&self.path(name)).map_err(|error| {
            if error.is_unreadable() { self.error(name, Cause::Named(error)) } else { error }
        })?;
        self.text.add_warnings(warnings);
        Ok(content)
    }

    /// The sound of a file that the scenario names here, or of one in a folder that it names.
    pub(super) fn audio(&self, name: &Name, path: &Path) -> Result<Vec<f32>, Cause> {
        let mut file = audio::AudioFile::open(path).map_err(Cause::Audio)?;
        let samples = file.read_to_end().map_err(Cause::Audio)?;
        if file.skipped_packets() > 0 {
            self.warn(name, Doubt::DamagedAudio(file_name(path).as_str().into(), file.skipped_packets()));
        }
        Ok(samples)
    }

    pub(super) fn site(&self, sites: &[String], name: &Name) -> Result<usize, FileError> {
        let index = name::find(sites, name.get_ref());
        index.ok_or_else(|| self.error(name, Cause::unknown_site(name.get_ref(), sites)))
    }

    pub(super) fn sites(&self, sites: &[String], names: &[Name]) -> Result<Vec<usize>, FileError> {
        names.iter().map(|name| self.site(sites, name)).collect()
    }

    pub(super) fn number<T: Copy + Into<f64>>(
        &self,
        key: &'static str,
        at: &Spanned<T>,
        range: RangeInclusive<f64>,
    ) -> Result<f64, FileError> {
        let (value, least, most) = ((*at.get_ref()).into(), *range.start(), *range.end());
        if range.contains(&value) {
            Ok(value)
        } else {
            Err(self.error(at, Cause::OutOfRange { key, value, least, most }))
        }
    }

    pub(super) fn optional<T: Copy + Into<f64>>(
        &self,
        key: &'static str,
        at: &Optional<T>,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, FileError> {
        at.as_ref().map(|at| self.number(key, at, range)).transpose()
    }

    /// Refuses a key that would silently do nothing, because the key that it adjusts is not there.
    pub(super) fn needs<T, U>(
        &self,
        (key, at): (&'static str, &Optional<T>),
        (other, given): (&'static str, &Optional<U>),
    ) -> Result<(), FileError> {
        match (at, given) {
            (Some(at), None) => Err(self.error(at, Cause::Without(key, other))),
            _ => Ok(()),
        }
    }
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}
