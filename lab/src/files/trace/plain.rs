//! The lab's own trace format: comments, `# period_ms=20`, then a delay in milliseconds a line.

use proto::Span;

use super::{MAX_PACKETS, Period, Reading, TOO_MANY_PACKETS, Way, is_period_ms};
use crate::files::column::{self, Rank};
use crate::files::error::{Cause, FileError};
use crate::files::number::{self, Notation};
use crate::files::text::Text;
use crate::files::warning::Doubt;

pub(super) const LOST: f64 = -1.0;
pub(super) const DEFAULT_PERIOD: Span = Span::ms(20);
pub(super) const A_DELAY: &str = "a delay; write milliseconds, or -1 for a lost packet";
const A_PERIOD: &str = "a period; write the milliseconds between packets, from 0.001 to 3600000";

/// The period and the way that comments state, in a file of any format.
pub(super) fn comments(text: &Text) -> Result<(Option<Span>, Option<Way>), FileError> {
    let (mut period, mut way, mut error_cell) = (None, None, None);
    for (line, content) in text.lines() {
        let refuse = |cause| text.error(line, cause);
        if let Some(value) = period_in(content) {
            let stated =
                Span::from_ms(Notation::default().read(value, is_period_ms, A_PERIOD).map_err(refuse)?);
            if period.replace(stated).is_some_and(|earlier| earlier != stated) {
                return Err(refuse(Cause::Duplicate("period_ms".into())));
            }
        } else if ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"]
            .iter()
            .any(|error| content.starts_with(error))
        {
            error_cell.get_or_insert(line);
        } else if let Some(comment) = content.strip_prefix('#') {
            let is_stated = |way: &Way| comment.trim_start().starts_with(&way.to_string());
            way = way.or_else(|| [Way::OneWay, Way::RoundTrip].into_iter().find(is_stated));
        }
    }
    if error_cell.is_some() {
        text.warn(error_cell, Doubt::ErrorCell);
    }
    Ok((period, way))
}

pub(super) fn parse(text: &Text) -> Result<Reading, FileError> {
    let notation = Notation::of(text.lines().map(|(_, content)| content));
    let opening = text.lines().take_while(|(_, content)| !number::is_number(cell(content)));
    let header =
        opening.filter(|(_, content)| period_in(content).is_some() || names_the_column(content)).last();
    let heading = header.filter(|(_, content)| !content.starts_with('#'));
    if let Some((line, _)) = heading.filter(|(_, content)| names_several_columns(content)) {
        // Their commas would pass for decimal ones.
        return Err(text.error(line, Cause::SeveralColumns));
    }
    let unit_ms = heading.and_then(|(_, content)| column::unit_ms(content)).unwrap_or(1.0);
    let is_delay = |value: f64| value == LOST || number::is_delay_ms(value * unit_ms);
    let mut delays = Vec::new();
    for (line, content) in text.lines().skip_while(|&(line, _)| Some(line) <= header.map(|(line, _)| line)) {
        if delays.len() == MAX_PACKETS {
            return Err(text.error(line, TOO_MANY_PACKETS));
        } else if !content.starts_with('#') {
            let value =
                notation.read(cell(content), is_delay, A_DELAY).map_err(|cause| text.error(line, cause))?;
            delays.push((value != LOST).then(|| Span::from_ms(value * unit_ms)));
        }
    }
    Ok(Reading { delays, period: Period::Default(DEFAULT_PERIOD), way: None })
}

/// A line less its comment.
fn cell(content: &str) -> &str {
    content.split('#').next().unwrap_or(content)
}

/// Any other line before the first delay is a title if it is above such a header, or else a mistyped delay.
fn names_the_column(content: &str) -> bool {
    let is_one_name =
        !content.contains(|character: char| character.is_ascii_digit() || "#,;|\t".contains(character));
    ["delay", "latency", "rtt"].iter().any(|word| content.to_lowercase().starts_with(word))
        || (is_one_name && column::rank(content) >= Rank::Time)
}

fn names_several_columns(header: &str) -> bool {
    header.split_once(',').is_some_and(|(_, rest)| !rest.starts_with(' ') && !rest.starts_with("ms"))
}

fn period_in(line: &str) -> Option<&str> {
    let (key, value) = line.strip_prefix('#')?.split_once(['=', ':'])?;
    let letters: String = key.to_lowercase().chars().filter(char::is_ascii_alphabetic).collect();
    matches!(letters.as_str(), "period" | "periodms").then_some(value)
}
