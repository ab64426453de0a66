//! Counting the frames of one speaker that a real node has played and lost.

use std::time::Instant;

use super::{Participant, metric, wait_for};

/// Frames are numbered, so any that an outage swallowed count as lost when the next one comes.
pub(crate) struct Frames {
    speaker: &'static str,
    played: f64,
    lost: f64,
}

impl Frames {
    pub(crate) fn of(listener: &Participant, speaker: &'static str) -> Self {
        let count = |what| {
            metric(listener.http(), &format!("turnwise_node_frames_{what}_total{{speaker=\"{speaker}\"}}"))
                .unwrap()
        };
        // A busy machine makes frames late, which is no server's doing.
        Self { speaker, played: count("played"), lost: count("concealed") - count("late") }
    }

    /// The speaker is still heard, and every frame since this count has come.
    #[track_caller]
    pub(crate) fn assert_none_lost_since(&self, listener: &Participant) {
        listener.hears_speech(Instant::now());
        // A frame that is concealed counts as lost until it has come late.
        let is_whole = |after: &Self| after.played > self.played && after.lost <= self.lost;
        let after =
            wait_for("every frame to have come", || Some(Self::of(listener, self.speaker)).filter(is_whole));
        println!("{} frames were played", after.played - self.played);
    }
}
