//! The files that people bring to the lab: scenarios, delay matrices, traces and meetings.
//!
//! Every reader gets its characters from `text`, its cells from `table` and its numbers from `number`,
//! so all of them take files as editors and spreadsheets save them. `docs/files.md` has the formats.

mod column;
mod error;
mod matrix;
mod meeting;
mod name;
mod number;
mod scenario;
mod table;
mod text;
mod trace;
mod votes;
mod warning;

pub use error::{FileError, escaped};
pub use matrix::Matrix;
pub use meeting::{Meeting, MeetingTurn};
pub(crate) use scenario::PACED_GAP;
pub use scenario::{
    Bottleneck, Disorder, Echo, Gilbert, Kill, LinkRule, Noise, Replay, Room, Scenario, Script, Target, Voice,
};
pub(crate) use text::bounded;
pub use trace::{CapacitySummary, Trace, TraceFile, TraceSummary, Way};
pub use votes::read_votes;
pub use warning::Warning;

#[cfg(test)]
mod tests;
