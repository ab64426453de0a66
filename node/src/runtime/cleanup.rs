//! The microphone's clean-up as a [`Stage`], for programs that set it up by hand.

use proto::audio::Block;

use super::Stage;
use crate::voice::Microphone;
use crate::{Cleanup, Input};

impl Cleanup {
    /// The stage that does it, unless there is nothing to do.
    ///
    /// [`Input::Microphone`] does the same inside the node, which can then count its delay and give advice.
    pub fn stage(self) -> Option<Box<dyn Stage>> {
        (self.echo || self.noise || self.gain)
            .then(|| Box::new(Microphone::new(Input::Microphone(self))) as _)
    }
}

impl Stage for Microphone {
    fn played(&mut self, block: &Block) {
        Microphone::played(self, block);
    }

    fn captured(&mut self, block: &mut Block) {
        self.capture(block, false);
        *block = self.block;
    }
}
