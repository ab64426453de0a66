//! What a table's headings say: which column holds delays, and in which unit.

/// Parts of the headings of delays.
const DELAYS: [&str; 8] = ["delay", "latenc", "latenz", "rtt", "owd", "roundtrip", "responsetime", "oneway"];
/// Of how much they vary.
const SPREADS: [&str; 5] = ["jitter", "ipdv", "mdev", "stddev", "varia"];
/// Of other figures.
const OTHERS: [&str; 11] =
    ["receiv", "recv", "arriv", "stamp", "epoch", "seq", "loss", "lost", "count", "ttl", "byte"];
const TYPICAL: [&str; 4] = ["avg", "average", "mean", "median"];

/// How surely a heading is that of the delays.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// It names something else.
    Other,
    Unknown,
    /// `time` is ping's word for a round trip, but may be a time of day.
    Time,
    /// `ms`, or `avg`.
    Likely,
    Delay,
    /// `rtt_avg`, beside `rtt_min` and `rtt_max`.
    TypicalDelay,
}

pub(super) fn rank(heading: &str) -> Rank {
    let letters = letters(heading);
    let holds = |parts: &[&str]| parts.iter().any(|part| letters.contains(part));
    match holds(&DELAYS) || has_word(heading, &["ping"]) {
        _ if holds(&SPREADS) || (holds(&OTHERS) && !holds(&DELAYS)) => Rank::Other,
        true if holds(&TYPICAL) => Rank::TypicalDelay,
        true => Rank::Delay,
        false if holds(&["time", "elapsed"]) || has_word(heading, &["t", "sent", "send", "tx", "rx"]) => {
            Rank::Time
        }
        false if holds(&TYPICAL) || unit_ms(heading) == Some(1.0) => Rank::Likely,
        false => Rank::Unknown,
    }
}

/// Of these columns, the one that ranks above all the others.
pub(super) fn best(columns: impl Iterator<Item = (usize, Rank)> + Clone) -> Option<(usize, Rank)> {
    let top = columns.clone().map(|(_, rank)| rank).max().filter(|&rank| rank > Rank::Other)?;
    let mut best = columns.filter(|&(_, rank)| rank == top);
    best.next().filter(|_| best.next().is_none())
}

/// The unit that a heading ends with, in milliseconds.
pub(super) fn unit_ms(heading: &str) -> Option<f64> {
    match words(heading).last()? {
        // A country, and no unit.
        "US" => None,
        word => match word.to_lowercase().as_str() {
            "s" | "sec" | "secs" | "seconds" => Some(1e3),
            "ms" | "msec" | "millis" | "milliseconds" => Some(1.0),
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(1e-3),
            "ns" | "nsec" | "nanos" | "nanoseconds" => Some(1e-6),
            _ => None,
        },
    }
}

/// Whether a row or a column of this name sums up the others.
pub(super) fn is_total(name: &str) -> bool {
    let totals = ["total", "totals", "grandtotal", "sum", "min", "minimum", "max", "maximum"];
    TYPICAL.iter().chain(&totals).any(|total| letters(name) == *total)
}

pub(super) fn has_word(heading: &str, wanted: &[&str]) -> bool {
    word_at(heading, wanted).is_some()
}

/// How many words come before the first of those wanted.
pub(super) fn word_at(heading: &str, wanted: &[&str]) -> Option<usize> {
    words(heading).position(|word| wanted.iter().any(|wanted| word.eq_ignore_ascii_case(wanted)))
}

/// A heading, however its words are joined or capitalized.
pub(super) fn letters(heading: &str) -> String {
    heading.to_lowercase().replace(|character: char| !character.is_alphanumeric(), "")
}

fn words(heading: &str) -> impl Iterator<Item = &str> {
    let is_gap = |character: char| !character.is_alphanumeric() && !matches!(character, '\'' | '’');
    heading.split(is_gap).filter(|word| !word.is_empty())
}
