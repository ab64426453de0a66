//! Redundancy (RED; Huang's piggy-backing): copies of a frame that ride on later packets.
//! They are in our own packet format; only a browser's leg uses RFC 2198's.

use proto::Time;
use proto::audio::FRAME;
use proto::packet::{Copies, Sound};

use crate::frame::Frame;

#[derive(Default)]
pub(crate) struct RedQueue {
    /// The copies that the receiver wants.
    pub wanted: Copies,
    /// Whether none are sent, whatever is wanted.
    pub off: bool,
    /// Each with when it is due.
    copies: Vec<(Time, Frame)>,
}

impl RedQueue {
    /// Schedules the wanted copies of a frame that is first sent `now`.
    pub(crate) fn protect(&mut self, now: Time, frame: &Frame) {
        // Concealment does worst at a voiced onset (Sun 2004, 9.4), so that gets an early copy as well.
        let extra =
            self.wanted.lags().next().filter(|&first| first > 1 && frame.sound == Sound::Onset).map(|_| 1);
        if frame.sound != Sound::Last {
            self.wanted.lags().chain(extra).for_each(|lag| self.schedule(now + FRAME * lag.into(), frame));
        }
    }

    pub(crate) fn schedule(&mut self, due: Time, frame: &Frame) {
        self.copies.extend((!self.off).then(|| (due, Frame { copy: true, ..frame.clone() })));
    }

    pub(crate) fn next_due(&self) -> Option<Time> {
        self.copies.iter().map(|&(due, _)| due).min()
    }

    pub(crate) fn take_due(&mut self, before: Time) -> impl Iterator<Item = Frame> {
        self.copies.extract_if(.., move |&mut (due, _)| due < before).map(|(_, frame)| frame)
    }
}
