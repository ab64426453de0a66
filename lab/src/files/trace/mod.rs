//! Network traces: the delay or loss of each packet in a steady stream.

mod irtt;
mod ping;
mod plain;
mod summary;

use std::fmt;
use std::path::Path;

use proto::Span;
use serde::Serialize;

pub use self::summary::TraceSummary;
use super::error::{Cause, FileError};
use super::text::Text;

/// irtt writes over a kilobyte a packet, so this is an hour of it at 20 ms.
const MAX_MEGABYTES: usize = 256;
/// Over twelve hours at 10 ms.
pub(super) const MAX_PACKETS: usize = 5_000_000;
pub(super) const TOO_MANY_PACKETS: Cause = Cause::TooMany { limit: MAX_PACKETS, what: "traced packets" };

/// The fate of packets that were sent at even intervals. It prints in the lab's own format.
///
/// One that was read from a file has a period above zero, and a packet that arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// From sending one packet to sending the next.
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

impl Trace {
    /// Reads the lab's own format, `ping`'s output or irtt's JSON. The content tells which.
    ///
    /// Round trips are not halved. A scenario uses only the delay above the minimum, and that comes from
    /// a queue or a radio, which is most often in one direction.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::read_with_way(path).map(|(trace, _)| trace)
    }

    /// Like [`Self::read`], with what the delays measure if the file tells.
    pub fn read_with_way(path: &Path) -> Result<(Self, Option<Way>), FileError> {
        let text = Text::read(path, MAX_MEGABYTES)?;
        let (trace, way) = if text.as_str().trim_start().starts_with('{') {
            (irtt::parse(&text)?, Some(Way::OneWay))
        } else if ping::is_log(&text) {
            (ping::parse(&text)?, Some(Way::RoundTrip))
        } else {
            plain::parse(&text)?
        };
        if trace.delays.iter().all(Option::is_none) {
            return Err(text.error(text.lines().last().map_or(1, |(line, _)| line), Cause::EmptyTrace));
        }
        Ok((trace, way))
    }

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
