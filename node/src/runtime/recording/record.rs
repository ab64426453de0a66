//! The call as WAV files that start together and stay in step: a track for each speaker, and their mix.
//!
//! The loudspeaker's clock is the recording's. The microphone has another, so its blocks are laid down by
//! when they were captured, slipping a sample now and then.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::path::Path;

use proto::audio::{BLOCK, BLOCK_SAMPLES, Block, SAMPLE_RATE, SILENCE};
use proto::{Name, Time};

use super::BestEffortWriter;
use super::folder::{FILES, Folder, stem};
use crate::limiter::Limiter;
use audio::BackgroundWriter;
use audio::wav::Wav;

/// Ten seconds of a busy disk.
const QUEUED: usize = 1000;
/// How many blocks the recording runs behind the loudspeaker, so that the microphone's are there to mix in.
const LAG_BLOCKS: usize = 60;
/// An error of more samples than this (150 ms) is a gap in the input, and not jitter.
const GAP: f64 = 7200.0;
/// The mean error, in samples (2 ms), past which a sample is slipped.
const SLACK: f64 = 96.0;
/// The weight of each block's error in the mean: jitter averages out over half a second.
const SMOOTHING: f64 = 0.02;

/// One block of the recording.
struct Slice {
    position: u64,
    heard: Block,
    own: Block,
    tracks: Vec<(Name, Block)>,
}

pub(crate) struct Recorder {
    timeline: Timeline,
    files: BestEffortWriter<Box<Slice>>,
    /// What the room does not hear is not recorded either.
    pub(crate) muted: bool,
}

impl Recorder {
    pub(crate) fn start(path: &Path, own_name: &Name) -> io::Result<Self> {
        let (folder, own_stem) = (Folder::open(path, "wav")?, stem("track", own_name));
        let writer = BackgroundWriter::<Box<Slice>>::start("recording", QUEUED, move |slices| {
            let Ok(first) = slices.recv() else { return Ok(()) };
            let (mix, own) = (create(&folder, "mix".into())?, create(&folder, own_stem)?);
            let mut files = Files { folder, mix, own, others: BTreeMap::new() };
            std::iter::once(first).chain(slices).try_for_each(|slice| files.write(&slice))
        })?;
        Ok(Self { timeline: Timeline::default(), files: BestEffortWriter::new(writer), muted: false })
    }

    pub(crate) fn played<'a>(
        &mut self,
        now: Time,
        heard: &Block,
        tracks: impl Iterator<Item = (&'a Name, &'a Block)>,
    ) {
        let tracks = tracks.map(|(name, block)| (name.clone(), *block)).collect();
        if let Some(slice) = self.timeline.played(now, heard, tracks) {
            self.files.push(slice);
        }
    }

    pub(crate) fn captured(&mut self, at: Time, block: &Block) {
        self.timeline.captured(at, if self.muted { &SILENCE } else { block });
    }

    /// True once, when the disk has refused.
    pub(crate) fn has_just_failed(&mut self) -> bool {
        std::mem::take(&mut self.files.just_failed)
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.timeline.slices.into_iter().for_each(|slice| self.files.push(slice));
        self.files.finish()
    }
}

/// The last moments of the recording, which the microphone can still write on.
#[derive(Default)]
struct Timeline {
    slices: VecDeque<Box<Slice>>,
    /// When the newest slice began to play, and its position.
    newest: Option<(Time, u64)>,
    /// Where the microphone's next block goes, and how much too early that has been of late.
    cursor: Option<i64>,
    mean_error: f64,
    /// Samples that are ahead of the newest slice, by position.
    early: VecDeque<(i64, f32)>,
}

impl Timeline {
    /// Adds a slice, and gives back one that is complete.
    fn played(&mut self, now: Time, heard: &Block, tracks: Vec<(Name, Block)>) -> Option<Box<Slice>> {
        let position = self.newest.map_or(0, |(_, position)| position + BLOCK_SAMPLES as u64);
        self.newest = Some((now, position));
        self.slices.push_back(Box::new(Slice { position, heard: *heard, own: SILENCE, tracks }));
        for (position, sample) in std::mem::take(&mut self.early) {
            self.lay(position, sample);
        }
        if self.slices.len() > LAG_BLOCKS { self.slices.pop_front() } else { None }
    }

    fn captured(&mut self, at: Time, block: &Block) {
        let Some((played, position)) = self.newest else { return };
        let target = position as f64 + (at - BLOCK - played).as_secs() * f64::from(SAMPLE_RATE);
        let start = match self.cursor.filter(|&cursor| (target - cursor as f64).abs() < GAP) {
            Some(cursor) => {
                self.mean_error += SMOOTHING * (target - cursor as f64 - self.mean_error);
                cursor + (self.mean_error / SLACK).clamp(-1.0, 1.0) as i64
            }
            None => {
                self.mean_error = 0.0;
                target as i64
            }
        };
        // The last sample goes down twice, in case the next block slips and leaves a hole.
        for (position, &sample) in (start..).zip(block.iter().chain(block.last())) {
            self.lay(position, sample);
        }
        self.cursor = Some(start + BLOCK_SAMPLES as i64);
    }

    fn lay(&mut self, position: i64, sample: f32) {
        let oldest = self.slices.front().map_or(0, |slice| slice.position);
        let Ok(offset) = usize::try_from(position - oldest as i64) else { return };
        match self.slices.get_mut(offset / BLOCK_SAMPLES) {
            Some(slice) => slice.own[offset % BLOCK_SAMPLES] = sample,
            None if offset < 2 * LAG_BLOCKS * BLOCK_SAMPLES => self.early.push_back((position, sample)),
            None => {}
        }
    }
}

struct Files {
    folder: Folder,
    mix: Track,
    own: Track,
    others: BTreeMap<Name, Track>,
}

/// A file behind a limiter: a sum of voices can pass full scale, and so can a decoder's output.
struct Track {
    wav: Wav,
    limiter: Limiter,
}

impl Track {
    fn write_at(&mut self, position: u64, block: &Block) -> io::Result<()> {
        let mut block = *block;
        self.limiter.limit(&mut block);
        self.wav.write_at(position, &block)
    }
}

impl Files {
    fn write(&mut self, slice: &Slice) -> io::Result<()> {
        let mix: Block = std::array::from_fn(|index| slice.heard[index] + slice.own[index]);
        self.mix.write_at(slice.position, &mix)?;
        self.own.write_at(slice.position, &slice.own)?;
        for (name, block) in &slice.tracks {
            if !self.others.contains_key(name) && self.others.len() < FILES {
                self.others.insert(name.clone(), create(&self.folder, stem("track", name))?);
                if self.others.len() == FILES {
                    tracing::warn!(
                        "the recording has {FILES} tracks; any further speaker is only in its mix"
                    );
                }
            }
            if let Some(track) = self.others.get_mut(name) {
                track.write_at(slice.position, block)?;
            }
        }
        Ok(())
    }
}

fn create(folder: &Folder, stem: String) -> io::Result<Track> {
    let (file, path) = folder.create(stem)?;
    Ok(Track { wav: Wav::new(file, path)?, limiter: Limiter::default() })
}

#[cfg(test)]
mod tests {
    use proto::Span;
    use proto::audio::duration_of;

    use super::*;

    /// Both sides hear a knock each minute. Gives how far apart the two are in the recording, at worst.
    fn worst_offset_in_an_hour(microphone_block: Span) -> Span {
        let knock = |from: Span, length: Span| {
            let into_minute = Span::micros((from + length).as_micros() % 60_000_000);
            let mut block = [0.25; BLOCK_SAMPLES];
            if into_minute < length {
                block[BLOCK_SAMPLES - 1 - proto::audio::samples_in(into_minute).min(BLOCK_SAMPLES - 1)..]
                    .fill(1.0);
            }
            block
        };
        let (mut timeline, mut random) = (Timeline::default(), fastrand::Rng::with_seed(1));
        let (mut spoken, mut heard_at, mut own_at) = (Span::ZERO, Vec::new(), Vec::new());
        for played in (0..360_100).map(|block| BLOCK * block) {
            while spoken + microphone_block <= played {
                let late = Span::micros(random.i64(0..8000));
                timeline.captured(
                    Time::ORIGIN + spoken + microphone_block + late,
                    &knock(spoken, microphone_block),
                );
                spoken += microphone_block;
            }
            let Some(slice) = timeline.played(Time::ORIGIN + played, &knock(played, BLOCK), Vec::new())
            else {
                continue;
            };
            assert!(slice.position < 4800 || !slice.own.contains(&0.0), "a hole at {}", slice.position);
            for (block, knocks) in [(&slice.heard, &mut heard_at), (&slice.own, &mut own_at)] {
                let at =
                    block.iter().position(|&sample| sample == 1.0).map(|at| slice.position as usize + at);
                knocks.extend(at.filter(|at| knocks.last().is_none_or(|last| at - last > 48_000)));
            }
        }
        assert_eq!((heard_at.len(), own_at.len()), (60, 60));
        duration_of(heard_at.iter().zip(own_at).map(|(heard, own)| heard.abs_diff(own)).max().unwrap())
    }

    #[test]
    fn a_microphone_200_ppm_off_stays_in_step_for_an_hour() {
        for block in [9998, 10_002] {
            let offset = worst_offset_in_an_hour(Span::micros(block));
            println!("blocks of {block} µs: at most {offset:?} apart");
            assert!(offset < Span::ms(20));
        }
    }

    #[test]
    fn two_loud_voices_at_once_do_not_clip_any_file() {
        let folder = tempfile::tempdir().unwrap();
        let (oslo, lima): (Name, Name) = ("oslo".parse().unwrap(), "lima".parse().unwrap());
        let mut recorder = Recorder::start(folder.path(), &oslo).unwrap();
        let tone =
            |peak: f32| std::array::from_fn(|n| peak * (n as f32 * std::f32::consts::TAU / 240.0).sin());
        for now in (0..50).map(|block| Time::ORIGIN + BLOCK * block) {
            recorder.captured(now, &tone(0.9));
            recorder.played(now, &tone(0.9), [(&lima, &tone(1.2))].into_iter());
        }
        recorder.finish().unwrap();
        for file in ["mix.wav", "track-lima.wav"] {
            let samples = hound::WavReader::open(folder.path().join(file)).unwrap().into_samples::<i16>();
            let peak = samples.map(|sample| sample.unwrap().unsigned_abs()).max().unwrap();
            assert!((30_000..32_000).contains(&peak), "{file} peaks at {peak}");
        }
    }

    #[test]
    fn a_latecomers_track_starts_with_the_others_and_a_muted_voice_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let (oslo, lima): (Name, Name) = ("oslo".parse().unwrap(), "lima".parse().unwrap());
        let mut recorder = Recorder::start(folder.path(), &oslo).unwrap();
        let voice = [0.25; BLOCK_SAMPLES];
        for block in 0..100 {
            let (now, speaks) = (Time::ORIGIN + BLOCK * block, block >= 50);
            recorder.muted = block > 70;
            recorder.captured(now, &voice);
            recorder.played(
                now,
                if speaks { &voice } else { &SILENCE },
                speaks.then_some((&lima, &voice)).into_iter(),
            );
        }
        recorder.finish().unwrap();
        let at_blocks_10_60_90 = |file: &str| {
            let reader = hound::WavReader::open(folder.path().join(file)).unwrap();
            let samples: Vec<i16> = reader.into_samples().map(Result::unwrap).collect();
            assert_eq!(samples.len(), 100 * BLOCK_SAMPLES);
            [10, 60, 90].map(|block| samples[block * BLOCK_SAMPLES])
        };
        assert_eq!(at_blocks_10_60_90("track-oslo.wav"), [8192, 8192, 0]);
        assert_eq!(at_blocks_10_60_90("track-lima.wav"), [0, 8192, 8192]);
        assert_eq!(at_blocks_10_60_90("mix.wav"), [8192, 16384, 8192]);
    }
}
