//! A listening test's results: each run's MOS, and each pair's dominant answer.

use std::collections::BTreeMap;

use quality::preference::{Verdict, dominant};
use serde::Serialize;

use super::vote::{Answer, Clip, ListenerId};
use super::vote_log::Votes;
use crate::study::Choices;

/// The results of a test.
#[derive(Serialize)]
pub struct Results<'a> {
    #[serde(skip)]
    pub(super) votes: &'a Votes,
    /// Each take's name, which tells it from the others of its scenario.
    #[serde(skip)]
    pub(super) names: BTreeMap<&'a str, String>,
    pub(super) ratings: Vec<Rating<'a>>,
    pub(super) pairs: Vec<Pair<'a>>,
}

/// One run, over all its sites.
#[derive(Serialize)]
pub(super) struct Rating<'a> {
    #[serde(flatten)]
    pub choices: &'a Choices,
    pub take: &'a str,
    pub votes: usize,
    pub listeners: usize,
    pub mos: f64,
    /// Half the width of its 95% confidence interval.
    pub ci95: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct Pair<'a> {
    pub a: &'a Clip,
    pub b: &'a Clip,
    pub a_worse: u32,
    pub same: u32,
    pub a_better: u32,
    pub dominant: &'static str,
}

impl<'a> Results<'a> {
    /// Counts the votes.
    pub fn of(votes: &'a Votes) -> Self {
        let names = names(votes.all.iter().flat_map(|vote| &vote.heard));
        let place = |clip: &'a Clip| (clip.choices.get("scenario"), &names[clip.take.as_str()]);
        let mut scores: BTreeMap<_, (&Clip, BTreeMap<&ListenerId, Vec<f64>>)> = BTreeMap::new();
        let mut counts: BTreeMap<_, ([&Clip; 2], [u32; 3])> = BTreeMap::new();
        for vote in &votes.all {
            match (&vote.heard[..], vote.answer.score()) {
                ([clip], Some(score)) => {
                    let (_, listeners) = scores.entry(place(clip)).or_insert((clip, BTreeMap::new()));
                    listeners.entry(&vote.listener).or_default().push(score.into());
                }
                ([first, second], None) => {
                    let swapped = place(first) > place(second);
                    let [a, b] = if swapped { [second, first] } else { [first, second] };
                    let (_, counts) = counts.entry((place(a), place(b), &a.site)).or_insert(([a, b], [0; 3]));
                    match (vote.answer, swapped) {
                        (Answer::Same, _) => counts[1] += 1,
                        (Answer::First, false) | (Answer::Second, true) => counts[2] += 1,
                        _ => counts[0] += 1,
                    }
                }
                _ => {}
            }
        }
        let ratings = scores.into_values().map(|(clip, listeners)| Rating::new(clip, &listeners)).collect();
        let pairs = counts.into_values().map(|(clips, counts)| Pair::new(clips, counts)).collect();
        Self { votes, names, ratings, pairs }
    }
}

impl<'a> Rating<'a> {
    /// One listener's votes are not independent, so each listener's mean is one sample.
    fn new(clip: &'a Clip, scores: &BTreeMap<&ListenerId, Vec<f64>>) -> Self {
        let mean = |values: &Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
        let means: Vec<f64> = scores.values().map(mean).collect();
        let (mos, listeners) = (mean(&means), means.len());
        let squares: f64 = means.iter().map(|mean| (mean - mos).powi(2)).sum();
        let interval = || student(listeners - 1) * (squares / ((listeners - 1) * listeners) as f64).sqrt();
        let votes = scores.values().map(Vec::len).sum();
        Self {
            choices: &clip.choices,
            take: &clip.take,
            votes,
            listeners,
            mos,
            ci95: (listeners > 1).then(interval),
        }
    }
}

impl<'a> Pair<'a> {
    fn new([a, b]: [&'a Clip; 2], [a_worse, same, a_better]: [u32; 3]) -> Self {
        let dominant = match dominant(a_worse, same, a_better) {
            Verdict::AWorse => "A worse",
            Verdict::Same => "same",
            Verdict::ABetter => "A better",
            Verdict::NoDominantAnswer => "none",
        };
        Self { a, b, a_worse, same, a_better, dominant }
    }
}

/// The 97.5% point of Student's t: from tables, then by Abramowitz and Stegun's 26.7.5, to within 0.005.
fn student(freedom: usize) -> f64 {
    match freedom {
        1 => 12.706,
        2 => 4.303,
        _ => [1.590, 2.556, 2.823, 2.372, 1.960].iter().fold(0.0, |sum, term| sum / freedom as f64 + term),
    }
}

/// The choices that vary, and the take as well where those are not enough.
fn names<'a>(clips: impl Iterator<Item = &'a Clip>) -> BTreeMap<&'a str, String> {
    let runs: BTreeMap<&str, &Choices> = clips.map(|clip| (clip.take.as_str(), &clip.choices)).collect();
    let mut varied = Choices::varied(&runs.values().copied().collect::<Vec<_>>());
    varied.retain(|&name| name != "scenario");
    if varied.is_empty() {
        varied = vec!["playout", "equalize"];
    }
    let name = |(&take, &choices): (&&'a str, &&Choices)| {
        let is_repeated = runs.values().filter(|&&other| other == choices).count() > 1;
        let parts = varied.iter().map(|name| choices.get(name)).filter(|choice| !choice.is_empty());
        (take, parts.chain(is_repeated.then_some(take)).collect::<Vec<_>>().join(", "))
    };
    runs.iter().map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::student;

    #[test]
    fn students_t_agrees_with_its_tables() {
        for (freedom, tabled) in [(3, 3.182), (8, 2.306), (30, 2.042)] {
            assert!((student(freedom) - tabled).abs() < 0.005, "{freedom}: {}", student(freedom));
        }
    }
}
