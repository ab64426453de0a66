//! Files that only their owner can read, that are never half written, and that show any damage.
//!
//! Each is lines of text: `turnwise KIND FORMAT`, the content, and `check` with a hash of the lines above.

use std::fs::{DirBuilder, File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use tempfile::NamedTempFile;

use super::StateError;

const FORMAT: u32 = 1;

pub(super) fn seal(kind: &str, lines: &[impl AsRef<str>]) -> String {
    let text =
        lines.iter().fold(format!("turnwise {kind} {FORMAT}\n"), |text, line| text + line.as_ref() + "\n");
    format!("{text}check {}\n", HEXLOWER.encode(&digest(&SHA256, text.as_bytes()).as_ref()[..4]))
}

/// The content of a sealed file, if it exists. It may have been through an editor or a password manager.
pub(super) fn load<T>(
    path: &Path,
    kind: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<Vec<T>>, StateError> {
    let Some(text) = read(path)? else { return Ok(None) };
    let damaged = || StateError::Damaged(path.to_owned());
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();

    let format = lines.first().and_then(|line| line.strip_prefix(&format!("turnwise {kind} "))?.parse().ok());
    match (format, &lines[..]) {
        (Some(format), _) if format > FORMAT => Err(StateError::Newer(path.to_owned(), format)),
        (_, [_, content @ .., _]) if seal(kind, content).lines().eq(lines.iter().copied()) => {
            content.iter().map(|line| parse(line)).collect::<Option<_>>().map(Some).ok_or_else(damaged)
        }
        _ => Err(damaged()),
    }
}

pub(super) fn read(path: &Path) -> Result<Option<String>, StateError> {
    let mut bytes = Vec::new();
    // A device has no length, and might never end.
    match File::open(path).and_then(|file| (&file).take(file.metadata()?.len()).read_to_end(&mut bytes)) {
        Ok(_) => Ok(Some(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned())),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(StateError::Unreadable(path.to_owned(), cause)),
    }
}

/// Writes a file and its directory, unless another process has just done so.
pub(super) fn create(path: &Path, text: &str) -> Result<(), StateError> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    let made = builder.recursive(true).create(directory_of(path));
    made.map_err(|cause| StateError::Unwritable(directory_of(path).to_owned(), cause))?;

    write(path, text, |draft| match draft.persist_noclobber(path) {
        Err(refused) if refused.error.kind() != ErrorKind::AlreadyExists => Err(refused.error),
        _ => Ok(()),
    })
}

/// Writes a file in place of any that is there, unless that is the same: the disk may be full.
pub(super) fn replace(path: &Path, text: &str) -> Result<(), StateError> {
    if path.symlink_metadata().is_ok_and(is_private_file)
        && read(path).is_ok_and(|there| there.as_deref() == Some(text))
    {
        return Ok(());
    }
    write(path, text, |draft| {
        // Renaming over a device such as /dev/stdout would destroy it.
        if path.symlink_metadata().is_ok_and(|there| !there.is_file()) {
            return Err(io::Error::other("it is not a plain file"));
        }
        draft.persist(path).map(drop).map_err(|refused| refused.error)
    })
}

fn is_private_file(file: Metadata) -> bool {
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&file) & 0o077 != 0 {
        return false;
    }
    file.is_file()
}

fn write(
    path: &Path,
    text: &str,
    publish: impl FnOnce(NamedTempFile) -> io::Result<()>,
) -> Result<(), StateError> {
    let attempt = || {
        // Only its owner can read a temporary file. Its name would only confuse the message.
        let mut draft = NamedTempFile::new_in(directory_of(path)).map_err(|cause| cause.kind())?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        publish(draft)?;
        // Makes the new name last through a power cut, on the systems that can.
        File::open(directory_of(path)).and_then(|directory| directory.sync_all()).ok();
        Ok(())
    };
    attempt().map_err(|cause| StateError::Unwritable(path.to_owned(), cause))
}

pub(super) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
