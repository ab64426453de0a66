//! The scenarios inside the binary.

macro_rules! examples {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../examples/", $name, ".toml")))),*]
    };
}

/// Each example's name and text. None names a file.
pub(crate) const EXAMPLES: [(&str, &str); 6] =
    examples!("five-cities", "bursty-path", "squeezed-link", "dying-relay", "noisy-rooms", "regions");

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::files::Scenario;

    #[test]
    fn every_shipped_example_loads_by_its_name() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
        let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        assert_eq!(files.len(), EXAMPLES.len());
        for file in files {
            let by_name = Scenario::find(file.file_stem().unwrap().as_ref()).unwrap();
            assert_eq!(by_name, Scenario::find(&file).unwrap());
        }
    }

    #[test]
    fn an_unknown_name_lists_the_examples() {
        let error = Scenario::find("six-cities".as_ref()).unwrap_err().to_string();
        assert!(error.starts_with("six-cities: ") && error.contains("five-cities, bursty-path"), "{error}");
    }
}
