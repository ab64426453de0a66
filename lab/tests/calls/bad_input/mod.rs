//! Whatever the other end says, a node or a coordinator neither panics, nor spins, nor hoards memory.
//!
//! Every value here is usually plausible and sometimes extreme, since nonsense alone stops at the first check.

mod at_coordinator;
mod at_node;
mod insider;

use fastrand::Rng;
use proto::control::{Profile, Silence};
use proto::history::{History, Partner};
use proto::message::Presence;
use proto::{Bitrate, NodeId, SealingKey, Share, Span, Time};

use insider::Insider;

/// Ids usually run from 0 to this.
const PEERS: u16 = 3;

struct Liar {
    rng: Rng,
    /// The share of values that are extreme.
    wildness: f64,
    now: Time,
}

impl Liar {
    fn number(&mut self, plausible: i64) -> i64 {
        const EDGES: [i64; 9] = [0, 1, -1, 127, 255, 1 << 15, 1 << 31, i64::MAX, i64::MIN];
        match (self.rng.f64() < self.wildness, self.rng.u8(..3)) {
            (false, _) => plausible,
            (true, 0) => self.pick(&EDGES),
            (true, 1) => plausible.wrapping_add(self.pick(&EDGES)),
            (true, _) => self.rng.i64(..) >> self.rng.u8(..64),
        }
    }

    fn below(&mut self, limit: i64) -> i64 {
        let plausible = self.rng.i64(0..limit);
        self.number(plausible)
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn list<T, List: FromIterator<T>>(&mut self, usual: i64, mut item: impl FnMut(&mut Self) -> T) -> List {
        (0..self.below(usual + 1) as u8).map(|_| item(self)).collect()
    }

    fn maybe<T>(&mut self, item: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.rng.bool().then(|| item(self))
    }

    fn id(&mut self) -> NodeId {
        NodeId::new(self.below(i64::from(PEERS) + 1) as u16)
    }

    fn span(&mut self) -> Span {
        Span::micros(self.below(300_000))
    }

    fn bitrate(&mut self) -> Bitrate {
        Bitrate::kbps(self.below(300) as u32)
    }

    fn share(&mut self) -> Share {
        Share::new(self.below(20) as f64 / 100.0)
    }

    fn silence(&mut self) -> Silence {
        Silence { length: self.span() * 4, own: self.rng.bool() }
    }

    fn bytes(&mut self, usual: i64) -> Vec<u8> {
        self.list(usual, |liar| liar.rng.u8(..))
    }

    /// Usually the member's own. Otherwise none, another's, or one that gives a secret which anybody knows.
    fn sealing_key(&mut self, id: NodeId) -> Option<SealingKey> {
        match self.number(2) {
            2 => Some(Insider(id).sealing_key()),
            0 => None,
            1 => Some(SealingKey([0; 32])),
            _ => Some(Insider(self.id()).sealing_key()),
        }
    }

    fn presence(&mut self) -> Presence {
        Presence { muted: self.rng.bool(), draining: self.rng.bool(), ..Presence::default() }
    }

    fn history(&mut self) -> History {
        let mut history = History::default();
        history.speakers =
            self.list(4, |liar| (liar.id(), Partner(liar.below(400) as u16, liar.below(64) as u8)));
        history.response_ms = self.maybe(|liar| liar.below(900) as i16);
        history.longest_share_ms = self.below(600) as u16;
        history
    }

    fn profile(&mut self, id: NodeId) -> Profile {
        let name = format!("site-{}", self.number(id.number().into())).parse().unwrap();
        Profile { name, relay: self.number(0) != 0, recording: self.rng.bool() }
    }
}
