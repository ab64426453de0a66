//! The testbed's talker: takes turns for ever, going only by what it hears.
//!
//! The speakers go round in the order in which they first speak in the script. After each turn the next one
//! answers, and everybody else waits longer the further back in the round they are. So the talk passes over
//! whoever is dead or cut off, and needs no clock or state in common.

use proto::Span;
use proto::audio::{BLOCK, BLOCK_SAMPLES, Block, SILENCE};

use crate::files::{Scenario, Script, Voice};

/// Longer than a breath within a turn, which must not be taken for its end.
const LEAST_RESPONSE: Span = Span::ms(750);
/// How long a talker waits for each one before it: more than the round trip from mouth to ear.
const TURN_TIMEOUT: Span = Span::secs(2);

pub(crate) struct RoundTalker {
    site: usize,
    round: Vec<usize>,
    response: Span,
    voice: Voice,
    turns: usize,
    /// How many samples of this turn have been said, during one.
    said: Option<usize>,
    last_speaker: usize,
    quiet: Span,
}

impl RoundTalker {
    pub(crate) fn new(scenario: &Scenario, site: usize) -> Self {
        let (mut round, response) = match &scenario.script {
            Script::Turns { order, response, .. } => (order.clone(), LEAST_RESPONSE.max(*response)),
            Script::Meeting(meeting) => ((0..meeting.speakers.len()).collect(), LEAST_RESPONSE),
        };
        let mut seen = vec![false; scenario.sites.len()];
        round.retain(|&speaker| !std::mem::replace(&mut seen[speaker], true));
        let (voice, last_speaker) = (scenario.voices[site].clone(), round.last().copied().unwrap_or(site));
        Self { site, round, response, voice, turns: 0, said: None, last_speaker, quiet: Span::ZERO }
    }

    /// A speaker's voice is coming out of the loudspeaker.
    pub(crate) fn hear(&mut self, speaker: usize) {
        (self.last_speaker, self.quiet) = (speaker, Span::ZERO);
    }

    /// The microphone's next block. The blocks are the talker's only clock.
    pub(crate) fn microphone(&mut self) -> Block {
        self.quiet += BLOCK;
        let Some(said) = self.said.or_else(|| (self.quiet > self.wait()?).then_some(0)) else {
            return SILENCE;
        };
        let rest = &self.voice.utterances[self.turns % self.voice.utterances.len()][said..];
        let block = std::array::from_fn(|index| rest.get(index).copied().unwrap_or_default());
        self.said = (rest.len() > BLOCK_SAMPLES).then_some(said + BLOCK_SAMPLES);
        self.turns += usize::from(self.said.is_none());
        self.hear(self.site);
        block
    }

    /// How much quiet it takes for this talker to speak, if it ever does.
    fn wait(&self) -> Option<Span> {
        let place = |site| self.round.iter().position(|&speaker| speaker == site);
        let before =
            (place(self.site)? + self.round.len() - place(self.last_speaker)? - 1) % self.round.len();
        Some(self.response + TURN_TIMEOUT * before as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Who begins a turn, in order, over a minute in which the `present` sites hear each other at once.
    fn starts(talkers: &mut [RoundTalker], present: &[usize]) -> Vec<usize> {
        let mut starts = Vec::new();
        for &site in present.iter().cycle().take(6000 * present.len()) {
            talkers[site].microphone();
            if let Some(said) = talkers[site].said {
                starts.extend((said == BLOCK_SAMPLES).then_some(site));
                present.iter().for_each(|&listener| talkers[listener].hear(site));
            }
        }
        starts
    }

    fn five_cities() -> Vec<RoundTalker> {
        let scenario = Scenario::find("five-cities".as_ref()).unwrap();
        (0..5).map(|site| RoundTalker::new(&scenario, site)).collect()
    }

    #[test]
    fn the_talk_goes_round_and_passes_over_those_who_are_gone() {
        assert_eq!(starts(&mut five_cities(), &[0, 1, 2, 3, 4])[..7], [0, 1, 2, 4, 3, 0, 1]);
        assert_eq!(starts(&mut five_cities(), &[1, 3, 4])[..7], [1, 4, 3, 1, 4, 3, 1]);
    }

    #[test]
    fn two_groups_that_talked_apart_fall_into_one_round() {
        let mut talkers = five_cities();
        starts(&mut talkers, &[0, 2]);
        starts(&mut talkers, &[1, 3, 4]);
        let starts = starts(&mut talkers, &[0, 1, 2, 3, 4]);
        assert!(starts.windows(10).any(|turns| turns == [0, 1, 2, 4, 3, 0, 1, 2, 4, 3]), "{starts:?}");
    }
}
