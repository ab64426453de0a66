//! Packets that a log gives by their sequence numbers, in any order and with gaps.

use std::collections::BTreeMap;
use std::ops::Range;

use proto::Span;

use super::{MAX_PACKETS, TOO_MANY_PACKETS};
use crate::files::error::Cause;

#[derive(Default)]
pub(super) struct Sequence {
    /// By sequence number, widened so that it does not wrap.
    packets: BTreeMap<i64, Option<Span>>,
}

impl Sequence {
    /// The count that a number of 16 bits stands for.
    pub(super) fn widened(&self, wrapped: u16) -> i64 {
        let highest = self.packets.last_key_value().map_or(wrapped.into(), |(&highest, _)| highest);
        highest + i64::from(wrapped.wrapping_sub(highest as u16) as i16)
    }

    /// Says whether this is a second reply. A reply may follow its own timeout, and the first one counts.
    pub(super) fn add(&mut self, number: i64, delay: Option<Span>) -> Result<bool, Cause> {
        let known = self.packets.entry(number).or_default();
        let is_repeat = known.is_some() && delay.is_some();
        *known = known.or(delay);
        if self.packets.len() > MAX_PACKETS { Err(TOO_MANY_PACKETS) } else { Ok(is_repeat) }
    }

    /// From the lowest number to the highest.
    pub(super) fn range(&self) -> Range<i64> {
        let ends = self.packets.first_key_value().zip(self.packets.last_key_value());
        ends.map_or(0..0, |((&lowest, _), (&highest, _))| lowest..highest + 1)
    }

    pub(super) fn replies(&self) -> usize {
        self.packets.values().flatten().count()
    }

    /// Of the packets with these numbers. One that the log does not have was lost.
    pub(super) fn delays(&self, sent: Range<i64>) -> Result<Vec<Option<Span>>, Cause> {
        if sent.end - sent.start > MAX_PACKETS as i64 {
            return Err(TOO_MANY_PACKETS);
        }
        Ok(sent.map(|number| self.packets.get(&number).copied().flatten()).collect())
    }
}
