//! A scenario's sites, and the delays between them.

use proto::Span;
use proto::limits::ROOM_SIZE;
use toml::{Spanned, Value};

use super::source::{Keys, List, Name, Source};
use crate::files::error::{Cause, FileError};
use crate::files::matrix::{A_DELAY, Matrix};
use crate::files::name;
use crate::files::number::{self, Notation};

pub(super) fn names(source: &Source, list: &List<Name>) -> Result<Vec<String>, FileError> {
    match list.get_ref().len() {
        0 | 1 => return Err(source.error(list, Cause::LoneSite)),
        2..=ROOM_SIZE => {}
        _ => return Err(source.error(list, Cause::TooMany { limit: ROOM_SIZE, what: "sites" })),
    }
    let mut names: Vec<String> = Vec::new();
    for entry in list.get_ref() {
        let name = entry.get_ref().as_str();
        if !can_name_a_file(name) {
            return Err(source.error(entry, Cause::SiteName(name.into())));
        }
        if name::find(&names, name).is_some() {
            return Err(source.error(entry, Cause::Duplicate(name.into())));
        }
        names.push(name.to_owned());
    }
    Ok(names)
}

/// Each site's recording is saved as `SITE.heard.wav`, and may be copied to any system.
fn can_name_a_file(name: &str) -> bool {
    let is_forbidden = |character: char| character.is_control() || r#"/\:*?"<>|"#.contains(character);
    let is_plain = name.trim() == name && name != "." && !name.contains("..") && !name.contains(is_forbidden);
    is_plain && name.len() <= proto::limits::SHORT_NAME_BYTES && name.parse::<proto::Name>().is_ok()
}

/// One way, from row to column.
pub(super) fn delays(source: &Source, keys: &Keys) -> Result<Vec<Vec<Span>>, FileError> {
    let sites = keys.sites.get_ref();
    let delay_ms = match (&keys.delay_ms, &keys.matrix) {
        (Some(rows), None) => {
            let delay_ms = written(source, rows, sites.len())?;
            let measured = delay_ms.iter().map(|row| row.iter().copied().map(Some).collect()).collect();
            let sites = sites.iter().map(|site| site.get_ref().clone()).collect();
            Matrix { sites, delay_ms: measured }
                .doubt()
                .into_iter()
                .for_each(|doubt| source.warn(rows, doubt));
            delay_ms
        }
        (None, Some(file)) => looked_up(source, file, sites)?,
        (Some(_), Some(file)) => return Err(source.error(file, Cause::Both("delay_ms", "matrix"))),
        (None, None) => return Err(source.error(&keys.sites, Cause::Neither("delay_ms", "matrix"))),
    };
    let share = if keys.round_trip.as_ref().is_some_and(|is_set| *is_set.get_ref()) { 0.5 } else { 1.0 };
    Ok(delay_ms.iter().map(|row| row.iter().map(|ms| Span::from_ms(ms * share)).collect()).collect())
}

fn written(
    source: &Source,
    rows: &List<List<Spanned<Value>>>,
    sites: usize,
) -> Result<Vec<Vec<f64>>, FileError> {
    let ragged = |what: &str, found| Cause::Ragged { what: what.to_owned(), found, sites };
    if rows.get_ref().len() != sites {
        return Err(source.error(rows, ragged("delay_ms", rows.get_ref().len())));
    }
    let cells = rows.get_ref().iter().flat_map(Spanned::get_ref);
    let notation = Notation::of(cells.filter_map(|cell| cell.get_ref().as_str()));
    let delay = |cell: &Spanned<Value>| {
        let ms = match cell.get_ref() {
            Value::String(text) => notation.read(text, number::is_delay_ms, A_DELAY),
            _ => {
                Notation::default().read(&source.written(cell).replace('_', ""), number::is_delay_ms, A_DELAY)
            }
        };
        ms.map_err(|cause| source.error(cell, cause))
    };
    let row = |(row, number): (&List<_>, usize)| match row.get_ref().len() {
        found if found == sites => row.get_ref().iter().map(delay).collect(),
        found => Err(source.error(row, ragged(&format!("row {number} of delay_ms"), found))),
    };
    rows.get_ref().iter().zip(1..).map(row).collect()
}

fn looked_up(source: &Source, file: &Name, sites: &[Name]) -> Result<Vec<Vec<f64>>, FileError> {
    let matrix = source.file(file, Matrix::read)?;
    let find = |site: &Name| {
        let name = site.get_ref();
        matrix.find(name).ok_or_else(|| source.error(site, Cause::unknown_site(name, &matrix.sites)))
    };
    let chosen = sites.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    let name = |site: usize| matrix.sites[site].as_str().into();
    let delay = |from: usize, to: usize| {
        matrix.between(from, to).ok_or_else(|| source.error(file, Cause::Unmeasured(name(from), name(to))))
    };
    chosen.iter().map(|&from| chosen.iter().map(|&to| delay(from, to)).collect()).collect()
}
