//! The recordings in a folder, and the excerpts that listeners hear of them.

use std::collections::BTreeMap;
use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use audio::{AudioFile, AudioFileError};
use data_encoding::HEXLOWER;
use proto::Span;
use proto::audio::{level_db, samples_in, to_pcm};
use ring::digest::{Context, SHA256};

use super::error::{Error, Refusal};
use super::vote::Clip;
use crate::outcome::{RECORDING_SUFFIX, write_wav};
use crate::study::{EarlierRuns, RunManifest};

/// Runs are looked for so many folders down, which finds those of several studies side by side.
const DEPTH: usize = 2;
/// An excerpt starts at the first block above this level.
const AUDIBLE_DB: f32 = -60.0;
/// Sound cards and wireless headphones swallow the first moment.
const LEAD_IN: Span = Span::ms(300);

#[derive(Clone, Debug)]
pub(crate) struct Recording {
    pub(super) clip: Clip,
    /// Its scenario's.
    fingerprint: String,
    /// Whether the call goes on after its excerpt.
    pub(super) is_cut_short: bool,
    path: PathBuf,
    /// Of its excerpt.
    hash: String,
    /// In samples. Silence fills it up to the longest of its group, so that no length gives a run away.
    length: usize,
}

/// 64 bits of SHA-256, in hex.
pub(super) fn hash(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut context = Context::new(&SHA256);
    parts.into_iter().for_each(|part| context.update(part.as_ref()));
    HEXLOWER.encode(&context.finish().as_ref()[..8])
}

impl Recording {
    /// Recordings of one scenario and site hold the same words, and can be compared.
    pub(super) fn group(&self) -> (String, String, String) {
        (self.clip.choices.get("scenario").to_owned(), self.fingerprint.clone(), self.clip.site.clone())
    }

    /// Its excerpt as a WAV file, since another codec would add damage of its own.
    pub(crate) fn wav(&self) -> Result<Vec<u8>, Refusal> {
        let samples = AudioFile::open(&self.path)
            .and_then(|mut file| excerpt(&mut file, self.length))
            .ok()
            .filter(|samples| hash_of(samples) == self.hash);
        let mut samples = [vec![0; samples_in(LEAD_IN)], samples.ok_or(Refusal::Changed)?].concat();
        samples.resize(samples_in(LEAD_IN) + self.length, 0);
        let mut file = Cursor::new(Vec::new());
        write_wav(&mut file, &samples).expect("memory takes any sound");
        Ok(file.into_inner())
    }
}

fn hash_of(samples: &[i16]) -> String {
    hash([samples.iter().flat_map(|sample| sample.to_le_bytes()).collect::<Vec<u8>>()])
}

/// So many samples from a recording's first sound.
fn excerpt(file: &mut AudioFile, length: usize) -> Result<Vec<i16>, AudioFileError> {
    let mut samples = Vec::new();
    while samples.len() < length
        && let Some(block) = file.next_block()?
    {
        if !samples.is_empty() || level_db(&block) > AUDIBLE_DB {
            samples.extend(block.map(to_pcm));
        }
    }
    Ok(samples)
}

/// Whether anything audible is left in the file.
fn has_more_sound(file: &mut AudioFile) -> Result<bool, AudioFileError> {
    while let Some(block) = file.next_block()? {
        if level_db(&block) > AUDIBLE_DB {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Every recording with some sound in it, in the order of their takes. Copies of a run count once.
pub(super) fn find(folder: &Path, length: Span) -> Result<Vec<Recording>, Error> {
    let mut recordings = search(folder, DEPTH, samples_in(length))?;
    let identity = |one: &Recording| (one.clip.take.clone(), one.clip.site.clone());
    recordings.sort_by_key(identity);
    recordings.dedup_by_key(|one| identity(one));

    let mut longest = BTreeMap::new();
    for one in &recordings {
        longest.entry(one.group()).and_modify(|most| *most = one.length.max(*most)).or_insert(one.length);
    }
    recordings.iter_mut().for_each(|one| one.length = longest[&one.group()]);
    if recordings.is_empty() { Err(Error::NoRecordings(folder.to_owned())) } else { Ok(recordings) }
}

fn search(folder: &Path, depth: usize, length: usize) -> Result<Vec<Recording>, Error> {
    let mut recordings = Vec::new();
    for entry in fs::read_dir(folder).map_err(Error::at(folder))? {
        let path = entry.map_err(Error::at(folder))?.path();
        if path.ends_with(RunManifest::FILE) {
            recordings.extend(of_run(&path, length)?);
        } else if depth > 0 && path.is_dir() && !EarlierRuns::are_in(&path) {
            recordings.extend(search(&path, depth - 1, length)?);
        }
    }
    Ok(recordings)
}

fn of_run(path: &Path, length: usize) -> Result<Vec<Recording>, Error> {
    let manifest = RunManifest::read(path).map_err(Error::at(path))?;
    let RunManifest { choices, fingerprint, sites, .. } =
        manifest.ok_or_else(|| Error::Card(path.to_owned()))?;
    let mut recordings = Vec::new();
    for site in sites {
        let path = path.with_file_name(format!("{}{RECORDING_SUFFIX}", site.name));
        let mut file = AudioFile::open(&path)?;
        let samples = excerpt(&mut file, length)?;
        let is_cut_short = has_more_sound(&mut file)?;
        // Features describe a whole call, and say nothing about votes on a part of it.
        let features = site.features.filter(|_| !is_cut_short);
        let clip = Clip { choices: choices.clone(), take: String::new(), site: site.name, features };
        recordings.push(Recording {
            clip,
            fingerprint: fingerprint.clone(),
            is_cut_short,
            path,
            hash: hash_of(&samples),
            length: samples.len(),
        });
    }
    let named = serde_json::json!(choices).to_string();
    let take = hash(recordings.iter().map(|one| &one.hash).chain([&named]));
    recordings.iter_mut().for_each(|one| one.clip.take.clone_from(&take));
    recordings.retain(|one| one.length > 0);
    Ok(recordings)
}
