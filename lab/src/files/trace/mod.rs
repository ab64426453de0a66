//! Network traces: the delay or loss of each packet in a steady stream.

mod columns;
mod irtt;
mod mahimahi;
mod ping;
mod plain;
mod sequence;
mod stamp;
mod summary;

use std::fmt;
use std::path::Path;

use proto::Span;
use serde::Serialize;

pub use self::mahimahi::CapacitySummary;
pub use self::summary::TraceSummary;
use super::Replay;
use super::error::{Cause, FileError};
use super::text::Text;
use super::warning::{Doubt, Warning};

/// irtt writes over a kilobyte a packet, so this is an hour of it at 20 ms.
const MAX_MEGABYTES: usize = 256;
/// Over twelve hours at 10 ms.
pub(super) const MAX_PACKETS: usize = 5_000_000;
pub(super) const TOO_MANY_PACKETS: Cause = Cause::TooMany { limit: MAX_PACKETS, what: "traced packets" };
/// How far down a file the signs of its format are looked for.
const OPENING_LINES: usize = 1000;

/// The fate of packets that were sent at even intervals. It prints in the lab's own format.
///
/// One from a file has a packet that arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// From sending one packet to sending the next. It is above zero.
    pub period: Span,
    /// Each packet's delay as the file has it, or `None` if it was lost.
    pub delays: Vec<Option<Span>>,
}

/// What a trace's delays measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Way {
    /// From the sender to the receiver.
    OneWay,
    /// There and back.
    RoundTrip,
}

/// All that a trace's file says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceFile {
    /// Its packets. Of a link's capacity, what a small packet in every frame would wait.
    pub trace: Trace,
    /// What the delays measure, if the file tells.
    pub way: Option<Way>,
    /// Whether the period is a default or a rough estimate.
    pub period_is_assumed: bool,
    /// If it is Mahimahi's trace of a link's capacity.
    pub capacity: Option<CapacitySummary>,
    /// What is doubtful in it.
    pub warnings: Vec<Warning>,
    /// Mahimahi's times.
    deliveries: Option<Vec<Span>>,
}

/// What one format's reader makes of a file.
struct Reading {
    delays: Vec<Option<Span>>,
    period: Period,
    way: Option<Way>,
}

enum Period {
    Known(Span),
    /// The lab's own format has this one unless it states another.
    Default(Span),
    Assumed(Span),
}

impl TraceFile {
    /// Reads a trace in any of the formats that `docs/files.md` lists. Its content tells which.
    ///
    /// A `period` above zero overrules the file's. Round trips are not halved: a scenario uses only the delay above
    /// the minimum, and that comes from a queue or a radio, which is most often in one direction.
    pub fn read(path: &Path, period: Option<Span>) -> Result<Self, FileError> {
        let mut text = Text::read(path, MAX_MEGABYTES)?;
        text.remove_margin();
        let (stated_period, stated_way) = match plain::comments(&text) {
            // A remark over a log may speak of a period in any words.
            Err(_) if ping::is_log(&text) => (None, None),
            stated => stated?,
        };
        let stated_period = period.filter(|&period| period > Span::ZERO).or(stated_period);
        let is_bare = stated_period.is_none() && stated_way.is_none();
        let deliveries = if is_bare { mahimahi::parse(&text)? } else { None };
        let Reading { delays, period, way } = match &deliveries {
            Some(deliveries) => mahimahi::waits(deliveries),
            None => read_delays(&mut text)?,
        };
        if delays.iter().all(Option::is_none) {
            return Err(text.error(text.lines().last().map_or(1, |(line, _)| line), Cause::EmptyTrace));
        }
        let (period, period_is_assumed) = match stated_period.map_or(period, Period::Known) {
            Period::Known(period) => (period, false),
            Period::Default(period) => (period, true),
            Period::Assumed(period) => {
                text.warn(None, Doubt::AssumedPeriod(period.as_ms()));
                (period, true)
            }
        };
        let (trace, capacity) = (Trace { period, delays }, deliveries.as_deref().map(mahimahi::summary));
        let (way, warnings) = (way.or(stated_way), text.into_warnings());
        Ok(Self { trace, way, period_is_assumed, capacity, warnings, deliveries })
    }

    /// What a link rule replays, and the warnings.
    pub(super) fn into_replay(self) -> (Replay, Vec<Warning>) {
        let replay = match self.deliveries {
            Some(deliveries) => Replay::Capacity { deliveries: deliveries.into(), queue: None },
            None => Replay::Delays(self.trace.into()),
        };
        (replay, self.warnings)
    }
}

fn read_delays(text: &mut Text) -> Result<Reading, FileError> {
    if text.as_str().trim_start().starts_with('{') {
        return irtt::parse(text);
    } else if ping::is_log(text) {
        return ping::parse(text);
    }
    match plain::parse(text) {
        Ok(plain) if columns::has_two_columns(text) => Ok(columns::parse(text).unwrap_or_else(|_| {
            text.warn(None, Doubt::DecimalCommas);
            plain
        })),
        Err(_) if columns::is_table(text) => columns::parse(text),
        plain => plain,
    }
}

impl Trace {
    /// With half of each delay, as if both directions had an equal part in every round trip.
    pub fn halved(self) -> Self {
        Self { delays: self.delays.into_iter().map(|delay| delay.map(|delay| delay / 2)).collect(), ..self }
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# period_ms={}", self.period.as_ms())?;
        self.delays.iter().try_for_each(|delay| writeln!(f, "{}", delay.map_or(plain::LOST, Span::as_ms)))
    }
}

impl fmt::Display for Way {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OneWay => "one-way",
            Self::RoundTrip => "round-trip",
        })
    }
}

fn is_period_ms(ms: f64) -> bool {
    (0.001..=3_600_000.0).contains(&ms)
}

/// The mean period of packets sent over so long, if that makes sense.
fn mean_period(elapsed_ms: f64, intervals: f64) -> Option<Span> {
    Some(elapsed_ms / intervals).filter(|&ms| is_period_ms(ms)).map(Span::from_ms)
}
