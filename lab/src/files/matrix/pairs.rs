//! A matrix as a list, with a sender, a receiver and a delay in each row.

use std::collections::BTreeMap;

use super::{Matrix, RECEIVERS, SENDERS, Sites, delay_ms, is_value};
use crate::files::column::{self, Rank};
use crate::files::error::{Cause, FileError};
use crate::files::number::{self, Notation};
use crate::files::table::{self, Row, TITLE_ROWS, without_empty_end};
use crate::files::text::Text;
use crate::files::warning::Doubt;

/// Which column holds what.
pub(super) struct Layout<'a> {
    from: usize,
    to: usize,
    /// With its unit in milliseconds. `None` if several columns may be the one.
    delay: Option<(usize, f64)>,
    body: &'a [Row],
}

impl<'a> Layout<'a> {
    /// Unless the table is no such list.
    pub(super) fn of(rows: &'a [Row]) -> Option<Self> {
        let first = rows.iter().position(|row| row.cells.len() > 2 && row.has_number())?;
        (0..first.min(TITLE_ROWS))
            .rev()
            .find_map(|at| Self::by_header(&rows[at], &rows[at + 1..]))
            .or_else(|| Self::by_shape(rows, first))
    }

    fn by_header(header: &Row, body: &'a [Row]) -> Option<Self> {
        let end = |own: &[&str], other: &[&str]| {
            header.cells.iter().position(|cell| column::has_word(cell, own) && !column::has_word(cell, other))
        };
        let (from, to) = (end(&SENDERS, &RECEIVERS)?, end(&RECEIVERS, &SENDERS)?);
        let others =
            without_empty_end(&header.cells).iter().enumerate().filter(|(at, _)| ![from, to].contains(at));
        let ranks: Vec<(usize, Rank)> = others.map(|(at, heading)| (at, column::rank(heading))).collect();
        let with_unit = |(at, _): (usize, Rank)| (at, column::unit_ms(&header.cells[at]).unwrap_or(1.0));
        let delay = column::best(ranks.iter().copied()).map(with_unit);
        // A title or a grid's header may have both words too, but not over two columns of names. Sites may be
        // numbers only right under a header that names the delays as well.
        let is_plain =
            ranks.iter().any(|&(_, rank)| rank > Rank::Unknown) && body.first().is_some_and(Row::has_number);
        let has_names = |row: &Row| !is_value(row.cell(from)) && !is_value(row.cell(to));
        let is_in_step = |row: &Row| row.spans.is_empty() || row.cells.len() == header.cells.len();
        let mut measured = body.iter().filter(|row| row.has_number() && !column::is_total(&row.cells[0]));
        let fits = measured.all(|row| (is_plain || has_names(row)) && is_in_step(row));
        (fits && !ranks.is_empty()).then_some(Self { from, to, delay, body })
    }

    /// Two names and a delay in every row, under any header or none.
    fn by_shape(rows: &'a [Row], first: usize) -> Option<Self> {
        let fits = |row: &Row| match without_empty_end(&row.cells) {
            [from, to] | [from, to, _] => !is_value(from) && !is_value(to),
            cells => cells.len() == 1,
        };
        let above = first.checked_sub(1).map(|above| &rows[above]);
        // What names a site is no header, but a pair with no good delay.
        let is_pair = above.is_some_and(|above| {
            rows[first..].iter().any(|row| row.cells.contains(&above.cells[0]) && !above.cells[0].is_empty())
        });
        let (heading, first) = (above.and_then(|above| above.cells.get(2)), first - usize::from(is_pair));
        let delay = Some((2, heading.and_then(|heading| column::unit_ms(heading)).unwrap_or(1.0)));
        rows[first..].iter().all(fits).then_some(Self { from: 0, to: 1, delay, body: &rows[first..] })
    }

    pub(super) fn read(self, text: &Text) -> Result<Matrix, FileError> {
        let (delay, unit_ms) = self.delay.ok_or_else(|| text.error(None, Cause::SeveralColumns))?;
        let mut notation = Notation::of(self.body.iter().map(|row| row.cell(delay)));
        notation.semicolons = table::delimiter(text) == b';';
        let (mut sites, mut measured, mut repeat) = (Sites::default(), BTreeMap::<_, Vec<f64>>::new(), None);
        for row in self.body {
            let refuse = |cause| text.error(row.line, cause);
            let [from, to, cell] = [self.from, self.to, delay].map(|column| row.cell(column));
            let (is_header, is_unnamed) =
                (column::has_word(from, &SENDERS) && !is_value(cell), from.is_empty() || to.is_empty());
            if is_header || column::is_total(&row.cells[0]) || (is_unnamed && !number::is_number(cell)) {
                continue;
            } else if is_unnamed {
                return Err(refuse(Cause::UnnamedRow));
            }
            let link = (sites.find_or_add(from).map_err(refuse)?, sites.find_or_add(to).map_err(refuse)?);
            if let Some(ms) = delay_ms(cell, &notation, unit_ms).map_err(refuse)? {
                let all = measured.entry(link).or_default();
                repeat = repeat.or(all.first().filter(|&&first| first != ms).map(|_| row.line));
                all.push(ms);
            }
        }
        if repeat.is_some() {
            text.warn(repeat, Doubt::RepeatedPair);
        }
        Ok(sites.into_matrix(measured.into_iter().map(|(link, all)| (link, median(all)))))
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}
