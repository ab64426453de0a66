//! A matrix that is aligned by spaces, where a name may be several words and an empty cell is only a gap.

use std::collections::HashSet;
use std::ops::Range;

use super::{MAX_SITES, TOO_MANY_SITES, is_value};
use crate::files::error::Cause;
use crate::files::table::Row;
use crate::files::{name, number};

const MAX_NAME_WORDS: usize = 8;

/// Turns rows of words, of which the first is the header, into rows of cells.
pub(super) fn regroup(rows: &mut [Row]) -> Result<(), Cause> {
    let [header, body @ ..] = rows else { return Ok(()) };
    if header.cells.len().max(body.len()) > MAX_SITES * MAX_NAME_WORDS {
        return Err(TOO_MANY_SITES);
    }
    let phrases = HashSet::<_>::from_iter((0..header.cells.len()).flat_map(|at| phrases(header, at)));
    for row in body.iter_mut() {
        // A number is a part of a name, such as "Site 1", if the header has it so.
        let is_name = |(phrase, word): &(String, &String)| {
            !is_value(word) || (phrases.contains(phrase) && !number::is_number(&row.cells[0]))
        };
        let more = self::phrases(row, 0).zip(&row.cells).skip(1).take_while(is_name).count();
        join(row, 0, more);
    }
    group_header(header, body);
    // Single spaces throughout only part the cells, and align nothing.
    if header.spans.windows(2).any(|pair| pair[1].start > pair[0].end + 1) {
        body.iter_mut().for_each(|row| fill_gaps(row, &header.spans[1..]));
    }
    Ok(())
}

/// The rows that spaces part, with a cell for all the words up to each gap of two spaces or more.
pub(super) fn by_wide_gaps(rows: &[Row]) -> Vec<Row> {
    let regrouped = |row: &Row| {
        let words = Vec::from_iter(row.cells.iter().zip(&row.spans));
        let groups = words.chunk_by(|(_, before), (_, after)| before.end + 1 == after.start);
        let cells = groups.map(|group| Vec::from_iter(group.iter().map(|(word, _)| word.as_str())).join(" "));
        Row { line: row.line, cells: cells.collect(), spans: Vec::new() }
    };
    rows.iter().filter(|row| !row.spans.is_empty()).map(regrouped).collect()
}

/// Joins the header's words into the rows' names, and gives it a corner.
fn group_header(header: &mut Row, body: &[Row]) {
    let names = HashSet::<_>::from_iter(body.iter().map(|row| name::folded(&row.cells[0])));
    let name_at = |header: &Row, at| {
        phrases(header, at).enumerate().filter(|(_, phrase)| names.contains(phrase)).last()
    };
    let begins_with_name = name_at(header, 0).is_some();
    let mut at = 0;
    while at < header.cells.len() {
        // What names no row, such as the corner, goes on up to the next name or wide gap.
        let unknown = || {
            (1..phrases(header, at).count()).take_while(|more| name_at(header, at + more).is_none()).count()
        };
        let more = name_at(header, at).map_or_else(unknown, |(more, _)| more);
        join(header, at, more);
        at += 1;
    }
    if begins_with_name || body.iter().all(|row| row.spans[0].end <= header.spans[0].start) {
        header.cells.insert(0, String::new());
        header.spans.insert(0, 0..0);
    }
}

/// Puts a short row's cells under their headings, if each stands under one of its own.
fn fill_gaps(row: &mut Row, headings: &[Range<usize>]) {
    let column = |cell: &Range<usize>| {
        let at = headings.partition_point(|heading| heading.end <= cell.start);
        headings.get(at).filter(|heading| heading.start < cell.end).map(|_| at)
    };
    let columns: Option<Vec<usize>> = row.spans[1..].iter().map(column).collect();
    if let Some(columns) =
        columns.filter(|columns| columns.len() < headings.len() && columns.is_sorted_by(|a, b| a < b))
        && headings.len() <= MAX_SITES
        && row.spans[0].end <= headings[0].start
    {
        let values = row.cells.split_off(1);
        row.cells.resize(1 + headings.len(), String::new());
        columns.into_iter().zip(values).for_each(|(column, value)| row.cells[1 + column] = value);
    }
}

/// The word at this place, then it and the next, and so on while single spaces part them. All are folded.
fn phrases(row: &Row, at: usize) -> impl Iterator<Item = String> {
    let is_joined = move |&last: &usize| last == at || row.spans[last - 1].end + 1 == row.spans[last].start;
    let ends = (at..row.cells.len()).take(MAX_NAME_WORDS).take_while(is_joined);
    ends.map(move |last| name::folded(&row.cells[at..=last].join(" ")))
}

/// Makes one cell of a word and so many more.
fn join(row: &mut Row, at: usize, more: usize) {
    row.cells[at] = row.cells[at..=at + more].join(" ");
    row.spans[at].end = row.spans[at + more].end;
    row.cells.drain(at + 1..=at + more);
    row.spans.drain(at + 1..=at + more);
}
