//! The figures that sum a call up.

use std::ops::Range;

use proto::audio::FRAME;
use proto::{Bitrate, Span};
use quality::silence;
use serde::Serialize;

use super::scores::Scores;
use super::{Fate, Hearing, Hindsight, Outcome, Spoken};
use crate::files::Script;

/// A call in figures. Each is a mean over sites or turns, and is left out where it says nothing.
/// A turn that never reached a listener counts in the losses and the scores, but has no delay.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The share of turns that reached each listener at all.
    pub heard: f64,
    /// Mouth-to-ear delay.
    pub delay_ms: Option<f64>,
    /// The frames of speech that did not come on their first sending.
    pub lost_percent: Option<f64>,
    /// The frames of speech that never came, not even as a copy.
    pub unrepaired_percent: Option<f64>,
    /// The frames of speech that were not played, being late or lost for good.
    pub concealed_percent: Option<f64>,
    /// The listening quality that the listeners' nodes predict, on PESQ's scale.
    pub predicted_pesq: Option<f64>,
    /// The same less the cost of the delay: conversational MOS.
    pub predicted_call_score: Option<f64>,
    /// The same with the delay of replies, which is the one that those who converse meet.
    pub predicted_reply_score: Option<f64>,
    /// The listening quality by Sun's regression on loss alone, as a baseline.
    pub regression_pesq: Option<f64>,
    /// Tseng's score of loss and delay together.
    pub mmos: Option<f64>,
    /// Huang's conversational symmetry: the longest mutual silence over the shortest.
    pub cs: Option<f64>,
    /// The mean ratio of consecutive mutual silences.
    pub cmsr: Option<f64>,
    /// Conversational efficiency: the share of the call that is speech.
    pub ce: Option<f64>,
    /// The longest mutual silence.
    pub ms_max_ms: Option<f64>,
    /// The standard deviation of the silences before others' answers, less those others' response delays.
    pub silence_spread_ms: Option<f64>,
    /// The mouth-to-ear delay of a turn's end, at the site that speaks next.
    pub reply_delay_ms: Option<f64>,
    /// Gong's conversational delay, without the response: from a turn's end until its speaker hears an answer.
    pub conversational_delay_ms: Option<f64>,
    /// In a meeting, the pairs of turns that overlapped at some site and had not in the room.
    pub collisions: Option<usize>,
    /// What a node sent, with all headers and acknowledgements.
    pub upload_kbps: Option<f64>,
    /// The same during its own talkspurts.
    pub talking_kbps: Option<f64>,
    /// The same at all other times, whether it listened, forwarded or neither.
    pub silent_kbps: Option<f64>,
    /// The most times that one site's routes changed after the first turn began.
    pub replans: usize,
    /// How far it is from the best that hindsight could do, if the setup asks.
    pub hindsight: Option<Hindsight>,
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| (sum / f64::from(count) * 1e3).round() / 1e3)
}

/// The standard deviation of two or more values.
fn deviation(values: &[f64]) -> Option<f64> {
    let middle = mean(values.iter().copied()).filter(|_| values.len() > 1)?;
    Some(mean(values.iter().map(|value| (value - middle).powi(2)))?.sqrt())
}

/// The shares of one turn's speech that a listener missed.
struct Losses {
    lost: f64,
    unrepaired: f64,
    concealed: f64,
}

impl Losses {
    /// None if the speaker's node sent nothing.
    fn of(speech: &[(Spoken, Fate)]) -> Option<Self> {
        let share = |counts: fn(&Fate) -> bool| {
            speech.iter().filter(|(_, fate)| counts(fate)).count() as f64 / speech.len() as f64
        };
        (!speech.is_empty()).then(|| Self {
            lost: share(Fate::was_lost),
            unrepaired: share(|fate| fate.arrived.is_none()),
            concealed: share(|fate| fate.played.is_none()),
        })
    }
}

impl Outcome {
    /// The figures over all listeners.
    pub fn figures(&self) -> Figures {
        self.figures_at(&self.listeners().collect::<Vec<_>>())
    }

    /// The figures over some of the listeners.
    pub fn figures_at(&self, sites: &[usize]) -> Figures {
        // Each turn at each of the sites but its speaker's.
        let turns = || {
            let others = |&site: &usize| {
                self.turns.iter().filter(move |turn| turn.speaker != site).map(move |turn| (turn, site))
            };
            sites.iter().flat_map(others)
        };
        let hearings: Vec<Option<Hearing>> = turns().map(|(turn, site)| self.hearing(turn, site)).collect();
        let losses = Vec::from_iter(turns().map(|(turn, site)| Losses::of(&self.speech(turn, site))));
        let percent =
            |share: fn(&Losses) -> f64| mean(losses.iter().flatten().map(|losses| 100.0 * share(losses)));
        let mmos = |(losses, hearing): (&Option<Losses>, &Option<Hearing>)| {
            let delay_ms = hearing.as_ref().map_or(f64::INFINITY, |hearing| hearing.delay.as_ms());
            Some(quality::tseng::mmos(losses.as_ref()?.concealed, delay_ms))
        };

        let scores_at = |&site: &usize| {
            let speakers = (0..self.scenario.sites.len()).filter(move |&speaker| speaker != site);
            speakers.filter_map(move |speaker| self.scores(speaker, site))
        };
        let scores: Vec<Scores> = sites.iter().flat_map(scores_at).collect();

        let answered = matches!(self.scenario.script, Script::Turns { paced: false, .. });
        let silences: Vec<_> = sites.iter().filter(|_| answered).map(|&site| self.silences(site)).collect();
        let longest = |silences: &Vec<silence::MutualSilence>| {
            silences.iter().map(|silence| silence.ms).reduce(f64::max)
        };

        let exchanges: Vec<_> = self.exchanges().collect();
        let shares = |&site: &usize| {
            Vec::from_iter(exchanges.iter().filter_map(|exchange| Some(exchange.share(site)?.as_ms())))
        };
        let replies = exchanges.iter().filter(|exchange| sites.contains(&exchange.answer.speaker));
        let reply_delay_ms = mean(replies.map(|exchange| exchange.reply_delay.as_ms()));
        let reply_score =
            |scores: &Scores| Some(quality::sun::conversational_mos(scores.listening, reply_delay_ms?));
        let awaited = exchanges.iter().filter(|exchange| sites.contains(&exchange.answered.speaker));

        let logs = || sites.iter().map(|&site| &self.log.sites[site]);
        let talked = |log: &super::log::SiteLog| FRAME * log.spoken.len() as i64;
        let kbps = |bytes, span| (span > Span::ZERO).then(|| Bitrate::of(bytes, span).as_kbps());
        Figures {
            heard: mean(hearings.iter().map(|hearing| f64::from(hearing.is_some()))).unwrap_or(0.0),
            delay_ms: mean(hearings.iter().flatten().map(|hearing| hearing.delay.as_ms())),
            lost_percent: percent(|losses| losses.lost),
            unrepaired_percent: percent(|losses| losses.unrepaired),
            concealed_percent: percent(|losses| losses.concealed),
            predicted_pesq: mean(scores.iter().map(|scores| scores.listening)),
            predicted_call_score: mean(scores.iter().map(|scores| scores.conversational)),
            predicted_reply_score: mean(scores.iter().filter_map(reply_score)),
            regression_pesq: mean(scores.iter().map(|scores| scores.regression)),
            mmos: mean(losses.iter().zip(&hearings).filter_map(mmos)),
            cs: mean(silences.iter().filter_map(|silences| silence::symmetry(silences))),
            cmsr: mean(silences.iter().filter_map(|silences| silence::consecutive_ratio(silences))),
            ce: mean(sites.iter().filter(|_| answered).filter_map(|&site| self.efficiency(site))),
            ms_max_ms: mean(silences.iter().filter_map(longest)),
            silence_spread_ms: mean(sites.iter().filter_map(|site| deviation(&shares(site)))),
            reply_delay_ms,
            conversational_delay_ms: mean(awaited.filter_map(|exchange| exchange.conversational_delay_ms())),
            collisions: self.collisions(sites),
            hindsight: self.setup.hindsight.then(|| self.hindsight(sites)).flatten(),
            upload_kbps: mean(logs().filter_map(|log| kbps(log.talking_bytes + log.silent_bytes, self.end))),
            talking_kbps: mean(logs().filter_map(|log| kbps(log.talking_bytes, talked(log)))),
            silent_kbps: mean(logs().filter_map(|log| kbps(log.silent_bytes, self.end - talked(log)))),
            replans: logs()
                .map(|log| log.reroutes.iter().filter(|&&at| at > Span::ZERO).count())
                .max()
                .unwrap_or(0),
        }
    }

    fn efficiency(&self, site: usize) -> Option<f64> {
        let present =
            self.timeline(site).into_iter().zip(&self.turns).filter_map(|(heard, turn)| Some((heard?, turn)));
        let (heard, turns): (Vec<_>, Vec<_>) = present.unzip();
        let speech: Span = turns.iter().map(|turn| turn.spoken.end - turn.spoken.start).sum();
        Some(silence::efficiency(speech.as_ms(), (heard.last()?.end - heard.first()?.start).as_ms()))
    }

    fn collisions(&self, sites: &[usize]) -> Option<usize> {
        let Script::Meeting(meeting) = &self.scenario.script else { return None };
        let timelines: Vec<_> = sites.iter().map(|&site| self.timeline(site)).collect();
        let overlap = |a: usize, b: usize| {
            let at = |timeline: &Vec<Option<Range<Span>>>| match (timeline.get(a), timeline.get(b)) {
                (Some(Some(a)), Some(Some(b))) => a.start < b.end && b.start < a.end,
                _ => false,
            };
            timelines.iter().any(at)
        };
        let pairs = (0..meeting.turns.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let were_apart = |&(a, b): &(usize, usize)| {
            let (a, b) = (&meeting.turns[a], &meeting.turns[b]);
            a.speaker != b.speaker && a.start + a.length <= b.start
        };
        Some(pairs.filter(were_apart).filter(|&(a, b)| overlap(a, b)).count())
    }
}
