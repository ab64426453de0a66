//! From text to rows of cells, whichever spreadsheet saved it or program printed it.

use std::ops::Range;

use super::error::{Cause, FileError};
use super::number;
use super::text::Text;

/// Enough for a matrix of a thousand sites, and little enough to hold in memory.
const MAX_CELLS: usize = 1_100_000;
const TOO_MANY_CELLS: Cause = Cause::TooMany { limit: MAX_CELLS, what: "cells" };
/// How far down a header is looked for.
pub(super) const TITLE_ROWS: usize = 20;
/// What stands for a bar in a table that is drawn with lines.
const DRAWN_BARS: [char; 3] = ['│', '┃', '║'];

/// A row that holds something. Its cells have no spaces at their ends.
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
    /// Where each cell stands in the line, in characters, if spaces part them.
    pub(super) spans: Vec<Range<usize>>,
}

impl Row {
    /// Empty past the row's end.
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub(super) fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| number::is_number(cell))
    }
}

/// The table's rows, titles and notes included, less any empty columns on its left.
pub(super) fn rows(text: &Text) -> Result<Vec<Row>, FileError> {
    let delimiter = delimiter(text);
    let content = match delimiter {
        b' ' => return rows_of_words(text),
        b'|' => without_spaces_before_quotes(&without_frame(text.as_str()), delimiter),
        _ => without_spaces_before_quotes(text.as_str(), delimiter),
    };
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(content.as_bytes());
    let (mut rows, mut cell_count) = (Vec::new(), 0);
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).map_err(|_| text.error(None, Cause::NotText))? {
        // The reader's position is that of any blank lines before the record.
        let start = record.position().expect("the reader sets it");
        let blank_lines =
            content.as_bytes()[start.byte() as usize..].iter().take_while(|&&byte| byte == b'\n');
        let line = start.line() as usize + blank_lines.count();
        cell_count += record.len();
        if cell_count > MAX_CELLS {
            return Err(text.error(line, TOO_MANY_CELLS));
        }
        let cells: Vec<String> = record.iter().map(|cell| cell.trim().trim_matches('"').to_owned()).collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push(Row { line, cells, spans: Vec::new() });
        }
    }
    let indents = rows.iter().map(|row| row.cells.iter().take_while(|cell| cell.is_empty()).count());
    let margin = indents.min().unwrap_or(0);
    rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));
    Ok(rows)
}

pub(super) fn without_empty_end(cells: &[String]) -> &[String] {
    &cells[..cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)]
}

fn rows_of_words(text: &Text) -> Result<Vec<Row>, FileError> {
    let (mut rows, mut cell_count) = (Vec::new(), 0);
    for (line, content) in (1..).zip(text.as_str().lines()).filter(|(_, content)| !is_rule(content)) {
        let mut row = Row { line, cells: Vec::new(), spans: Vec::new() };
        let (mut at, mut is_quoted) = (0, false);
        let is_gap = |character: char| {
            is_quoted ^= character == '"';
            character.is_whitespace() && !is_quoted
        };
        for word in content.split(is_gap) {
            let span = at..at + word.chars().count();
            at = span.end + 1;
            let is_unit = word == "ms" || word.starts_with(['(', '[']) && word.len() <= 6;
            if let Some((cell, whole)) = row.cells.last_mut().zip(row.spans.last_mut()).filter(|_| is_unit) {
                cell.extend([" ", word]);
                whole.end = span.end;
            } else if !word.is_empty() {
                row.cells.push(word.trim_matches('"').to_owned());
                row.spans.push(span);
                cell_count += 1;
            }
            if cell_count > MAX_CELLS {
                return Err(text.error(line, TOO_MANY_CELLS));
            }
        }
        rows.push(row);
    }
    Ok(rows)
}

/// A table in Markdown, or one drawn with lines, as cells with bars between them. Its lines keep their numbers.
fn without_frame(text: &str) -> String {
    let bare = |line: &str| {
        let line = if is_rule(line) { String::new() } else { line.trim().replace(DRAWN_BARS, "|") };
        let inner = line.strip_prefix('|').and_then(|line| line.strip_suffix('|')).unwrap_or(&line);
        inner.replace("**", "").replace('`', "") + "\n"
    };
    text.lines().map(bare).collect()
}

/// Whether a line is blank, or only ruled across the table.
fn is_rule(line: &str) -> bool {
    line.chars().all(|character| {
        matches!(character, '-' | '=' | '+' | ':' | '|' | '─'..='╿') || character.is_whitespace()
    })
}

/// To CSV, a quote opens a cell only as its very first character.
fn without_spaces_before_quotes(text: &str, delimiter: u8) -> String {
    let cells = text.split_inclusive([char::from(delimiter), '\n']);
    cells
        .map(|cell| Some(cell.trim_start_matches(' ')).filter(|cell| cell.starts_with('"')).unwrap_or(cell))
        .collect()
}

/// The mark that the most lines hold, or a space. Commas may be decimal, so they count half.
pub(super) fn delimiter(text: &Text) -> u8 {
    let lines = || text.as_str().lines().map(str::trim).filter(|line| !line.is_empty());
    let holds =
        |line: &str, mark: u8| line.as_bytes().contains(&mark) || (mark == b'|' && line.contains(DRAWN_BARS));
    let lines_with = |mark: u8| lines().filter(|line| holds(line, mark)).count();
    let other = b"|\t;".iter().copied().max_by_key(|&mark| lines_with(mark));
    other.filter(|&mark| 2 * lines_with(mark) > lines_with(b',')).unwrap_or_else(|| {
        let by_commas = lines().filter(|line| line.contains(',') && !is_spaced(line)).count();
        if lines().filter(|line| is_spaced(line)).count() > by_commas { b' ' } else { b',' }
    })
}

/// Whether a space, and no comma, sets a number apart in a line.
fn is_spaced(line: &str) -> bool {
    let words = || line.split('#').next().unwrap_or(line).split_whitespace();
    words().skip(1).any(number::is_number)
        && !words().any(|word| word.starts_with(',') || word.ends_with(','))
}
