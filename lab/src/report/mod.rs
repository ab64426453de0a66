//! The report: one page that holds its own style, script, data and sound. The script does all the drawing.

mod budget;
mod section;

use serde::Serialize;

use crate::study::{Summary, Table};
pub(crate) use section::Section;

/// One module, since a page that is a single file cannot import.
const SCRIPT: &str = concat!(
    include_str!("page/dom.js"),
    include_str!("page/plot.js"),
    include_str!("page/runs.js"),
    include_str!("page/overlay.js"),
    include_str!("page/frames.js"),
    include_str!("page/turns.js"),
    include_str!("page/shares.js"),
    include_str!("page/main.js"),
);
/// The listening test's pages use this script and this style too.
pub(crate) const DOM_SCRIPT: &str = include_str!("page/dom.js");
pub(crate) const BASE_STYLE: &str = include_str!("page/base.css");

#[derive(Serialize)]
struct Data<'a> {
    table: Table,
    summaries: &'a [Summary],
    sections: &'a [Section],
}

/// The page for these runs, each of which has its section.
pub(crate) fn page(summaries: &[Summary], sections: &[Section]) -> String {
    let data = Data { table: Table::of(summaries), summaries, sections };
    // Without a `<`, no name can end the element that holds the data.
    let data = serde_json::to_string(&data).expect("every key is text").replace('<', "\\u003c");
    include_str!("page/index.html")
        .replacen("/* style */", &[BASE_STYLE, include_str!("page/style.css")].concat(), 1)
        .replacen("/* script */", SCRIPT, 1)
        .replacen("\"data goes here\"", &data, 1)
}
