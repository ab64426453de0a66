//! Files and folders that only their owner can read, for recordings and traces.
//!
//! On Windows a new file has the permissions of its folder instead.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{self, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

/// Options that open a file for writing, and make any new one its owner's alone from the first moment.
pub fn options() -> OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    options.mode(0o600);
    options.write(true);
    options
}

/// Like [`File::create`]. A file that was there loses its other readers too.
pub fn create(path: &Path) -> io::Result<File> {
    let file = options().create(true).truncate(true).open(path)?;
    restrict(&file).map(|()| file)
}

/// Like [`std::fs::write`].
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> io::Result<()> {
    create(path)?.write_all(content.as_ref())
}

/// Like [`std::fs::create_dir_all`]. A folder that is there already stays as it is.
pub fn create_dir_all(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.recursive(true).create(path)
}

/// Shuts other users out of an open file, unless it is a device or a pipe.
pub fn restrict(file: &File) -> io::Result<()> {
    let metadata = file.metadata()?;
    #[cfg(unix)]
    if metadata.is_file() && metadata.permissions().mode() & 0o077 != 0 {
        // A memory card's file system has no permissions to set.
        file.set_permissions(PermissionsExt::from_mode(0o600)).ok();
    }
    Ok(())
}
