//! One run's data for the report page. Times are whole milliseconds from the first turn, and sites are numbers.

use std::collections::BTreeMap;

use audio::encode_audio;
use data_encoding::BASE64;
use proto::audio::samples_in;
use proto::{Bitrate, Span};
use serde::Serialize;

use super::budget::Budget;
use crate::Outcome;
use crate::outcome::RECORDINGS_START;

/// Enough to hear gaps and stretches by. The WAV files are there for finer listening.
const SOUND: Bitrate = Bitrate::kbps(24);

#[derive(Serialize)]
pub(crate) struct Section {
    folder: String,
    sites: Vec<String>,
    relays: Vec<usize>,
    /// How long the call lasted, and when its detail, and its recordings, end here.
    end: i64,
    detail_end: i64,
    sound_start: i64,
    sound_end: i64,
    /// The speaker of each turn.
    turns: Vec<usize>,
    lanes: Vec<Lane>,
    speakers: Vec<Speaker>,
}

/// A site that is shown in detail.
#[derive(Serialize)]
struct Lane {
    site: usize,
    /// When it spoke or heard each turn.
    turns: Vec<Option<[i64; 2]>>,
    /// Over the whole call, the network's share of each silence before another's answer.
    shares: Vec<i64>,
    /// Ogg Opus, in Base64.
    recording: Option<String>,
}

#[derive(Serialize)]
struct Speaker {
    site: usize,
    /// By site, how the last plan brought this speaker there.
    hops: Vec<Option<Hop>>,
    /// By site, the predicted conversational MOS over the call.
    mos: Vec<Option<f64>>,
    /// When each frame of speech was spoken.
    spoken: Vec<i64>,
    fates: BTreeMap<usize, Fates>,
}

#[derive(Serialize)]
struct Hop {
    from: usize,
    second: Option<usize>,
    /// The scenario's delay on the first path's last link.
    delay: i64,
}

/// What became of those frames at a listener: how long after it was spoken each came, and was played.
#[derive(Default, Serialize)]
struct Fates {
    arrived: Vec<Option<i64>>,
    played: Vec<Option<i64>>,
    /// The numbers of those that came as a copy.
    repaired: Vec<usize>,
}

fn ms(span: Span) -> i64 {
    span.as_ms().round() as i64
}

impl Section {
    /// One of so many `runs` in a report.
    pub(crate) fn new(outcome: &Outcome, folder: &str, runs: usize) -> Self {
        let scenario = &outcome.scenario;
        let first_turn = |site: usize| outcome.turns.iter().position(|turn| turn.speaker == site);
        let mut shown: Vec<usize> =
            (0..scenario.sites.len()).filter(|site| !scenario.relays.contains(site)).collect();
        let budget = Budget::new(runs, shown.len());
        // Those who speak first are kept first.
        shown.sort_by_key(|&site| first_turn(site).unwrap_or(usize::MAX));
        shown.truncate(budget.sites);
        // The first to speak may be the only one, and hear nothing.
        let recorded: Vec<usize> = shown.iter().copied().rev().take(budget.recordings).collect();
        shown.sort_unstable();

        let detail_end = budget.detail.min(outcome.end);
        let turns =
            outcome.turns.iter().rposition(|turn| turn.spoken.start < detail_end).map_or(0, |last| last + 1);
        let lane = |&site: &usize| {
            let spans = outcome.timeline(site).into_iter().take(turns);
            let samples = outcome.recording(site);
            let samples = &samples[..samples.len().min(samples_in(budget.sound))];
            Lane {
                site,
                turns: spans.map(|span| span.map(|span| [ms(span.start), ms(span.end)])).collect(),
                shares: outcome.exchanges().filter_map(|exchange| exchange.share(site)).map(ms).collect(),
                recording: recorded.contains(&site).then(|| BASE64.encode(&encode_audio(samples, SOUND))),
            }
        };
        let speakers = shown.iter().filter(|&&site| first_turn(site).is_some());
        Self {
            folder: folder.to_owned(),
            sites: scenario.sites.clone(),
            relays: scenario.relays.clone(),
            end: ms(outcome.end),
            detail_end: ms(detail_end),
            sound_start: ms(RECORDINGS_START),
            sound_end: ms(outcome.end.min(RECORDINGS_START + budget.sound)),
            turns: outcome.turns[..turns].iter().map(|turn| turn.speaker).collect(),
            lanes: shown.iter().map(lane).collect(),
            speakers: speakers.map(|&site| Speaker::new(outcome, site, &shown, detail_end)).collect(),
        }
    }
}

impl Speaker {
    fn new(outcome: &Outcome, site: usize, listeners: &[usize], until: Span) -> Self {
        let scenario = &outcome.scenario;
        let hop = |listener: usize| {
            let (from, second) = outcome.source(site, listener)?;
            Some(Hop { from, second, delay: ms(scenario.delay[from][listener]) })
        };
        let mos = |listener: usize| {
            let peers = &outcome.snapshots[listener].as_ref()?.peers;
            let peer = peers.iter().find(|peer| peer.profile.name.as_str() == scenario.sites[site])?;
            Some((peer.heard?.call_mos * 100.0).round() / 100.0)
        };
        let speech = |listener| {
            outcome.frames(site, listener, RECORDINGS_START..until).filter(|(frame, _)| !frame.hangover)
        };
        let fates = |&listener: &usize| {
            let mut fates = Fates::default();
            for (number, (frame, fate)) in speech(listener).enumerate() {
                fates.arrived.push(fate.arrived.map(|at| ms(at - frame.at)));
                fates.played.push(fate.played.map(|at| ms(at - frame.at)));
                fates.repaired.extend(fate.repaired.then_some(number));
            }
            (listener, fates)
        };
        Self {
            site,
            hops: (0..scenario.sites.len()).map(hop).collect(),
            mos: (0..scenario.sites.len()).map(mos).collect(),
            spoken: speech(site).map(|(frame, _)| ms(frame.at)).collect(),
            fates: listeners.iter().filter(|&&listener| listener != site).map(fates).collect(),
        }
    }
}
