//! A log whose packets have sequence numbers, so that a gap is a loss.

use std::ops::Range;

use proto::Span;

use super::line::Event;
use super::{DEFAULT_PERIOD, lines};
use crate::files::error::{Cause, FileError};
use crate::files::text::Text;
use crate::files::trace::sequence::Sequence;
use crate::files::trace::stamp::{Pace, Stamp};
use crate::files::trace::{MAX_PACKETS, Period, Reading, Way, mean_period};
use crate::files::warning::Doubt;

/// What the log has said so far.
#[derive(Default)]
struct Log<'a> {
    has_heading: bool,
    counts_from_zero: bool,
    host: Option<&'a str>,
    sequence: Sequence,
    pace: Pace,
    totals: Option<Totals>,
    elapsed_ms: Option<f64>,
    /// The first line that answers a packet again, and does not call itself a duplicate.
    repeat: Option<usize>,
}

/// The closing statistics.
#[derive(Clone, Copy)]
struct Totals {
    line: usize,
    sent: usize,
    received: usize,
}

pub(super) fn parse(text: &Text) -> Result<Reading, FileError> {
    let mut log = Log::default();
    for (number, line) in lines(text) {
        if log.totals.is_some() && matches!(Event::of(line), Some(Event::Heading { .. })) {
            text.warn(number, Doubt::EarlierRun);
        }
        log.read(number, line).map_err(|cause| text.error(number, cause))?;
    }
    let (sent, replies) = (log.sent(), log.sequence.replies());
    let delays = log.sequence.delays(sent).map_err(|cause| text.error(None, cause))?;
    if let Some(Totals { line, sent, received }) = log.totals {
        if replies == 0 && received > 0 {
            return Err(text.error(line, Cause::OnlySummary));
        } else if received != replies {
            text.warn(line, Doubt::Miscount { what: "replies", stated: received, found: replies });
        } else if sent != delays.len() {
            text.warn(line, Doubt::Miscount { what: "packets", stated: sent, found: delays.len() });
        }
    }
    if log.repeat.is_some() {
        text.warn(log.repeat, Doubt::RepeatedNumber);
    }
    let by_totals = || mean_period(log.elapsed_ms?, log.totals?.sent as f64 - 1.0);
    let assumed = Period::Assumed(log.pace.estimate().unwrap_or(DEFAULT_PERIOD));
    let period = log.pace.period().or_else(by_totals).map_or(assumed, Period::Known);
    Ok(Reading { delays, period, way: Some(Way::RoundTrip) })
}

impl<'a> Log<'a> {
    fn read(&mut self, line_number: usize, line: &'a str) -> Result<(), Cause> {
        match Event::of(line) {
            Some(Event::Heading { .. }) if !self.sequence.range().is_empty() => {
                return Err(Cause::SecondPing);
            }
            Some(Event::Heading { counts_from_zero }) => {
                *self = Self { has_heading: true, counts_from_zero, ..Self::default() };
            }
            Some(Event::Packet { number, delay, host }) => {
                let number = self.sequence.widened(number);
                if self.add(number, delay, host)? && !line.to_lowercase().contains("dup") {
                    if self.totals.is_some() {
                        return Err(Cause::SecondPing);
                    }
                    self.repeat.get_or_insert(line_number);
                } else if let Some((delay, stamp)) = delay.zip(Stamp::find(line)) {
                    self.pace.add(number, stamp, delay);
                }
            }
            // Among another program's lines, it is a stray one.
            Some(Event::List { delays, host })
                if self.host.is_some() || (!self.has_heading && self.sequence.range().is_empty()) =>
            {
                let (sent, received) = (delays.len(), delays.iter().flatten().count());
                if self.totals.replace(Totals { line: line_number, sent, received }).is_some()
                    && self.host == Some(host)
                {
                    return Err(Cause::SecondPing);
                }
                for (number, delay) in (0..).zip(delays).take(MAX_PACKETS + 1) {
                    self.add(number, delay, Some(host))?;
                }
            }
            // A stray line with some numbers and a percentage does not replace the real ones.
            Some(Event::Totals { sent, received, elapsed_ms })
                if sent >= received
                    && self.totals.is_none_or(|known| known.received != self.sequence.replies()) =>
            {
                self.totals = Some(Totals { line: line_number, sent, received });
                self.elapsed_ms = elapsed_ms.or(self.elapsed_ms);
            }
            Some(Event::Elapsed { ms }) => self.elapsed_ms = Some(ms),
            _ => {}
        }
        Ok(())
    }

    fn add(&mut self, number: i64, delay: Option<Span>, host: Option<&'a str>) -> Result<bool, Cause> {
        if let Some(host) = host {
            self.counts_from_zero = true;
            if *self.host.get_or_insert(host) != host {
                return Err(Cause::SecondHost(host.into()));
            }
        }
        self.sequence.add(number, delay)
    }

    /// The numbers of the packets that were sent. Only a whole log tells of the losses at its ends.
    fn sent(&self) -> Range<i64> {
        let seen = self.sequence.range();
        let is_whole = self.totals.map_or(self.has_heading, |totals| {
            totals.received == self.sequence.replies()
                || (self.has_heading && totals.received < self.sequence.replies())
        });
        if !is_whole {
            return seen;
        }
        let count = self.totals.map(|totals| totals.sent as i64);
        let from_zero = self.counts_from_zero && count.is_none_or(|count| seen.end <= count);
        let first = seen.start.min((!from_zero).into());
        first..seen.end.max(first + count.unwrap_or(0))
    }
}
