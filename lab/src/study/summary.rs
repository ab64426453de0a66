//! Each run in a line: as JSON, and as a table for the terminal and the report.

use serde::Serialize;
use serde_json::Value;

use super::{Choices, Preference};
use crate::Figures;

/// The table's figures: a heading, the figure's name and its decimals.
const COLUMNS: [(&str, &str, usize); 14] = [
    ("heard", "heard", 2),
    ("delay ms", "delay_ms", 0),
    ("lost %", "lost_percent", 1),
    ("concealed %", "concealed_percent", 1),
    ("PESQ*", "predicted_pesq", 2),
    ("MOS*", "predicted_call_score", 2),
    ("of replies*", "predicted_reply_score", 2),
    ("reply ms", "reply_delay_ms", 0),
    ("spread ms", "silence_spread_ms", 0),
    ("CS", "cs", 2),
    ("CE", "ce", 3),
    ("collisions", "collisions", 0),
    ("talking kbit/s", "talking_kbps", 0),
    ("silent", "silent_kbps", 0),
];

/// What came of one run.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    /// Which run it was.
    #[serde(flatten)]
    pub choices: Choices,
    /// Its figures over all listeners.
    #[serde(flatten)]
    pub figures: Figures,
    /// Against the first run of its scenario, if that is another one and its turns answer each other.
    #[serde(flatten)]
    pub preference: Option<Preference>,
}

impl Summary {
    /// One flat object, without the figures that say nothing.
    pub fn json(&self) -> Value {
        let mut json = serde_json::json!(self);
        json.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        json
    }
}

/// Text in columns. Names in it are as users wrote them, and must be escaped wherever they are shown.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Table {
    /// From left to right.
    pub columns: Vec<Column>,
    /// What to say below it.
    pub notes: Vec<String>,
}

/// A column of a [`Table`].
#[derive(Clone, Debug, Serialize)]
pub struct Column {
    /// What it holds.
    pub heading: String,
    /// Whether that is numbers, which are set to the right.
    pub numeric: bool,
    /// From top to bottom.
    pub cells: Vec<String>,
}

impl Table {
    /// A row for each run.
    pub fn of(runs: &[Summary]) -> Self {
        let mut table = Self::default();
        table.choices(&runs.iter().map(|run| &run.choices).collect::<Vec<_>>());
        let rows: Vec<Value> = runs.iter().map(Summary::json).collect();
        for (heading, name, decimals) in COLUMNS {
            let cell = |row: &Value| row[name].as_f64().map(|value| format!("{value:.decimals$}"));
            table.add(heading, true, rows.iter().map(|row| cell(row).unwrap_or_default()));
        }
        let verdict = |run: &Summary| run.preference.map(|verdict| verdict.to_string()).unwrap_or_default();
        table.add("beside the first, listeners would*", false, runs.iter().map(verdict));
        table.notes.push("* predicted".into());
        if runs.iter().filter_map(|run| run.preference).any(|verdict| verdict.extrapolated) {
            table
                .notes
                .push("† extrapolated: the listeners that it learnt from heard no calls like these".into());
        }
        table
    }

    /// A row for each run: its score, the bound with hindsight, and the parts of the distance.
    pub fn of_hindsight(runs: &[Summary]) -> Self {
        let mut table = Self::default();
        table.choices(&runs.iter().map(|run| &run.choices).collect::<Vec<_>>());
        for name in ["score", "bound", "delay", "lateness", "loss", "scaling", "codec"] {
            let cell = |run: &Summary| {
                run.json()["hindsight"][name].as_f64().map(|mos| format!("{mos:.2}").replace("-0.00", "0.00"))
            };
            table.add(name, true, runs.iter().map(|run| cell(run).unwrap_or_default()));
        }
        table.notes.push(
            "Predicted MOS, its bound with hindsight, and what each cause takes of the difference".into(),
        );
        table
    }

    /// Adds a column for the scenario, and one for each other choice that varies.
    pub(crate) fn choices(&mut self, runs: &[&Choices]) {
        let others = Choices::varied(runs).into_iter().filter(|&name| name != "scenario");
        for name in std::iter::once("scenario").chain(others) {
            self.add(name, false, runs.iter().map(|run| run.get(name).to_owned()));
        }
    }

    /// Adds a column, unless it is empty.
    pub(crate) fn add(&mut self, heading: &str, numeric: bool, cells: impl Iterator<Item = String>) {
        let cells: Vec<String> = cells.collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            self.columns.push(Column { heading: heading.into(), numeric, cells });
        }
    }

    /// The cells, row by row.
    pub fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = &str>> {
        let height = self.columns.first().map_or(0, |column| column.cells.len());
        (0..height).map(|row| self.columns.iter().map(move |column| column.cells[row].as_str()))
    }
}
