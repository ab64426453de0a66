//! Tables of the delay between each pair of sites: a `grid` of rows and columns, or a list of `pairs`.

mod aligned;
mod grid;
mod pairs;

use std::collections::HashMap;
use std::path::Path;

use super::error::{Cause, FileError};
use super::number::{self, Notation};
use super::text::Text;
use super::warning::{Doubt, Warning};
use super::{name, table};

const MAX_MEGABYTES: usize = 32;
const MAX_SITES: usize = 1000;
const TOO_MANY_SITES: Cause = Cause::TooMany { limit: MAX_SITES, what: "sites" };
pub(super) const A_DELAY: &str = "a delay; write milliseconds from 0 to 600000";
/// Words for the two ends of a link.
const SENDERS: [&str; 5] = ["from", "source", "src", "origin", "sender"];
const RECEIVERS: [&str; 6] = ["to", "destination", "dest", "dst", "target", "receiver"];

/// The delays between sites, as a file has them.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    /// In the order in which the file first names them.
    pub sites: Vec<String>,
    /// From the row's site to the column's, or `None` if unmeasured. A site is 0 ms from itself.
    pub delay_ms: Vec<Vec<Option<f64>>>,
}

impl Matrix {
    /// Reads a table with the sites' names in its first row and its first column, or a list of pairs.
    /// It comes with what is doubtful in the file.
    pub fn read(path: &Path) -> Result<(Self, Vec<Warning>), FileError> {
        let text = Text::read(path, MAX_MEGABYTES)?;
        let rows = table::rows(&text)?;
        let in_phrases = aligned::by_wide_gaps(&rows);
        let mut matrix = match pairs::Layout::of(&rows).or_else(|| pairs::Layout::of(&in_phrases)) {
            Some(layout) => layout.read(&text)?,
            None => grid::read(&text, rows)?,
        };
        if matrix.sites.is_empty() {
            return Err(text.error(None, Cause::NoHeader));
        } else if matrix.clear_zero_triangle() {
            text.warn(None, Doubt::ZeroTriangle);
        }
        if let Some(doubt) = matrix.doubt() {
            text.warn(None, doubt);
        }
        Ok((matrix, text.into_warnings()))
    }

    /// Where a site is in [`Self::sites`], whatever the case of its name.
    pub fn find(&self, name: &str) -> Option<usize> {
        name::find(&self.sites, name)
    }

    /// The delay from one site to another. Where a pair was measured in one direction only, that stands for both.
    pub fn between(&self, from: usize, to: usize) -> Option<f64> {
        self.delay_ms[from][to].or(self.delay_ms[to][from])
    }

    /// Each sender and receiver.
    fn links(&self) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
        let sites = 0..self.sites.len();
        sites
            .clone()
            .flat_map(move |from| sites.clone().map(move |to| (from, to)))
            .filter(|(from, to)| from != to)
    }

    /// Programs that keep half of a table fill the other half with zeros. Says whether this one did.
    fn clear_zero_triangle(&mut self) -> bool {
        for is_upper in [false, true] {
            let half = self.links().filter(|(from, to)| (from < to) == is_upper);
            if half.clone().all(|(from, to)| self.delay_ms[from][to] == Some(0.0)) {
                let padding = Vec::from_iter(half.filter(|&(from, to)| self.delay_ms[to][from] > Some(0.0)));
                padding.iter().for_each(|&(from, to)| self.delay_ms[from][to] = None);
                return !padding.is_empty();
            }
        }
        false
    }

    /// What is unlikely to be meant in these delays.
    pub(super) fn doubt(&self) -> Option<Doubt> {
        let name = |site: usize| self.sites[site].as_str().into();
        let zero = self.links().find(|&(from, to)| self.delay_ms[from][to] == Some(0.0));
        let longest = self.links().filter_map(|(from, to)| self.delay_ms[from][to]).reduce(f64::max);
        let tiny = longest.filter(|&ms| ms < 1.0).map(|_| Doubt::TinyDelays);
        zero.map(|(from, to)| Doubt::ZeroDelay(name(to), name(from))).or(tiny)
    }
}

/// The sites that a file has named so far.
#[derive(Default)]
struct Sites {
    names: Vec<String>,
    places: HashMap<String, usize>,
}

impl Sites {
    fn find(&self, name: &str) -> Option<usize> {
        self.places.get(&name::folded(name)).copied()
    }

    fn find_or_add(&mut self, name: &str) -> Result<usize, Cause> {
        let place = *self.places.entry(name::folded(name)).or_insert(self.names.len());
        if place == self.names.len() {
            self.names.push(name.to_owned());
        }
        if place < MAX_SITES { Ok(place) } else { Err(TOO_MANY_SITES) }
    }

    /// With these delays from one to another, and no others.
    fn into_matrix(self, delays: impl IntoIterator<Item = ((usize, usize), f64)>) -> Matrix {
        let mut delay_ms = vec![vec![None; self.names.len()]; self.names.len()];
        delays.into_iter().for_each(|((from, to), ms)| delay_ms[from][to] = Some(ms));
        delay_ms.iter_mut().enumerate().for_each(|(site, row)| row[site] = Some(0.0));
        Matrix { sites: self.names, delay_ms }
    }
}

/// A cell's delay, if it was measured.
fn delay_ms(cell: &str, notation: &Notation, unit_ms: f64) -> Result<Option<f64>, Cause> {
    let read = || notation.read(cell, |value| number::is_delay_ms(value * unit_ms), A_DELAY);
    Ok((!number::is_missing(cell)).then(read).transpose()?.map(|value| value * unit_ms))
}

/// Whether a cell belongs among the delays, and is no name.
fn is_value(cell: &str) -> bool {
    number::is_number(cell) || number::is_missing(cell)
}
