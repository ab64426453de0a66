//! New files with names that participants chose.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use proto::Name;

use audio::owner_only;
use audio::wav::cannot_write;

/// The most files of one call. Somebody who keeps coming back under new names must not use up the disk.
pub(super) const FILES: usize = 2 * proto::limits::ROOM_SIZE;

/// Where one call's files of one kind go. A second call into the same folder gets `NAME.2.EXTENSION`.
pub(super) struct Folder {
    path: PathBuf,
    suffix: String,
}

impl Folder {
    pub(super) fn open(path: &Path, extension: &str) -> io::Result<Self> {
        let listing = owner_only::create_dir_all(path).and_then(|()| fs::read_dir(path));
        let call_of = |file: String| {
            let stem = file.strip_suffix(extension)?.strip_suffix('.')?;
            let (stem, call) = stem.split_once('.').unwrap_or((stem, "1"));
            call.parse::<u16>().ok().filter(|_| is_ours(stem))
        };
        let files = listing.map_err(|cause| cannot_write(path, cause))?.flatten();
        let suffix = match files.filter_map(|file| call_of(file.file_name().into_string().ok()?)).max() {
            Some(last) => format!(".{}.{extension}", u32::from(last) + 1),
            None => format!(".{extension}"),
        };
        let folder = Self { path: path.into(), suffix };
        // Files are made as they are needed, which is too late to learn that they cannot be.
        fs::remove_file(folder.create("trial".into())?.1)?;
        Ok(folder)
    }

    /// The same call's files of another kind.
    pub(super) fn with_extension(self, extension: &str) -> Self {
        let (number, _) = self.suffix.rsplit_once('.').unwrap_or_default();
        Self { suffix: format!("{number}.{extension}"), ..self }
    }

    /// A file that did not exist before, and that only its owner can read.
    pub(super) fn create(&self, mut stem: String) -> io::Result<(File, PathBuf)> {
        loop {
            let path = self.path.join(format!("{stem}{}", self.suffix));
            match owner_only::options().create_new(true).open(&path) {
                Ok(file) => return Ok((file, path)),
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => stem.push('_'),
                Err(cause) => return Err(cannot_write(&path, cause)),
            }
        }
    }
}

/// The start of a file's name. The prefix keeps it from being an option, a hidden file or a device.
pub(super) fn stem(prefix: &str, name: &Name) -> String {
    format!("{prefix}-{}", name.short().as_str().replace(|c: char| !is_kept(c), "_"))
}

fn is_kept(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '-' | '_')
}

/// Whether a call may have left a file with this stem. Other files in the folder do not count as calls.
fn is_ours(stem: &str) -> bool {
    let name = stem.strip_prefix("track-").or(stem.strip_prefix("from-"));
    stem == "mix" || name.is_some_and(|name| name.chars().all(is_kept))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_the_folder_or_takes_anothers_file() {
        let home = tempfile::tempdir().unwrap();
        let create = |folder: &Folder, name: &str| {
            let (_, path) = folder.create(stem("track", &name.parse().unwrap())).unwrap();
            path.strip_prefix(home.path()).unwrap().to_str().unwrap().to_owned()
        };
        let first = Folder::open(home.path(), "wav").unwrap();
        assert_eq!(create(&first, "../../x"), "track-______x.wav");
        assert_eq!(create(&first, "São Paulo"), "track-São_Paulo.wav");
        assert_eq!(create(&first, "São/Paulo"), "track-São_Paulo_.wav");
        assert_eq!(create(&Folder::open(home.path(), "wav").unwrap(), "oslo"), "track-oslo.2.wav");
        assert_eq!(create(&Folder::open(home.path(), "wav").unwrap(), "lima"), "track-lima.3.wav");
    }

    #[test]
    fn other_files_in_the_folder_do_not_shift_a_calls_number() {
        let home = tempfile::tempdir().unwrap();
        let suffix_after = |files: &[&str]| {
            files.iter().for_each(|file| fs::write(home.path().join(file), "").unwrap());
            Folder::open(home.path(), "wav").unwrap().suffix
        };
        assert_eq!(suffix_after(&["news.wav", "talk.2024.wav", "mixdown.wav", "mix.final.wav"]), ".wav");
        assert_eq!(suffix_after(&["mix.wav"]), ".2.wav");
    }
}
