//! Folder names for runs, distinct on any file system.

use std::collections::BTreeSet;

use super::Choices;

/// Leaves room for the other choices in a name of 255 bytes, at four bytes a character.
const MAX_CHARACTERS: usize = 32;

/// A folder for each run, named for the choices that vary.
pub(super) fn folders(runs: &[&Choices]) -> Vec<String> {
    let varied = Choices::varied(runs);
    let plain = |value: &str| -> String {
        value.chars().take(MAX_CHARACTERS).map(|c| if c.is_alphanumeric() { c } else { '-' }).collect()
    };
    unique(runs.iter().map(|run| {
        let name = varied.iter().map(|name| plain(run.get(name))).collect::<Vec<_>>().join("_");
        Some(name.trim_start_matches('-')).filter(|name| !name.is_empty()).unwrap_or("run").to_owned()
    }))
}

/// The names, with a number after each that an earlier one has taken in any case.
pub(super) fn unique(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut taken = BTreeSet::new();
    let take = |name: String| {
        let numbered = (2..).map(|number| format!("{name}-{number}"));
        std::iter::once(name.clone()).chain(numbered).find(|name| taken.insert(name.to_lowercase()))
    };
    names.filter_map(take).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Setup;

    fn folders_of(scenarios: &[&str]) -> Vec<String> {
        let runs: Vec<_> = scenarios.iter().map(|name| Choices::new(name, Setup::default())).collect();
        folders(&runs.iter().collect::<Vec<_>>())
    }

    #[test]
    fn no_two_runs_share_a_folder() {
        assert_eq!(folders_of(&["a b", "A:b", "a-b-2"]), ["a-b", "A-b-2", "a-b-2-2"]);
        assert_eq!(folders_of(&["same", "same"]), ["run", "run-2"]);
    }

    #[test]
    fn a_scenarios_name_cannot_reach_other_files() {
        assert_eq!(folders_of(&["..", "report.html", "-rf", "São"]), ["run", "report-html", "rf", "São"]);
    }
}
