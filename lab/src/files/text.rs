//! From a file's bytes to its text, however it was saved.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::error::{Cause, FileError};
use super::warning::{Doubt, Warning};

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
const BYTE_ORDER_MARK: char = '\u{feff}';
/// What DOS tools put at the end of a file.
const END_OF_FILE: char = '\u{1a}';
/// How a terminal's code for a colour begins. It ends with `m`.
const COLOUR: &str = "\u{1b}[";

/// A file's text, with `\n` at the end of each line, the path to name in errors, and the warnings so far.
pub(super) struct Text {
    path: PathBuf,
    content: String,
    warnings: RefCell<Vec<Warning>>,
}

impl Text {
    /// Reads a file that may be gzipped. The limit holds before and after unpacking.
    pub(super) fn read(path: &Path, max_megabytes: usize) -> Result<Self, FileError> {
        let refuse = |cause| FileError::new(path, None, cause);
        let file = File::open(path).map_err(|error| refuse(Cause::Unreadable(error)))?;
        let mut bytes = read_at_most(file, max_megabytes, Cause::Unreadable).map_err(refuse)?;
        if bytes.starts_with(GZIP_MAGIC) {
            bytes =
                read_at_most(MultiGzDecoder::new(&bytes[..]), max_megabytes, Cause::Gzip).map_err(refuse)?;
        }
        let content = decode(bytes);
        if content.contains('\0') { Err(refuse(Cause::NotText)) } else { Ok(Self::new(path, content)) }
    }

    pub(super) fn new(path: &Path, mut content: String) -> Self {
        if content.contains('\r') {
            // A text-mode write of CRLF on Windows doubles the CR.
            content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        }
        // Files that were joined end to end have a mark in the middle too.
        content.retain(|character| character != BYTE_ORDER_MARK && character != END_OF_FILE);
        if content.contains(COLOUR) {
            content = without_colours(&content);
        }
        Self { path: path.to_owned(), content, warnings: RefCell::default() }
    }

    /// Its first lines.
    pub(super) fn opening(&self, lines: usize) -> Self {
        Self::new(&self.path, self.content.split_inclusive('\n').take(lines).collect())
    }

    /// Decodes it again in the first of these code pages in which it has the word, if it was taken for Windows-1252.
    pub(super) fn decode_by_word(&mut self, words: &[(&'static Encoding, &str)]) {
        let (bytes, _, is_unicode) = WINDOWS_1252.encode(&self.content);
        let holds = |word: &[u8]| bytes.windows(word.len()).any(|part| part == word);
        if !is_unicode
            && !self.content.is_ascii()
            && let Some((encoding, _)) = words.iter().find(|(encoding, word)| holds(&encoding.encode(word).0))
        {
            self.content = encoding.decode(&bytes).0.into_owned();
        }
    }

    /// Text that was copied from a page has spaces that do not break.
    pub(super) fn make_spaces_plain(&mut self) {
        self.content = self.content.replace(['\u{a0}', '\u{202f}'], " ");
    }

    /// Takes away the empty columns that a spreadsheet has left before every line.
    pub(super) fn remove_margin(&mut self) {
        let indent = |line: &str| line.bytes().take_while(|byte| b",;".contains(byte)).count();
        let margin =
            self.content.lines().filter(|line| !line.trim().is_empty()).map(indent).min().unwrap_or(0);
        if margin > 0 {
            self.content =
                self.content.split_inclusive('\n').map(|line| &line[indent(line).min(margin)..]).collect();
        }
    }

    /// Whether its name ends in one of these, but for `.gz`.
    pub(super) fn has_extension(&self, extensions: &[&str]) -> bool {
        let name = self.path.to_string_lossy().to_lowercase();
        name.trim_end_matches(".gz").rsplit_once('.').is_some_and(|(_, own)| extensions.contains(&own))
    }

    pub(super) fn as_str(&self) -> &str {
        &self.content
    }

    /// The lines that hold something, with their numbers, less a spreadsheet's empty cells at their ends.
    /// Markdown's fences hold nothing.
    pub(super) fn lines(&self) -> impl Iterator<Item = (usize, &str)> + Clone {
        let is_padding = |character: char| character.is_whitespace() || matches!(character, ',' | ';' | '"');
        let lines = self.content.lines().map(move |line| line.trim_end_matches(is_padding).trim_start());
        (1..)
            .zip(lines.map(|line| line.trim_start_matches('"')))
            .filter(|(_, line)| !line.is_empty() && !line.starts_with("```"))
    }

    /// The number of the line that holds this byte of [`Self::as_str`].
    pub(super) fn line_of(&self, offset: usize) -> usize {
        1 + self.content.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    pub(super) fn error(&self, line: impl Into<Option<usize>>, cause: Cause) -> FileError {
        FileError::new(&self.path, line.into(), cause)
    }

    pub(super) fn warn(&self, line: impl Into<Option<usize>>, doubt: Doubt) {
        self.add_warnings([Warning::new(&self.path, line.into(), doubt)]);
    }

    pub(super) fn add_warnings(&self, warnings: impl IntoIterator<Item = Warning>) {
        self.warnings.borrow_mut().extend(warnings);
    }

    pub(super) fn into_warnings(self) -> Vec<Warning> {
        self.warnings.into_inner()
    }
}

fn without_colours(text: &str) -> String {
    let mut pieces = text.split(COLOUR);
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.trim_start_matches(|next: char| next.is_ascii_digit() || next == ';').strip_prefix('m') {
            Some(rest) => plain.push_str(rest),
            None => plain.extend([COLOUR, piece]),
        }
    }
    plain
}

fn read_at_most(
    source: impl Read,
    megabytes: usize,
    failed: fn(io::Error) -> Cause,
) -> Result<Vec<u8>, Cause> {
    bounded(source, megabytes).map_err(|error| match error.kind() {
        io::ErrorKind::FileTooLarge => Cause::TooLarge(megabytes),
        _ => failed(error),
    })
}

/// All that a source has, unless that is more than so many megabytes.
pub(crate) fn bounded(source: impl Read, megabytes: usize) -> io::Result<Vec<u8>> {
    let (limit, mut bytes) = (megabytes * 1_000_000, Vec::new());
    source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(bytes) }
}

fn decode(bytes: Vec<u8>) -> String {
    match Encoding::for_bom(&bytes).map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) => encoding.decode(&bytes).0.into_owned(),
        // Text in a legacy code page is almost never valid UTF-8 by chance.
        None => String::from_utf8(bytes)
            .unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned()),
    }
}

/// These files are mostly digits, so in UTF-16 most characters have a zero byte, all on one side.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let mostly_zero =
        |side: usize| bytes.chunks_exact(2).filter(|unit| unit[side] == 0).count() > bytes.len() / 4;
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(side, _)| mostly_zero(side))
        .map(|(_, encoding)| encoding)
}
