//! Numbers as people write them: "12.5", "12,5", "12 ms".

use proto::Span;

use super::error::Cause;

/// Longer than any network holds a packet: a larger figure is in the wrong unit.
const MAX_DELAY_MS: f64 = 600_000.0;

/// What people, spreadsheets and programs write where nothing was measured.
const MISSING: [&str; 15] =
    ["", "-", "--", "–", "—", ".", "*", "?", "x", "na", "n/a", "#n/a", "nan", "null", "none"];

/// How one file writes its numbers, which tells whether "1,250" is a little over one or over a thousand.
#[derive(Default)]
pub(super) struct Notation {
    /// Some number can only have a decimal point.
    point: bool,
    /// Some number can only have a decimal comma.
    comma: bool,
    /// Some number above zero has no decimals.
    whole: bool,
    /// Semicolons part the cells, as they do where a point marks thousands.
    pub(super) semicolons: bool,
}

impl Notation {
    pub(super) fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut notation = Self::default();
        for digits in cells.into_iter().map(without_unit).filter(|digits| !may_mark_thousands(digits)) {
            let Some(value) = parse(digits) else { continue };
            notation.point |= digits.contains('.');
            notation.comma |= digits.contains(',');
            notation.whole |= value > 0.0 && !digits.contains(['.', ',']);
        }
        notation
    }

    /// The number in a cell, if it passes `is_valid`. `wanted` says what belongs there, and how to write it.
    pub(super) fn read(
        &self,
        cell: &str,
        is_valid: impl Fn(f64) -> bool,
        wanted: &'static str,
    ) -> Result<f64, Cause> {
        let digits = without_unit(cell);
        let doubtful = if digits.contains(',') {
            self.point || (self.whole && !self.comma)
        } else {
            self.comma || (self.whole && self.semicolons && !self.point)
        };
        if doubtful && may_mark_thousands(digits) {
            return Err(Cause::AmbiguousNumber(cell.into()));
        }
        parse(digits)
            .filter(|&value| is_valid(value))
            .ok_or_else(|| Cause::NotA { found: cell.into(), wanted })
    }
}

pub(super) fn is_delay_ms(ms: f64) -> bool {
    (0.0..=MAX_DELAY_MS).contains(&ms)
}

/// A delay from a program's output, where no mark is one of thousands.
pub(super) fn delay(digits: &str) -> Option<Span> {
    parse(digits).filter(|&ms| is_delay_ms(ms)).map(Span::from_ms)
}

pub(super) fn is_number(cell: &str) -> bool {
    value(cell).is_some()
}

/// A cell's number, with any mark taken as a decimal one.
pub(super) fn value(cell: &str) -> Option<f64> {
    parse(without_unit(cell))
}

/// Whether a cell says that nothing was measured.
pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark)) || value(cell) == Some(-1.0)
}

fn parse(digits: &str) -> Option<f64> {
    let plain = digits.parse().or_else(|_| digits.replace(',', ".").replace('\u{2212}', "-").parse());
    plain.ok().filter(|value: &f64| value.is_finite())
}

fn without_unit(cell: &str) -> &str {
    let cell = cell.trim();
    ["ms", "MS", "Ms", "msec"].iter().find_map(|unit| cell.strip_suffix(unit)).unwrap_or(cell).trim_end()
}

fn may_mark_thousands(digits: &str) -> bool {
    digits.split_once(['.', ',']).is_some_and(|(before, after)| {
        let all_digits = before.bytes().chain(after.bytes()).all(|byte| byte.is_ascii_digit());
        all_digits && (1..=3).contains(&before.len()) && !before.starts_with('0') && after.len() == 3
    })
}
