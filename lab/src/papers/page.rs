//! The comparisons as a page of bars. All its text is the program's own.

use super::{Finding, figure};
use crate::report::BASE_STYLE;

const STYLE: &str = "
main { display: grid; gap: 1rem; max-width: 64rem; margin: 1rem auto; padding: 0 1rem; }
section div { display: flex; flex-wrap: wrap; gap: 0 2rem; margin-top: 0.4rem; }
table { flex: 1 20rem; }
td:first-child { width: 12rem; } td.numeric { width: 3.5rem; }
.bar { height: 0.8rem; border-radius: 2px; background: var(--accent); }";

/// A page that needs no other file. Bars start at zero.
pub fn page(findings: &[Finding]) -> String {
    let section = |finding: &Finding| {
        let table = |(name, values): &(&str, Vec<Option<f64>>)| {
            let most = values.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
            let rows = finding.methods.iter().zip(values).filter_map(|(method, &value)| {
                let (shown, width) = (figure(value?), 100.0 * value? / most);
                Some(format!("<tr><td>{method}<td class=numeric>{shown}<td><p class=bar style='width: {width:.1}%'>&nbsp;"))
            });
            format!("<table><tr><th colspan=3>{name}{}</table>", String::from_iter(rows))
        };
        format!(
            "<section><h2>{}</h2><div>{}</div></section>",
            finding.paper,
            String::from_iter(finding.measures.iter().map(table))
        )
    };
    format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\
         <title>The papers' claims</title><style>{BASE_STYLE}{STYLE}</style>\
         <header><h1>turnwise <span>the papers' claims, and what the lab finds</span></h1></header><main>{}</main>",
        String::from_iter(findings.iter().map(section))
    )
}
