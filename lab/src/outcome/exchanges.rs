//! Changes of speaker, and what the network did to each.

use proto::Span;
use proto::audio::{BLOCK, FRAME};

use super::Outcome;
use crate::talk::Turn;

/// One speaker takes the floor from another.
pub(crate) struct Exchange<'a> {
    outcome: &'a Outcome,
    pub answered: &'a Turn,
    pub answer: &'a Turn,
    /// The mouth-to-ear delay of the first one's end, at the site that answers.
    pub reply_delay: Span,
}

impl Outcome {
    /// The floor is with the turn that ends last of those begun. So one that lies within another answers nothing.
    pub(crate) fn exchanges(&self) -> impl Iterator<Item = Exchange<'_>> {
        let pairs = self.turns.iter().scan(None, |floor: &mut Option<&Turn>, turn| {
            let takes_it = floor.is_none_or(|floor| turn.spoken.end > floor.spoken.end);
            Some(takes_it.then(|| floor.replace(turn)).flatten().map(|answered| (answered, turn)))
        });
        pairs.flatten().filter(|(answered, answer)| answered.speaker != answer.speaker).filter_map(
            |(answered, answer)| {
                let reply_delay = self.edge_delays(answered, answer.speaker)?[1];
                Some(Exchange { outcome: self, answered, answer, reply_delay })
            },
        )
    }

    /// The mouth-to-ear delays of a turn's first and last speech that was played at a site.
    fn edge_delays(&self, turn: &Turn, site: usize) -> Option<[Span; 2]> {
        if site == turn.speaker {
            return Some([Span::ZERO; 2]);
        }
        let frames = self.frames(turn.speaker, site, turn.spoken.start - BLOCK * 3 / 2..turn.spoken.end);
        let mut delays = frames
            .filter(|(frame, _)| !frame.hangover)
            .filter_map(|(frame, fate)| Some(fate.played? - frame.at));
        let first = delays.next()?;
        Some([first, delays.last().unwrap_or(first)])
    }
}

impl Exchange<'_> {
    /// How long after hearing the first one end the second began. It is negative for an overlap.
    fn response(&self) -> Span {
        self.answer.spoken.start - self.answered.spoken.end - self.reply_delay
    }

    /// The silence that a site heard, less the responder's own response delay. None at the responder, and for an overlap.
    pub(crate) fn share(&self, site: usize) -> Option<Span> {
        let [_, end] = self.outcome.edge_delays(self.answered, site)?;
        let [start, _] = self.outcome.edge_delays(self.answer, site)?;
        (site != self.answer.speaker && self.response() > -FRAME).then_some(self.reply_delay + start - end)
    }

    /// Gong's conversational delay at the site that is answered, had the answer taken no time to think of.
    pub(crate) fn conversational_delay_ms(&self) -> Option<f64> {
        let [start, _] = self.outcome.edge_delays(self.answer, self.answered.speaker)?;
        let (sent, played) = (self.answered.spoken.end, self.answer.spoken.start - self.response() + start);
        Some(quality::gong::conversational_delay(sent.as_ms(), played.as_ms(), 0.0))
    }
}
