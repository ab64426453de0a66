//! What came of a call: each turn at each listener, the figures that sum them up, and the recordings.

mod exchanges;
mod figures;
mod hindsight;
mod log;
mod scores;
mod sentences;

use std::io::{BufWriter, Seek, Write};
use std::ops::Range;
use std::path::Path;

use audio::owner_only;
use node::Snapshot;
use proto::Span;
use proto::audio::{BLOCK, FRAME, SAMPLE_RATE};
use quality::silence::MutualSilence;

use crate::files::Scenario;
use crate::setup::Setup;
use crate::talk::Turn;
pub use figures::Figures;
pub use hindsight::Hindsight;
pub(crate) use log::Log;
pub use log::{Fate, RECORDINGS_START, Spoken};

/// Follows a site's name in that of its recording.
pub(crate) const RECORDING_SUFFIX: &str = ".heard.wav";
pub(crate) const TURNS: &str = "turns.csv";
pub(crate) const SENTENCES: &str = "sentences.csv";
/// A turn has reached a listener if so many of its frames of speech were played, or all of a shorter one.
const REACHED: usize = 3;

/// A finished call. Times count from its first turn, and sites are numbered as in the scenario.
pub struct Outcome {
    /// What was held.
    pub scenario: Scenario,
    /// With which choices.
    pub setup: Setup,
    /// Who spoke when, in the order of the script.
    pub turns: Vec<Turn>,
    /// Each site's node at the end, if it was still running.
    pub snapshots: Vec<Option<Snapshot>>,
    /// When it ended.
    pub end: Span,
    log: Log,
}

/// One turn at one listener.
#[derive(Clone, Debug)]
pub struct Hearing {
    /// From the first of its speech that was played to the last.
    pub heard: Range<Span>,
    /// Its mean mouth-to-ear delay.
    pub delay: Span,
    /// Its frames of speech; pauses do not count.
    pub frames: usize,
    /// Of those, the ones that were not played.
    pub concealed: usize,
}

impl Outcome {
    pub(crate) fn new(
        scenario: Scenario,
        setup: Setup,
        turns: Vec<Turn>,
        snapshots: Vec<Option<Snapshot>>,
        log: Log,
        end: Span,
    ) -> Self {
        Self { scenario, setup, turns, snapshots, end, log }
    }

    /// The sites that listen, and lived to the end.
    pub fn listeners(&self) -> impl Iterator<Item = usize> {
        (0..self.snapshots.len())
            .filter(|site| self.snapshots[*site].is_some() && !self.scenario.relays.contains(site))
    }

    /// A speaker's frames from `during` that time, and what became of each at a listener.
    pub fn frames(
        &self,
        speaker: usize,
        listener: usize,
        during: Range<Span>,
    ) -> impl Iterator<Item = (Spoken, Fate)> {
        let spoken = &self.log.sites[speaker].spoken;
        let fates = self.log.fates.get(&(speaker, listener));
        let index = |time| spoken.partition_point(|frame| frame.at < time);
        let frame = move |index| {
            (spoken[index], fates.and_then(|fates| fates.get(index)).copied().unwrap_or_default())
        };
        (index(during.start)..index(during.end)).map(frame)
    }

    /// A turn's frames without its pauses, and what became of each at a listener.
    fn speech(&self, turn: &Turn, listener: usize) -> Vec<(Spoken, Fate)> {
        let frames = self.frames(turn.speaker, listener, turn.spoken.start - BLOCK * 3 / 2..turn.spoken.end);
        frames.filter(|(frame, _)| !frame.hangover).collect()
    }

    /// How a turn was heard at another site, if it reached it.
    pub fn hearing(&self, turn: &Turn, listener: usize) -> Option<Hearing> {
        let speech = self.speech(turn, listener);
        let played: Vec<(Span, Span)> =
            speech.iter().filter_map(|(frame, fate)| Some((frame.at, fate.played?))).collect();
        let (first, last) =
            played.first().zip(played.last()).filter(|_| played.len() >= REACHED.min(speech.len()))?;
        // A frame may begin before its turn and end after it.
        let (early, late) = (turn.spoken.start - first.0, turn.spoken.end - last.0);
        Some(Hearing {
            heard: first.1 + early.max(Span::ZERO)..last.1 + late.min(FRAME),
            delay: played.iter().map(|&(spoken, played)| played - spoken).sum::<Span>() / played.len() as i64,
            frames: speech.len(),
            concealed: speech.len() - played.len(),
        })
    }

    /// When each turn was spoken or heard at a site.
    pub fn timeline(&self, site: usize) -> Vec<Option<Range<Span>>> {
        let span = |turn: &Turn| match turn.speaker == site {
            true => Some(turn.spoken.clone()),
            false => self.hearing(turn, site).map(|hearing| hearing.heard),
        };
        self.turns.iter().map(span).collect()
    }

    /// The gaps between consecutive turns at a site; an overlap is a negative one.
    pub fn silences(&self, site: usize) -> Vec<MutualSilence> {
        let timeline = self.timeline(site);
        let gap = |(pair, turn): (&[Option<Range<Span>>], &Turn)| {
            let length = pair[1].as_ref()?.start - pair[0].as_ref()?.end;
            Some(MutualSilence { ms: length.as_ms(), own: turn.speaker == site })
        };
        timeline.windows(2).zip(self.turns.iter().skip(1)).filter_map(gap).collect()
    }

    /// Whom a listener got a speaker from in the last plan, and by what second path.
    pub fn source(&self, speaker: usize, listener: usize) -> Option<(usize, Option<usize>)> {
        self.log.sites[listener].sources.get(&speaker).copied()
    }

    /// All that a site's loudspeaker played from [`RECORDINGS_START`] on, if the sound was kept.
    pub fn recording(&self, site: usize) -> &[i16] {
        &self.log.sites[site].recording
    }

    /// Writes `SITE.heard.wav` for each site, `turns.csv` and `sentences.csv`, for their owner alone.
    pub fn save(&self, folder: &Path) -> std::io::Result<()> {
        let recordings = (0..self.scenario.sites.len()).map(|site| self.recording(site));
        save(folder, &self.scenario, &self.turns, recordings)?;
        self.save_sentences(&folder.join(SENTENCES))
    }
}

/// Writes each site's recording, which starts at [`RECORDINGS_START`], and when each turn began in them.
pub(crate) fn save<'a>(
    folder: &Path,
    scenario: &Scenario,
    turns: &[Turn],
    recordings: impl Iterator<Item = &'a [i16]>,
) -> std::io::Result<()> {
    owner_only::create_dir_all(folder)?;
    for (site, recording) in scenario.sites.iter().zip(recordings) {
        let file = owner_only::create(&folder.join(format!("{site}{RECORDING_SUFFIX}")))?;
        write_wav(BufWriter::new(file), recording).map_err(std::io::Error::other)?;
    }
    let mut table = csv::Writer::from_writer(owner_only::create(&folder.join(TURNS))?);
    table.write_record(["speaker", "start_s"])?;
    for turn in turns {
        let start = format!("{:.6}", (turn.spoken.start - RECORDINGS_START).as_secs());
        table.write_record([as_text(&scenario.sites[turn.speaker]), start])?;
    }
    table.flush()
}

pub(crate) fn write_wav(file: impl Write + Seek, samples: &[i16]) -> hound::Result<()> {
    let format = hound::WavSpec {
        channels: 1,
        sample_rate: SAMPLE_RATE,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut file = hound::WavWriter::new(file, format)?;
    for second in samples.chunks(SAMPLE_RATE as usize) {
        let mut writer = file.get_i16_writer(second.len() as u32);
        second.iter().for_each(|&sample| writer.write_sample(sample));
        writer.flush()?;
    }
    file.finalize()
}

/// A cell that no spreadsheet takes for a formula.
pub(crate) fn as_text(cell: &str) -> String {
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{cell}") } else { cell.into() }
}
