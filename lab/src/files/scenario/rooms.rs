//! The rooms that a scenario's sites sit in: its `[[noise]]` and `[[echo]]` rules.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use proto::Span;
use proto::audio::{duration_of, level_db};

use super::faults::during;
use super::source::{EchoKeys, Keys, Name, NoiseKeys, Source};
use crate::files::error::{Cause, FileError};
use crate::noise::NoiseKind;

/// All the recordings are held in memory, at 11.5 MB a minute.
const MAX_NOISE_MINUTES: usize = 60;
const DEFAULT_REVERB_MS: f64 = 300.0;

/// What a site's microphone hears besides its talker. The default is silence.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Room {
    /// Its noises, which add up.
    pub noises: Vec<Noise>,
    /// Its ways from the loudspeaker to the microphone, which add up too.
    pub echoes: Vec<Echo>,
}

/// A sound that repeats.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Noise {
    /// 48 kHz mono, and not empty.
    pub samples: Arc<[f32]>,
    /// What they are multiplied by.
    pub gain: f32,
    /// When it is heard.
    pub during: Range<Span>,
}

impl fmt::Debug for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Noise of {} during {:?}", duration_of(self.samples.len()), self.during)
    }
}

/// A way from a loudspeaker to the microphone beside it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Echo {
    /// How long the direct sound takes.
    pub delay: Span,
    /// The echo's level over the loudspeaker's, reverberation included.
    pub gain_db: f32,
    /// How long the reverberation takes to fall by 60 dB.
    pub reverberation: Span,
    /// The level at which the loudspeaker saturates, if it distorts.
    pub saturation_db: Option<f32>,
    /// When it is heard.
    pub during: Range<Span>,
}

pub(super) fn rooms(source: &Source, keys: &Keys, sites: &[String]) -> Result<Vec<Room>, FileError> {
    let (mut rooms, mut recordings) = (vec![Room::default(); sites.len()], HashMap::new());
    let matching = |name: &Name| match name.get_ref().as_str() {
        "*" => Ok(0..sites.len()),
        _ => source.site(sites, name).map(|site| site..site + 1),
    };
    for rule in &keys.noise {
        let (sites, noise) = (matching(&rule.site)?, noise(source, rule, &mut recordings)?);
        rooms[sites].iter_mut().for_each(|room| room.noises.push(noise.clone()));
    }
    for rule in &keys.echo {
        let (sites, echo) = (matching(&rule.site)?, echo(source, rule)?);
        rooms[sites].iter_mut().for_each(|room| room.echoes.push(echo.clone()));
    }
    Ok(rooms)
}

fn noise<'a>(
    source: &Source,
    keys: &'a NoiseKeys,
    recordings: &mut HashMap<&'a Name, Arc<[f32]>>,
) -> Result<Noise, FileError> {
    let samples = match (&keys.file, &keys.kind) {
        (Some(_), Some(kind)) => return Err(source.error(kind, Cause::Both("file", "kind"))),
        (None, None) => return Err(source.error(&keys.site, Cause::NoNoise)),
        (None, Some(kind)) => NoiseKind::samples(*kind.get_ref()),
        (Some(file), None) if recordings.contains_key(file) => recordings[file].clone(),
        (Some(file), None) => {
            let held = recordings.values().map(|samples| samples.len()).sum();
            let samples = recording(source, file, held).map_err(|cause| source.error(file, cause))?;
            recordings.entry(file).or_insert(samples).clone()
        }
    };
    let wanted_db = source.number("level_db", &keys.level_db, -100.0..=0.0)? as f32;
    let gain = 10f32.powf((wanted_db - level_db(&samples)) / 20.0);
    Ok(Noise { samples, gain, during: during(source, &keys.from_s, &keys.until_s)? })
}

fn recording(source: &Source, file: &Name, held: usize) -> Result<Arc<[f32]>, Cause> {
    let samples = source.audio(file, &source.path(file))?;
    if duration_of(held + samples.len()) > Span::secs(60 * MAX_NOISE_MINUTES as i64) {
        return Err(Cause::TooMany { limit: MAX_NOISE_MINUTES, what: "minutes of recorded noise" });
    }
    if level_db(&samples) <= level_db(&[]) { Err(Cause::SilentNoise) } else { Ok(samples.into()) }
}

fn echo(source: &Source, keys: &EchoKeys) -> Result<Echo, FileError> {
    let reverb_ms = source.optional("reverb_ms", &keys.reverb_ms, 0.0..=2000.0)?.unwrap_or(DEFAULT_REVERB_MS);
    Ok(Echo {
        delay: Span::from_ms(source.number("delay_ms", &keys.delay_ms, 1.0..=5000.0)?),
        gain_db: source.number("gain_db", &keys.gain_db, -80.0..=20.0)? as f32,
        reverberation: Span::from_ms(reverb_ms),
        saturation_db: source
            .optional("saturation_db", &keys.saturation_db, -40.0..=0.0)?
            .map(|db| db as f32),
        during: during(source, &keys.from_s, &keys.until_s)?,
    })
}
