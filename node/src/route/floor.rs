//! Active speaker selection (last-N): the few loudest have the floor, and so has anybody who has just begun.
//!
//! Every node judges the frames that reach it by the loudness that they state, so nodes agree without asking
//! each other, and a crowd costs no more than [`SPEAKERS`] do.

use proto::limits::SPEAKERS;
use proto::{NodeId, Span, Time};

/// A speaker who has sent nothing for this long has stopped.
const STOPPED_AFTER: Span = Span::ms(300);
/// A newcomer is heard for this long whoever else speaks, by when their loudness is known.
const NEWCOMER_GRACE: Span = Span::ms(600);
/// The most speakers that are heard at once, newcomers included.
const MAX_ADMITTED: usize = 2 * SPEAKERS;
/// How much louder a speaker must be than one who has the floor, to take it.
const INCUMBENCY_DB: i16 = 6;

#[derive(Default)]
pub(super) struct Floor {
    speakers: Vec<Speaker>,
}

#[derive(Clone, Copy)]
struct Speaker {
    id: NodeId,
    began: Time,
    last: Time,
    quietness: u8,
    admitted: bool,
    /// Whether it is admitted for its loudness, and not only as a newcomer.
    loudest: bool,
}

impl Speaker {
    fn rank(&self) -> (i16, NodeId) {
        (i16::from(self.quietness) - if self.loudest { INCUMBENCY_DB } else { 0 }, self.id)
    }
}

impl Floor {
    pub(super) fn admits(&mut self, now: Time, id: NodeId, quietness: u8) -> bool {
        self.speakers.retain(|speaker| now - speaker.last < STOPPED_AFTER);
        let known = self.speakers.iter().position(|speaker| speaker.id == id);
        let newcomer = Speaker { id, began: now, last: now, quietness, admitted: false, loudest: false };
        let mut speaker =
            Speaker { last: now, quietness, ..known.map_or(newcomer, |at| self.speakers.swap_remove(at)) };

        let louder = self.speakers.iter().filter(|other| other.rank() < speaker.rank()).count();
        let admitted = self.speakers.iter().filter(|other| other.admitted).count();
        speaker.loudest = louder < SPEAKERS;
        speaker.admitted = speaker.loudest || now - speaker.began < NEWCOMER_GRACE && admitted < MAX_ADMITTED;
        self.speakers.push(speaker);
        speaker.admitted
    }
}

#[cfg(test)]
mod tests {
    use proto::audio::FRAME;

    use super::*;

    /// Who is admitted at the last of these frames, when speaker n has the n-th quietness.
    fn admitted(floor: &mut Floor, frames: std::ops::Range<i64>, quietness: &[u8]) -> Vec<u16> {
        let round = |frame| {
            let now = Time::ORIGIN + FRAME * frame;
            let speakers = (0..).zip(quietness);
            speakers
                .filter(|&(id, &quietness)| floor.admits(now, NodeId::new(id), quietness))
                .map(|(id, _)| id)
                .collect()
        };
        frames.map(round).fold(Vec::new(), |_, last| last)
    }

    #[test]
    fn a_quiet_newcomer_is_heard_for_a_word_and_a_loud_one_takes_the_quietest_seat() {
        let mut floor = Floor::default();
        assert_eq!(admitted(&mut floor, 0..100, &[20, 30, 25]), [0, 1, 2]);
        assert_eq!(admitted(&mut floor, 100..125, &[20, 30, 25, 40]), [0, 1, 2, 3]);
        assert_eq!(admitted(&mut floor, 125..150, &[20, 30, 25, 40]), [0, 1, 2]);
        assert_eq!(admitted(&mut floor, 150..200, &[20, 30, 25, 28]), [0, 1, 2]);
        assert_eq!(admitted(&mut floor, 200..210, &[20, 30, 25, 15]), [0, 2, 3]);
    }

    #[test]
    fn a_whole_room_that_laughs_at_once_is_cut_to_a_few() {
        assert_eq!(admitted(&mut Floor::default(), 0..5, &[25; 100]).len(), MAX_ADMITTED);
    }
}
