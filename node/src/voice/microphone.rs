//! The microphone as the encoder sees it: safe samples, cleaned up if they are from a room.

use proto::Span;
use proto::audio::{Block, SILENCE, level_db};

use crate::cleanup::{Advice, Adviser, Cleaner};
use crate::limiter::Limiter;
use crate::settings::Input;

pub(crate) struct Microphone {
    cleaner: Option<Box<Cleaner>>,
    adviser: Adviser,
    limiter: Limiter,
    /// The latest block as it goes to the encoder.
    pub block: Block,
    /// Its level as it came.
    pub level_db: f32,
}

impl Microphone {
    pub(crate) fn new(input: Input) -> Self {
        let cleaner =
            if let Input::Microphone(kinds) = input { Some(Cleaner::new(kinds).into()) } else { None };
        let (adviser, limiter) = Default::default();
        Self { cleaner, adviser, limiter, block: SILENCE, level_db: level_db(&SILENCE) }
    }

    /// Takes each block that goes to the loudspeaker, whose echo may come back.
    pub(crate) fn played(&mut self, block: &Block) {
        if let Some(cleaner) = &mut self.cleaner {
            cleaner.played(block);
        }
    }

    pub(crate) fn capture(&mut self, block: &Block, muted: bool) {
        /// Several channels may add up to more than full scale, but not to this.
        const NONSENSE: f32 = 16.0;
        // One NaN from a driver would stay in the filters for the rest of the call.
        let heard = block.map(|sample| if sample.abs() < NONSENSE { sample } else { 0.0 });
        (self.block, self.level_db) = (heard, level_db(&heard));
        match &mut self.cleaner {
            Some(cleaner) => {
                cleaner.clean(&mut self.block);
                self.adviser.observe(&heard, cleaner.findings(), muted);
            }
            None if self.limiter.is_active() || heard.iter().any(|sample| sample.abs() > 1.0) => {
                self.limiter.limit(&mut self.block)
            }
            None => {}
        }
    }

    /// How long the clean-up holds sound back.
    pub(crate) fn latency(&self) -> Span {
        self.cleaner.as_ref().map_or(Span::ZERO, |cleaner| cleaner.latency())
    }

    pub(crate) fn findings(&self) -> Option<crate::cleanup::Findings> {
        self.cleaner.as_ref().map(|cleaner| cleaner.findings())
    }

    pub(crate) fn advice(&self) -> Option<Advice> {
        self.adviser.advice()
    }
}
