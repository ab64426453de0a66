//! A matrix with the sites' names in its first row and its first column. It may be a triangle, or not square.

use std::collections::{HashMap, HashSet};

use super::{Matrix, RECEIVERS, SENDERS, Sites, aligned, delay_ms, is_value};
use crate::files::error::{Cause, FileError, shortened};
use crate::files::number::{self, Notation};
use crate::files::table::{self, Row, without_empty_end};
use crate::files::text::Text;
use crate::files::warning::Doubt;
use crate::files::{column, name};

/// A site's row.
struct Line<'a> {
    number: usize,
    name: &'a str,
    /// The column of the same site.
    diagonal: Option<usize>,
    cells: &'a [String],
}

pub(super) fn read(text: &Text, mut rows: Vec<Row>) -> Result<Matrix, FileError> {
    let delimiter = table::delimiter(text);
    if delimiter != b' ' {
        move_names_first(&mut rows);
    }
    let at = find_header(&rows).ok_or_else(|| text.error(None, Cause::NoHeader))?;
    rows.drain(..at);
    if delimiter == b' ' {
        aligned::regroup(&mut rows).map_err(|cause| text.error(None, cause))?;
    }
    let (header, body) = (&rows[0], &rows[1..]);
    // R leaves the corner out altogether.
    let has_corner = header.cells[0].is_empty() || body.iter().all(|row| row.cells[0] != header.cells[0]);
    let (corner, headings) = header.cells.split_at(has_corner.into());
    let headings = without_empty_end(headings);
    let columns = columns(headings).map_err(|cause| text.error(header.line, cause))?;
    let lines = Vec::from_iter(body.iter().filter_map(|row| Line::of(row, &columns)));
    let shift = triangle_shift(&lines, headings.len());

    // A column with no row is no site if it holds totals or remarks.
    let with_rows = HashSet::<_>::from_iter(lines.iter().filter_map(|line| line.diagonal));
    let (mut sites, mut receivers) = (Sites::default(), Vec::new());
    for (column, heading) in headings.iter().enumerate() {
        let cells = || lines.iter().filter_map(|line| line.cells.get(column));
        let is_remarks =
            || cells().any(|cell| !is_value(cell)) && !cells().any(|cell| number::is_number(cell));
        if with_rows.contains(&column) || !(column::is_total(heading) || is_remarks()) {
            receivers
                .push((column, sites.find_or_add(heading).map_err(|cause| text.error(header.line, cause))?));
        }
    }

    let mut notation = Notation::of(lines.iter().flat_map(|line| line.cells).map(String::as_str));
    notation.semicolons = delimiter == b';';
    let (mut senders, mut delays) = (HashSet::new(), Vec::new());
    let is_lower = lines.iter().all(|line| line.is_of_lower_triangle(headings.len()));
    for line in &lines {
        let refuse = |cause| text.error(line.number, cause);
        if line.name.is_empty() {
            return Err(refuse(Cause::UnnamedRow));
        }
        let from = sites.find_or_add(line.name).map_err(refuse)?;
        if !senders.insert(from) {
            return Err(refuse(Cause::Duplicate(line.name.into())));
        } else if shift.is_none() && !is_lower {
            line.check_length(headings.len()).map_err(refuse)?;
        }
        let first = shift.zip(line.diagonal).map_or(0, |(shift, diagonal)| diagonal + shift);
        for &(column, to) in &receivers {
            let cell = column.checked_sub(first).and_then(|at| line.cells.get(at));
            if let Some(cell) = cell.filter(|cell| to != from || number::is_number(cell)) {
                delays.extend(delay_ms(cell, &notation, 1.0).map_err(refuse)?.map(|ms| ((from, to), ms)));
            }
        }
    }

    let one_sided = sites
        .names
        .iter()
        .enumerate()
        .filter(|(site, _)| *site >= receivers.len() || !senders.contains(site));
    let one_sided = Vec::from_iter(one_sided.map(|(_, name)| name.as_str()));
    // A triangle with no diagonal needs no row for one site, and no column for another.
    let is_whole_triangle = one_sided.len() <= 2
        && delays.iter().all(|&(_, ms)| ms > 0.0)
        && 2 * delays.len() == sites.names.len() * (sites.names.len().max(1) - 1);
    if !one_sided.is_empty() && !is_whole_triangle {
        text.warn(header.line, Doubt::OneSided(shortened(&one_sided.join(", "), 200)));
    }
    if corner.first().is_some_and(|corner| rows_receive(text, header.line, corner)) {
        delays.iter_mut().for_each(|((from, to), _)| std::mem::swap(from, to));
    }
    Ok(sites.into_matrix(delays))
}

/// The rows' names may come last, or after a column that numbers the rows.
fn move_names_first(rows: &mut [Row]) {
    let body = || rows.iter().filter(|row| row.has_number());
    let Some((first, width)) = body().next().map(|row| (row, without_empty_end(&row.cells).len())) else {
        return;
    };
    let is_heading = |name: &String| rows.iter().any(|row| !row.has_number() && row.cells.contains(name));
    let holds_names = |&column: &usize| {
        first.cells.get(column).is_some_and(is_heading) && body().all(|row| !is_value(row.cell(column)))
    };
    let Some(column) =
        [1, width - 1].into_iter().find(holds_names).filter(|_| body().all(|row| is_value(&row.cells[0])))
    else {
        return;
    };
    for row in rows.iter_mut().filter(|row| row.cells.len() > column) {
        if column == 1 { _ = row.cells.remove(0) } else { row.cells[..=column].rotate_right(1) }
    }
}

/// The header is the row that names the most rows below it, so any title is passed over.
fn find_header(rows: &[Row]) -> Option<usize> {
    let mut row_named: HashMap<_, _> =
        rows.iter().zip(0..).map(|(row, at)| (name::folded(&row.cells[0]), at)).collect();
    row_named.remove("");
    let names_below = |at: usize| {
        rows[at].cells[1..].iter().filter(|cell| row_named.get(&name::folded(cell)) > Some(&at)).count()
    };
    let Some(at) = (0..rows.len()).rev().max_by_key(|&at| names_below(at)).filter(|&at| names_below(at) > 0)
    else {
        return find_header_of_other_sites(rows);
    };
    // Bare delays seem to name their rows, since the first row is the first column too. Sites may be
    // numbers, but then the corner is none.
    let header = &rows[at].cells;
    let is_bare =
        header.len() == rows[at + 1].cells.len() && header.iter().all(|cell| number::is_number(cell));
    (!is_bare).then_some(at)
}

/// The header of a table from some sites to others, such as from offices to servers.
fn find_header_of_other_sites(rows: &[Row]) -> Option<usize> {
    let at = rows.iter().position(|row| {
        row.cells.len() > 1 && row.cells[1..].iter().all(|cell| is_value(cell)) && row.has_number()
    })?;
    let (header, body) = (&rows[at.checked_sub(1)?], &rows[at..]);
    // Zeros down the diagonal show that these are the same sites under other names.
    let is_own = |(row, column): (&Row, usize)| row.cells.get(column).is_none_or(|cell| is_nothing(cell));
    let are_names =
        !header.has_number() && without_empty_end(&header.cells).len() > 2 && !is_value(&body[0].cells[0]);
    (are_names && !body.iter().zip(1..).all(is_own)).then(|| at - 1)
}

/// What a diagonal holds.
fn is_nothing(cell: &str) -> bool {
    number::value(cell).is_none_or(|value| value == 0.0)
}

fn columns(headings: &[String]) -> Result<Sites, Cause> {
    let mut columns = Sites::default();
    for (column, name) in headings.iter().enumerate() {
        if name.is_empty() {
            return Err(Cause::UnnamedColumn(column + 2));
        } else if columns.find_or_add(name)? != column {
            return Err(Cause::Duplicate(name.as_str().into()));
        }
    }
    Ok(columns)
}

/// If this is an upper triangle whose rows all begin in the first column: how far past its diagonal each begins.
fn triangle_shift(lines: &[Line], columns: usize) -> Option<usize> {
    let fits = |line: &Line, shift: usize| {
        let filled = without_empty_end(line.cells);
        line.diagonal.map_or(filled.len() == columns, |diagonal| {
            diagonal + shift + filled.len() == columns
                && filled.first().is_none_or(|cell| is_nothing(cell) == (shift == 0))
        })
    };
    [0, 1].into_iter().find(|&shift| lines.iter().all(|line| fits(line, shift)))
}

/// Whether the corner says that a row's site is the one that receives, as `To \ From` does.
fn rows_receive(text: &Text, line: usize, corner: &str) -> bool {
    // In "To → From ↓" the columns are named first.
    let is_reversed =
        corner.find('→').is_some_and(|across| corner.find('↓').is_none_or(|down| across < down));
    match (column::word_at(corner, &RECEIVERS), column::word_at(corner, &SENDERS)) {
        (Some(to), Some(from)) => (to < from) != (is_reversed && corner.contains('↓')),
        (Some(0), None) if !is_reversed => {
            text.warn(line, Doubt::RowsReceive(corner.into()));
            true
        }
        _ => false,
    }
}

impl<'a> Line<'a> {
    /// Unless the row holds a note, or totals.
    fn of(row: &'a Row, columns: &Sites) -> Option<Self> {
        let (name, cells) = row.cells.split_first()?;
        let diagonal = columns.find(name);
        let is_site = diagonal.is_some()
            || (cells.iter().any(|cell| number::is_number(cell)) && !column::is_total(name));
        is_site.then_some(Self { number: row.line, name, diagonal, cells })
    }

    /// Whether it stops at its diagonal, or just before.
    fn is_of_lower_triangle(&self, columns: usize) -> bool {
        let filled = without_empty_end(self.cells).len();
        self.diagonal.map_or(filled == columns, |diagonal| {
            self.cells.len() >= diagonal
                && (filled <= diagonal || (filled == diagonal + 1 && is_nothing(&self.cells[diagonal])))
        })
    }

    fn check_length(&self, sites: usize) -> Result<(), Cause> {
        // Empty cells past the last column are padding, and the last row may stop before its empty diagonal.
        let found = without_empty_end(self.cells).len().max(self.cells.len().min(sites));
        let stops_at_diagonal =
            Some(found) == self.diagonal && found + 1 == sites && self.cells.iter().all(|cell| cell != "0");
        if found == sites || stops_at_diagonal {
            Ok(())
        } else {
            Err(Cause::Ragged { what: "this row".to_owned(), found, sites })
        }
    }
}
