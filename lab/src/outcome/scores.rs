//! The predicted scores of one speaker at one listener, over the whole call.
//!
//! A listener's node judges each sentence that it knows of. It cannot know of speech from before the first frame that
//! reached it, or after the last. The lab does, and gives that speech the worst score.
//!
//! A node also never judges the last sentence of a speaker who has gone. What was played of that is taken to be like
//! the speaker's other sentences, or if there were none, is scored by its loss.

use node::Sentence;
use proto::Span;
use quality::sun::conversational_mos;

use super::Outcome;

const WORST_MOS: f64 = 1.0;

/// Means over the frames of speech.
pub(super) struct Scores {
    pub listening: f64,
    pub conversational: f64,
    pub regression: f64,
}

impl Outcome {
    /// None if the speaker said nothing.
    pub(super) fn scores(&self, speaker: usize, listener: usize) -> Option<Scores> {
        let sentences = || self.log.sentences.get(&(speaker, listener)).into_iter().flatten();
        let judged: usize = sentences().map(|(_, sentence)| sentence.frames as usize).sum();
        let turns = self.turns.iter().filter(|turn| turn.speaker == speaker);
        let speech = Vec::from_iter(turns.flat_map(|turn| self.speech(turn, listener)));
        let delays = Vec::from_iter(speech.iter().filter_map(|(frame, fate)| Some(fate.played? - frame.at)));
        let missed = speech.len() - delays.len();
        if judged == 0 {
            return (!speech.is_empty()).then(|| Scores::by_loss(missed, &delays));
        }

        let spoken = self.log.sites[speaker].spoken.iter().filter(|frame| !frame.hangover).count();
        let unknown_share = spoken.saturating_sub(judged).min(missed) as f64 / spoken.max(1) as f64;
        let mean = |score: fn(&Sentence) -> f64| {
            let sum: f64 =
                sentences().map(|(_, sentence)| f64::from(sentence.frames) * score(sentence)).sum();
            (1.0 - unknown_share) * sum / judged as f64 + unknown_share * WORST_MOS
        };
        Some(Scores {
            listening: mean(|sentence| sentence.listening_mos),
            conversational: mean(|sentence| {
                conversational_mos(sentence.listening_mos, sentence.delay.as_ms().max(0.0))
            }),
            regression: mean(|sentence| sentence.regression_mos),
        })
    }
}

impl Scores {
    /// Of speech that missed so many frames, and played the others with these delays.
    fn by_loss(missed: usize, delays: &[Span]) -> Self {
        if delays.is_empty() {
            return Self { listening: WORST_MOS, conversational: WORST_MOS, regression: WORST_MOS };
        }
        let listening = quality::opus::listening_mos(missed as f64 / (missed + delays.len()) as f64);
        let delay = delays.iter().copied().sum::<Span>() / delays.len() as i64;
        Self {
            listening,
            conversational: conversational_mos(listening, delay.as_ms()),
            regression: listening,
        }
    }
}
