//! Listeners' votes on pairs of calls, which the preference classifier learns from.

use std::path::Path;

use quality::preference::{Comparison, Features};

use super::column::letters;
use super::error::{Cause, FileError};
use super::number::{self, Notation};
use super::table::{self, Row};
use super::text::Text;
use super::warning::{Doubt, Warning};

const MAX_MEGABYTES: usize = 8;
/// Training takes memory by the square of this: 128 MB.
const MAX_COMPARISONS: usize = 2000;
/// Above any ratio of two silences, and low enough to be squared.
const MAX_FEATURE: f64 = 1e6;
const COLUMNS: [&str; 12] = [
    "trace_set",
    "a_ce",
    "a_cs",
    "a_cmsr",
    "a_min_pesq",
    "b_ce",
    "b_cs",
    "b_cmsr",
    "b_min_pesq",
    "a_worse",
    "same",
    "a_better",
];

/// A row's cells, in the order of [`COLUMNS`].
type Cells<'a> = [&'a str; COLUMNS.len()];

/// Reads a table with a comparison in each row, from at least two trace sets.
/// They come with what is doubtful in the file.
pub fn read_votes(path: &Path) -> Result<(Vec<Comparison>, Vec<Warning>), FileError> {
    let text = Text::read(path, MAX_MEGABYTES)?;
    Ok((parse(&text)?, text.into_warnings()))
}

fn parse(text: &Text) -> Result<Vec<Comparison>, FileError> {
    let rows = table::rows(text)?;
    // The header is the first row that names the most columns, so any title is passed over.
    let known = |row: &Row| COLUMNS.iter().filter(|name| places(row, name).next().is_some()).count();
    let header =
        rows.iter().rev().max_by_key(|row| known(row)).ok_or_else(|| text.error(None, Cause::TooFewSets))?;
    let columns = columns(header).map_err(|cause| text.error(header.line, cause))?;

    let body: Vec<(usize, Cells)> = rows
        .iter()
        .filter(|row| row.line > header.line)
        .map(|row| (row.line, columns.map(|column| row.cell(column))))
        // A row with no number is a note, or the header again.
        .filter(|(_, cells)| cells[1..].iter().any(|cell| number::is_number(cell)))
        .collect();
    if body.len() > MAX_COMPARISONS {
        return Err(text.error(None, Cause::TooMany { limit: MAX_COMPARISONS, what: "comparisons" }));
    }
    let notation = Notation::of(body.iter().flat_map(|(_, cells)| &cells[1..]).copied());
    let comparisons = body
        .iter()
        .map(|(line, cells)| comparison(cells, &notation).map_err(|cause| text.error(*line, cause)))
        .collect::<Result<Vec<_>, _>>()?;
    let mut unvoted = body.iter().zip(&comparisons).filter(|(_, pair)| pair.votes == [0; 3]);
    if let Some(((line, _), _)) = unvoted.next() {
        text.warn(*line, Doubt::NoVotes(1 + unvoted.count()));
    }
    let has_two_sets = comparisons.iter().any(|pair| pair.set != comparisons[0].set);
    if has_two_sets { Ok(comparisons) } else { Err(text.error(None, Cause::TooFewSets)) }
}

/// Where a row has this name, however its words are joined or capitalized.
fn places(row: &Row, name: &str) -> impl Iterator<Item = usize> {
    let name = letters(name);
    (0..row.cells.len()).filter(move |&column| letters(&row.cells[column]) == name)
}

fn columns(header: &Row) -> Result<[usize; COLUMNS.len()], Cause> {
    let mut columns = [0; COLUMNS.len()];
    for (column, name) in columns.iter_mut().zip(COLUMNS) {
        let mut places = places(header, name);
        *column = places.next().ok_or(Cause::MissingColumn(name))?;
        if places.next().is_some() {
            return Err(Cause::Duplicate(name.into()));
        }
    }
    Ok(columns)
}

fn comparison(cells: &Cells, notation: &Notation) -> Result<Comparison, Cause> {
    let [set, features @ .., a_worse, same, a_better] = *cells;
    if set.is_empty() {
        return Err(Cause::NotA { found: set.into(), wanted: "a trace set; name one in every row" });
    }
    let up_to = |most: f64, cell, wanted| notation.read(cell, |value| (0.0..=most).contains(&value), wanted);
    let feature = |at: usize| up_to(MAX_FEATURE, features[at], "a feature; write a number from 0 to 1000000");
    let call = |first: usize| {
        let ce =
            up_to(1.0, features[first], "an efficiency; write a share from 0 to 1, and no row of totals")?;
        Ok(Features { ce, cs: feature(first + 1)?, cmsr: feature(first + 2)?, min_pesq: feature(first + 3)? })
    };
    let count = |cell| {
        let is_count = |value: f64| value == f64::from(value as u32);
        notation.read(cell, is_count, "a count of votes; write a whole number").map(|value| value as u32)
    };
    let votes = [count(a_worse)?, count(same)?, count(a_better)?];
    Ok(Comparison { set: set.to_owned(), a: call(0)?, b: call(4)?, votes })
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &str =
        "trace_set,a_ce,a_cs,a_cmsr,a_min_pesq,b_ce,b_cs,b_cmsr,b_min_pesq,a_worse,same,a_better";
    const ROW: &str = "B1,0.7,1.324,1.2,3.4,0.6,1.5,1.3,3.5,1,8,0";

    fn read(content: &str) -> Result<Vec<Comparison>, String> {
        parse(&Text::new(Path::new("votes.csv"), content.to_owned())).map_err(|error| error.to_string())
    }

    #[test]
    fn columns_are_found_by_name_in_a_spreadsheets_export() {
        let votes = read(
            "Listening test;;\n\
             Same;A better;A worse;Note;Trace set;A CE;A CS;A CMSR;A min PESQ;B CE;B CS;B CMSR;B min PESQ\n\
             8;0;1;loud;B1;0,7;1,324;1,2;3,4;0,6;1,5;1,3;3,5\n\
             2;7;0;;B3;0,6;2;1,6;1;0,6;1,5;1,3;3\n",
        );
        let a = Features { ce: 0.7, cs: 1.324, cmsr: 1.2, min_pesq: 3.4 };
        let b = Features { ce: 0.6, cs: 1.5, cmsr: 1.3, min_pesq: 3.5 };
        assert_eq!(votes.as_ref().map(Vec::len), Ok(2));
        assert_eq!(votes.unwrap()[0], Comparison { set: "B1".into(), a, b, votes: [1, 8, 0] });
    }

    #[test]
    fn votes_that_are_all_zero_are_read_with_a_warning() {
        let unvoted = ROW.replace("B1", "B2").replace("1,8,0", "0,0,0");
        let text = Text::new(Path::new("votes.csv"), [HEADER, ROW, &unvoted, &unvoted].join("\n"));
        assert_eq!(parse(&text).unwrap().len(), 3);
        let [warning] = &text.into_warnings()[..] else { panic!("one warning is due") };
        assert!(warning.to_string().starts_with("votes.csv:3: nobody voted"), "{warning}");
    }

    #[test]
    fn a_bad_file_is_refused_with_its_line_and_cause() {
        let table = |row: &str| format!("{HEADER}\n{ROW}\n{row}");
        for (content, refusal) in [
            (table(ROW).replace("b_cs,", "b,"), "votes.csv:1: there is no column b_cs"),
            (table(ROW).replace("a_better", "a_better,Same"), "votes.csv:1: \"same\" appears twice"),
            (table(&ROW.replace("3.4", "NaN")), "votes.csv:3: \"NaN\" is not a feature"),
            (table(&ROW.replace("B1,0.7", "Total,1.4")), "votes.csv:3: \"1.4\" is not an efficiency"),
            (table(&ROW.replace(",8,", ",-8,")), "votes.csv:3: \"-8\" is not a count"),
            (table(&ROW.replace(",8,0", ",8")), "votes.csv:3: \"\" is not a count"),
            (table(&ROW.replace("B1", "")), "votes.csv:3: \"\" is not a trace set"),
            (table(ROW), "votes.csv: there are fewer than two trace sets"),
            (String::new(), "votes.csv: there are fewer than two trace sets"),
        ] {
            let error = read(&content).unwrap_err();
            assert!(error.starts_with(refusal), "{error}");
        }
    }
}
