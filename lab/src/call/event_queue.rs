//! The event queue of a simulation: in order of time, and then of entry.

use std::collections::BTreeMap;

use proto::Span;

pub(super) struct EventQueue<T> {
    events: BTreeMap<(Span, u64), T>,
    entered: u64,
}

impl<T> EventQueue<T> {
    pub(super) fn new() -> Self {
        Self { events: BTreeMap::new(), entered: 0 }
    }

    pub(super) fn add(&mut self, at: Span, event: T) {
        self.entered += 1;
        self.events.insert((at, self.entered), event);
    }

    pub(super) fn next_by(&mut self, end: Span) -> Option<(Span, T)> {
        let ((at, _), event) = self.events.first_entry().filter(|first| first.key().0 <= end)?.remove_entry();
        Some((at, event))
    }
}
