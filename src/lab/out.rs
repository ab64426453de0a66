//! What `--out` does with what is already there: it keeps it, unless the new content is the same.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use lab::study::EarlierRuns;

/// Has `save` write runs to these folders in `folder`, which then holds no others.
pub(crate) fn save_runs<T>(
    folder: &Path,
    new_runs: &[&str],
    new_report: bool,
    save: impl FnOnce() -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let earlier = EarlierRuns::set_aside(folder, new_runs, new_report).with_context(|| unwritable(folder))?;
    let saved = save();
    tell_of_earlier(folder, earlier.remove_repeats().with_context(|| unwritable(folder))?);
    saved
}

/// Has `write` save a file. One with other content that was there becomes `FILE.earlier.N`.
pub(super) fn save_file(
    path: &Path,
    content: &str,
    write: impl FnOnce(&Path, &str) -> io::Result<()>,
) -> anyhow::Result<()> {
    tell_of_earlier(path, set_aside(path, content).with_context(|| unwritable(path))?);
    write(path, content).with_context(|| unwritable(path))
}

fn set_aside(path: &Path, content: &str) -> io::Result<Option<PathBuf>> {
    let Some(file) = path.metadata().ok().filter(|file| file.is_file() && file.len() > 0) else {
        return Ok(None);
    };
    if file.len() == content.len() as u64 && fs::read(path)? == content.as_bytes() {
        return Ok(None);
    }
    // A link stays, and leads to the new file.
    let path = if path.is_symlink() { path.canonicalize()? } else { path.into() };
    let mut numbered = (1..).map(|number| path.with_added_extension(format!("earlier.{number}")));
    let aside = numbered.find(|aside| !aside.exists()).expect("some number is free");
    fs::rename(path, &aside).map(|()| Some(aside))
}

fn tell_of_earlier(path: &Path, aside: Option<PathBuf>) {
    if let Some(aside) = aside {
        tell!("What {} held before is now in {}", path.display(), aside.display());
    }
}

pub(crate) fn unwritable(path: &Path) -> String {
    format!("cannot write to {path:?}; choose another --out")
}
