//! A sound card with a scripted talker in front of it.

use std::io;
use std::time::{Duration, Instant};

use audio::{Feed, Loudspeaker, Microphone};
use node::runtime::CallConfig;
use proto::audio::{BLOCK, Block};

/// After a longer stall, such as a paused container's, the missed blocks are left out.
const CATCH_UP: Duration = Duration::from_secs(2);

struct SoundCard<T> {
    next: Instant,
    feed: Feed,
    talker: T,
}

/// Every 10 ms the `talker` gets the block that is played from that moment, and gives the one that the
/// microphone picked up until then.
pub(super) fn plug_in(
    config: &mut CallConfig,
    talker: impl FnMut(Instant, &Block) -> Block + Send + 'static,
) {
    let (feed, microphone) = Microphone::channel();
    let card = SoundCard { next: Instant::now(), feed, talker };
    config.microphone = Some(microphone);
    config.loudspeaker = Some(Box::new(card));
}

impl<T: FnMut(Instant, &Block) -> Block + Send> Loudspeaker for SoundCard<T> {
    fn due(&mut self, now: Instant) -> Instant {
        if now > self.next + CATCH_UP {
            self.next = now;
        }
        self.next
    }

    fn play(&mut self, block: &Block) -> io::Result<()> {
        self.feed.send(self.next, &(self.talker)(self.next, block));
        self.next += BLOCK.to_duration();
        Ok(())
    }
}
