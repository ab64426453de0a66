//! Runs a [`SoundCheck`] on real devices.

use std::io;
use std::time::Instant;

use audio::{Loudspeaker, Microphone};
use tokio::time::timeout_at;

use crate::{SoundCheck, SoundReport};

/// Holds a check to its end, showing it to `watch` after each of the microphone's blocks.
pub async fn check_sound(
    mut check: SoundCheck,
    mut microphone: Microphone,
    mut loudspeaker: Box<dyn Loudspeaker>,
    mut watch: impl FnMut(&SoundCheck),
) -> io::Result<SoundReport> {
    loop {
        if let Some(report) = check.report() {
            return loudspeaker.finish().map(|()| report.clone());
        }
        let now = Instant::now();
        let due = loudspeaker.due(now);
        if due <= now {
            loudspeaker.play(&check.render())?;
        } else if let Ok(captured) = timeout_at(due.into(), microphone.read()).await {
            let captured = captured.ok_or_else(|| io::Error::other("the microphone's input has ended"))?;
            check.handle_microphone(&captured.block);
            watch(&check);
        }
    }
}
