//! A hash that tells apart scenarios of one name.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use data_encoding::HEXLOWER;
use ring::digest::{Context, SHA256};

use super::source::{Keys, Source};
use super::voices::visible_files;

/// Of the keys and their values, whatever the comments and the layout, and of the files that they name.
pub(super) fn of(text: &str, source: &Source, keys: &Keys) -> String {
    let mut context = Context::new(&SHA256);
    context.update(serde_json::json!(toml::from_str::<toml::Table>(text).ok()).to_string().as_bytes());
    let paths = BTreeSet::from_iter(keys.paths().map(|name| source.path(name)));
    for path in paths {
        let files = match visible_files(&path) {
            Ok(files) => files.into_iter().filter(|file| audio::has_audio_extension(file)).collect(),
            Err(_) => vec![path],
        };
        // A pipe cannot be read twice.
        files.iter().filter(|file| file.is_file()).for_each(|file| add_file(&mut context, file));
    }
    HEXLOWER.encode(&context.finish().as_ref()[..8])
}

/// A file that cannot be read is no part of the call either.
fn add_file(context: &mut Context, path: &Path) {
    let Ok(mut file) = File::open(path).map(BufReader::new) else { return };
    while let Ok(bytes @ [_, ..]) = file.fill_buf() {
        context.update(bytes);
        let length = bytes.len();
        file.consume(length);
    }
}
