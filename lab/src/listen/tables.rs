//! The results as tables, for terminals, pages and spreadsheets.

use std::collections::BTreeMap;

use super::results::{Pair, Rating, Results};
use super::vote::{Clip, ListenerId, Vote};
use crate::outcome::as_text;
use crate::study::{SiteFeatures, Table};

/// A column: its heading, whether it holds numbers, and its cell for a row.
type Column<'a, Row> = (&'a str, bool, &'a dyn Fn(&Row) -> String);

fn table<Row>(rows: &[Row], columns: &[Column<Row>], note: &str) -> Table {
    let mut table = Table::default();
    columns.iter().for_each(|&(heading, numeric, cell)| table.add(heading, numeric, rows.iter().map(cell)));
    table.notes.push(if rows.is_empty() { "No votes yet." } else { note }.to_owned());
    table
}

impl Results<'_> {
    /// A row for each run that was rated.
    pub fn ratings(&self) -> Table {
        let interval = |run: &Rating| run.ci95.map_or("–".into(), |half| format!("± {half:.2}"));
        let columns: [Column<Rating>; _] = [
            ("scenario", false, &|run| run.choices.get("scenario").into()),
            ("run", false, &|run| self.names[run.take].clone()),
            ("MOS", true, &|run| format!("{:.2}", run.mos)),
            ("95% interval", true, &interval),
            ("listeners", true, &|run| run.listeners.to_string()),
            ("votes", true, &|run| run.votes.to_string()),
        ];
        table(&self.ratings, &columns, "Each listener's mean counts once. An interval takes two listeners.")
    }

    /// A row for each pair that was compared.
    pub fn pairs(&self) -> Table {
        let columns: [Column<Pair>; _] = [
            ("scenario", false, &|pair| pair.a.choices.get("scenario").into()),
            ("site", false, &|pair| pair.a.site.clone()),
            ("A", false, &|pair| self.name(pair.a)),
            ("B", false, &|pair| self.name(pair.b)),
            ("A worse", true, &|pair| pair.a_worse.to_string()),
            ("same", true, &|pair| pair.same.to_string()),
            ("A better", true, &|pair| pair.a_better.to_string()),
            ("dominant answer", false, &|pair| pair.dominant.into()),
        ];
        table(&self.pairs, &columns, "An answer is dominant by Huang's test: six votes of nine, for example.")
    }

    /// A row for each vote, of one listener or of all. Listeners are numbered, since an id lets one vote.
    pub(crate) fn votes(&self, only: Option<&ListenerId>) -> Table {
        let mut numbers = BTreeMap::new();
        for vote in &self.votes.all {
            let next = numbers.len() + 1;
            numbers.entry(&vote.listener).or_insert(next);
        }
        let votes: Vec<&Vote> =
            self.votes.all.iter().filter(|vote| only.is_none_or(|only| vote.listener == *only)).collect();
        let columns: [Column<&Vote>; _] = [
            ("listener", true, &|vote| numbers[&vote.listener].to_string()),
            ("name", false, &|vote| vote.name.clone()),
            ("scenario", false, &|vote| vote.heard[0].choices.get("scenario").into()),
            ("site", false, &|vote| vote.heard[0].site.clone()),
            ("first", false, &|vote| self.name(&vote.heard[0])),
            ("second", false, &|vote| vote.heard.get(1).map(|clip| self.name(clip)).unwrap_or_default()),
            ("answer", false, &|vote| format!("{:?}", vote.answer).to_lowercase()),
            ("score", true, &|vote| vote.answer.score().map(|score| score.to_string()).unwrap_or_default()),
            ("comment", false, &|vote| vote.comment.clone()),
        ];
        table(&votes, &columns, "The answer to a pair names the recording that was found better.")
    }

    /// The names and contents of two CSV files: every vote, and the comparisons as `lab train` reads them.
    pub fn spreadsheets(&self) -> [(&'static str, Vec<u8>); 2] {
        [("votes.csv", csv(&self.votes(None))), ("comparisons.csv", csv(&self.comparisons()))]
    }

    /// Only the pairs whose calls have features.
    fn comparisons(&self) -> Table {
        let rows = self.pairs.iter().filter_map(|pair| Some((pair, [pair.a.features?, pair.b.features?])));
        let rows: Vec<(&Pair, [SiteFeatures; 2])> = rows.collect();
        let columns: [Column<(&Pair, _)>; _] = [
            ("trace_set", false, &|(pair, _)| pair.a.choices.get("scenario").into()),
            ("listener", false, &|(pair, _)| pair.a.site.clone()),
            ("a", false, &|(pair, _)| self.name(pair.a)),
            ("b", false, &|(pair, _)| self.name(pair.b)),
            ("a_worse", true, &|(pair, _)| pair.a_worse.to_string()),
            ("same", true, &|(pair, _)| pair.same.to_string()),
            ("a_better", true, &|(pair, _)| pair.a_better.to_string()),
        ];
        let mut table = table(&rows, &columns, "");
        for (side, call) in ["a", "b"].into_iter().enumerate() {
            for (at, feature) in ["ce", "cs", "cmsr", "min_pesq"].into_iter().enumerate() {
                let value =
                    |SiteFeatures { ce, cs, cmsr, min_pesq }| [ce, cs, cmsr, min_pesq][at].to_string();
                table.add(
                    &format!("{call}_{feature}"),
                    true,
                    rows.iter().map(|(_, calls)| value(calls[side])),
                );
            }
        }
        table
    }

    fn name(&self, clip: &Clip) -> String {
        self.names[clip.take.as_str()].clone()
    }
}

fn csv(table: &Table) -> Vec<u8> {
    // Without the mark, Excel does not take the file for UTF-8.
    let mut file = csv::Writer::from_writer("\u{feff}".as_bytes().to_vec());
    // Where the decimal mark is a comma, a spreadsheet starts a new cell at each semicolon or line break.
    let text = |cell: &str| cell.split_inclusive([';', '\t', '\r', '\n']).map(as_text).collect::<String>();
    let headings = table.columns.iter().map(|column| column.heading.clone()).collect();
    let mut records =
        std::iter::once(headings).chain(table.rows().map(|row| row.map(text).collect::<Vec<_>>()));
    let written = records.try_for_each(|record| file.write_record(record)).ok();
    written.and_then(|()| file.into_inner().ok()).expect("memory takes rows of one length")
}
