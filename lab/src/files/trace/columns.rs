//! A table with a column of delays, and perhaps others of sequence numbers, times and losses.

use proto::Span;

use super::plain::{A_DELAY, DEFAULT_PERIOD};
use super::sequence::Sequence;
use super::stamp::{Pace, Stamp};
use super::{OPENING_LINES, Period, Reading, Way};
use crate::files::column::{self, Rank};
use crate::files::error::{Cause, FileError};
use crate::files::number::{self, Notation};
use crate::files::table::{self, Row, TITLE_ROWS, without_empty_end};
use crate::files::text::Text;
use crate::files::warning::Doubt;

/// What stands in place of a lost packet's delay, besides what marks any missing number.
const LOST: [&str; 6] = ["lost", "loss", "timeout", "timedout", "requesttimedout", "dropped"];
const HOSTS: [&str; 8] = ["host", "hostname", "target", "destination", "dest", "dst", "server", "address"];
/// So many numbers do not all rise by chance, nor so many by even steps.
const LONG_RISE: usize = 8;
const EVEN_RISE: usize = 4;
/// Each column is looked for in every row.
const MAX_COLUMNS: usize = 100;
/// A time from here on is Unix time, whose size tells its unit.
const UNIX_TIME: f64 = 1e9;

struct Table {
    /// Empty if it has no header.
    headings: Vec<String>,
    rows: Vec<Row>,
}

/// Whether the file has several columns. `1,31` may be one number: it is two if a header or a count says so.
pub(super) fn is_table(text: &Text) -> bool {
    let opening = text.opening(OPENING_LINES);
    let Ok(table) = Table::of(&opening) else { return false };
    let wide = || table.rows.iter().map(|row| without_empty_end(&row.cells)).filter(|cells| cells.len() > 1);
    let single = wide().filter(|cells| number::is_number(&cells.join(","))).count();
    let is_doubtful = table::delimiter(&opening) == b',' && 2 * single > wide().count();
    let is_named = without_empty_end(&table.headings).len() > 1;
    2 * wide().count() > table.rows.len() && (!is_doubtful || is_named || table.has_count())
}

/// Whether lines that pass for delays with decimal commas are more likely two columns.
pub(super) fn has_two_columns(text: &Text) -> bool {
    let opening = text.opening(OPENING_LINES);
    let names_other = |table: &Table| column::rank(table.heading(1)) == Rank::Other;
    opening.as_str().lines().all(|line| line.contains(',') || !number::is_number(line))
        && is_table(text)
        && Table::of(&opening).is_ok_and(|table| table.has_count() || names_other(&table))
}

pub(super) fn parse(text: &Text) -> Result<Reading, FileError> {
    let table = Table::of(text)?;
    let (delays, rank) = table
        .delay_column()
        .ok_or_else(|| text.error(table.rows.first().map(|row| row.line), Cause::SeveralColumns))?;
    let others = || table.columns().filter(|&column| column != delays);
    let named = |words: &[&str]| others().find(|&column| column::has_word(table.heading(column), words));
    let numbers = others().find(|&column| column::letters(table.heading(column)).contains("seq"));
    let numbers = numbers.or_else(|| others().find(|&column| table.numbers_packets(column)));
    let times = others().find(|&column| Some(column) != numbers && table.holds_times(column));
    let (hosts, losses) = (named(&HOSTS), named(&["lost", "loss", "dropped"]));

    let mut notation = Notation::of(table.rows.iter().map(|row| row.cell(delays)));
    notation.semicolons = table::delimiter(text) == b';';
    let unit_ms = column::unit_ms(table.heading(delays)).unwrap_or(1.0);
    let (mut sequence, mut pace, mut host, mut repeat) = (Sequence::default(), Pace::default(), None, None);
    for (index, row) in (0..).zip(&table.rows) {
        let refuse = |cause| text.error(row.line, cause);
        if let Some(own) = hosts.map(|column| row.cell(column)).filter(|own| !own.is_empty())
            && *host.get_or_insert(own) != own
        {
            return Err(refuse(Cause::SecondHost(own.into())));
        }
        let is_marked =
            |column| ["1", "true", "yes"].iter().any(|mark| row.cell(column).eq_ignore_ascii_case(mark));
        let is_lost = is_lost(row.cell(delays)) || losses.is_some_and(is_marked);
        let value = (!is_lost)
            .then(|| notation.read(row.cell(delays), |value| number::is_delay_ms(value * unit_ms), A_DELAY));
        let delay = value.transpose().map_err(refuse)?.map(|value| Span::from_ms(value * unit_ms));
        let number = match numbers.map(|column| row.cell(column)) {
            Some(cell) => sequence.widened(sequence_number(cell).map_err(refuse)?),
            None => index,
        };
        if sequence.add(number, delay).map_err(refuse)? {
            repeat.get_or_insert(row.line);
        } else if let Some(stamp) = times.and_then(|column| table.stamp(row, column)) {
            pace.add(number, stamp, Span::ZERO);
        }
    }
    if rank == Rank::Unknown {
        text.warn(None, Doubt::GuessedColumn(delays + 1));
    }
    if repeat.is_some() {
        text.warn(repeat, Doubt::RepeatedNumber);
    }
    let period =
        pace.period().map_or(Period::Assumed(pace.estimate().unwrap_or(DEFAULT_PERIOD)), Period::Known);
    let way = way(table.heading(delays));
    Ok(Reading {
        delays: sequence.delays(sequence.range()).map_err(|cause| text.error(None, cause))?,
        period,
        way,
    })
}

fn sequence_number(cell: &str) -> Result<u16, Cause> {
    let whole = number::value(cell).filter(|value| value.fract() == 0.0 && *value >= 0.0);
    let wanted = "a sequence number; write a whole number";
    whole.map(|value| value as u64 as u16).ok_or_else(|| Cause::NotA { found: cell.into(), wanted })
}

fn is_lost(cell: &str) -> bool {
    number::is_missing(cell) || LOST.contains(&column::letters(cell).as_str())
}

fn way(heading: &str) -> Option<Way> {
    let holds = |parts: &[&str]| parts.iter().any(|part| column::letters(heading).contains(part));
    let one_way = holds(&["owd", "oneway"]).then_some(Way::OneWay);
    one_way.or(holds(&["rtt", "roundtrip", "ping"]).then_some(Way::RoundTrip))
}

impl Table {
    /// Less titles, comments, notes and totals.
    fn of(text: &Text) -> Result<Self, FileError> {
        let mut rows = table::rows(text)?;
        let is_packet = |row: &Row| {
            let has_figure = row.has_number()
                || row.cells.iter().any(|cell| cell.contains(':') && Stamp::find(cell).is_some());
            has_figure && !row.cells[0].starts_with('#') && !column::is_total(&row.cells[0])
        };
        let names_delays =
            |row: &Row| !row.has_number() && row.cells.iter().any(|cell| column::rank(cell) > Rank::Unknown);
        // A title may have a number in it too.
        let under_header =
            (1..rows.len().min(TITLE_ROWS)).find(|&at| is_packet(&rows[at]) && names_delays(&rows[at - 1]));
        let first = under_header.or_else(|| rows.iter().position(is_packet)).unwrap_or(rows.len());
        let mut above = Vec::from_iter(rows.drain(..first).map(|row| row.cells));
        let mut headings = above.pop().unwrap_or_default();
        // A row of units may stand under the names.
        let is_unit = |cell: &String| column::letters(cell).len() <= 3 && column::unit_ms(cell).is_some();
        if let Some(names) = above.pop().filter(|names| {
            names.len() == headings.len()
                && names.iter().any(|name| column::rank(name) >= Rank::Delay)
                && headings.iter().any(is_unit)
        }) {
            headings = names
                .iter()
                .zip(&headings)
                .map(|(name, unit)| format!("{name} {unit}").trim().to_owned())
                .collect();
        }
        if headings.first().is_some_and(|first| first.starts_with('#')) {
            // gnuplot's header is a comment, which spaces part from its mark. Another comment is no header.
            headings.retain(|heading| heading != "#" || rows.first().is_none_or(|row| row.spans.is_empty()));
            if rows.first().is_none_or(|row| row.cells.len() != headings.len()) {
                headings.clear();
            }
        }
        let has_lost_mark =
            |row: &Row| row.cells.iter().skip(1).any(|cell| !cell.is_empty() && is_lost(cell));
        rows.retain(|row| is_packet(row) || (has_lost_mark(row) && row.cells != headings));
        Ok(Self { headings, rows })
    }

    fn columns(&self) -> impl Iterator<Item = usize> + use<> {
        0..self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0).min(MAX_COLUMNS)
    }

    fn heading(&self, column: usize) -> &str {
        self.headings.get(column).map_or("", String::as_str)
    }

    fn values(&self, column: usize) -> Vec<f64> {
        self.rows.iter().take(OPENING_LINES).filter_map(|row| number::value(row.cell(column))).collect()
    }

    /// The one that the header names, or else the only one that can be delays.
    fn delay_column(&self) -> Option<(usize, Rank)> {
        let can_be = |column: usize| {
            let values = self.values(column);
            values.iter().any(|&ms| number::is_delay_ms(ms)) && !self.counts_up(column)
        };
        let ranks = self.columns().map(|column| (column, column::rank(self.heading(column))));
        let ranks = Vec::from_iter(ranks.filter(|&(column, rank)| rank >= Rank::Likely || can_be(column)));
        column::best(ranks.into_iter())
    }

    /// Whether one of the first two columns counts, and no single heading of delays stands over both.
    fn has_count(&self) -> bool {
        let is_one_column =
            matches!(without_empty_end(&self.headings), [only] if column::rank(only) >= Rank::Time);
        !is_one_column && (self.counts_up(0) || (self.rows.len() >= EVEN_RISE && self.numbers_packets(1)))
    }

    /// Whether its numbers rise as a count or a clock does, and not by chance.
    fn counts_up(&self, column: usize) -> bool {
        let values = self.values(column);
        let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
        let rises = steps.iter().filter(|&&step| step > 0.0).count();
        let is_even = values.len() >= EVEN_RISE && steps.iter().all(|&step| (step - steps[0]).abs() < 1e-9);
        let is_count = match values[..] {
            [0.0, ..] => true,
            [1.0, ..] => steps.contains(&1.0),
            _ => steps.len() > 1 && steps.iter().all(|&step| step == 1.0),
        };
        rises > 0 && 10 * rises >= 9 * steps.len() && (values.len() >= LONG_RISE || is_even || is_count)
    }

    /// Whether it counts up by one, but for gaps, and is no clock.
    fn numbers_packets(&self, column: usize) -> bool {
        let values = self.values(column);
        let ones = values.windows(2).filter(|pair| pair[1] - pair[0] == 1.0).count();
        let is_whole = values.iter().all(|value| value.fract() == 0.0);
        is_whole && 2 * ones + 1 >= values.len() && self.counts_up(column) && !self.holds_times(column)
    }

    fn holds_times(&self, column: usize) -> bool {
        let (heading, Some(first)) = (self.heading(column), self.rows.first()) else { return false };
        let is_clock =
            first.cell(column).contains(':') || number::value(first.cell(column)) >= Some(UNIX_TIME);
        let is_named = column::rank(heading) == Rank::Time || column::letters(heading).contains("stamp");
        self.stamp(first, column).is_some()
            && (is_clock
                || (is_named && self.values(column).is_sorted())
                || (heading.is_empty() && self.counts_up(column)))
    }

    fn stamp(&self, row: &Row, column: usize) -> Option<Stamp> {
        let Some(value) = number::value(row.cell(column)).filter(|&value| value < UNIX_TIME) else {
            return Stamp::find(row.cell(column));
        };
        // Times with fractions are seconds, of which a spreadsheet writes whole ones bare.
        let has_fractions = self
            .rows
            .iter()
            .take(EVEN_RISE)
            .filter_map(|row| number::value(row.cell(column)))
            .any(|value| value.fract() != 0.0);
        let unit_ms = column::unit_ms(self.heading(column)).or(has_fractions.then_some(1e3))?;
        Some(Stamp { seconds: value * unit_ms / 1e3, is_fine: true })
    }
}
