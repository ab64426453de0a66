//! The output of `ping` on Linux, BusyBox, macOS and Windows, of fping, and of irtt's client.
//!
//! Ping's words change with the system's language, and people put dates before its lines. So this goes by the shapes
//! that stay, anywhere in a line: `=12.3 ms` for a reply, and `seq=7` for its number. Windows numbers nothing.

mod line;
mod numbered;
mod windows;

use proto::Span;

use self::line::{Event, round_trip};
use super::{OPENING_LINES, Reading};
use crate::files::error::FileError;
use crate::files::number;
use crate::files::text::Text;

/// Every system's default, for a log that does not show its pace.
const DEFAULT_PERIOD: Span = Span::secs(1);

/// Whether there are enough lines like ping's, of which a title over bare delays or a table may be one.
pub(super) fn is_log(text: &Text) -> bool {
    let mut text = text.opening(OPENING_LINES);
    text.make_spaces_plain();
    let opening = || lines(&text).filter_map(|(_, line)| line.split(" #").next());
    let signs = opening().filter(|line| Event::of(line).is_some() || round_trip(line).is_some()).count();
    2 * signs
        > opening().filter(|line| line.rsplit([',', ';', '\t']).next().is_some_and(number::is_number)).count()
}

pub(super) fn parse(text: &mut Text) -> Result<Reading, FileError> {
    windows::find_code_page(text);
    text.make_spaces_plain();
    let is_numbered = lines(text).any(|(_, line)| matches!(Event::of(line), Some(Event::Packet { .. })));
    if is_numbered || lines(text).all(|(_, line)| round_trip(line).is_none()) {
        numbered::parse(text)
    } else {
        windows::parse(text)
    }
}

fn lines(text: &Text) -> impl Iterator<Item = (usize, &str)> {
    text.lines().filter(|(_, line)| !line.starts_with('#'))
}
