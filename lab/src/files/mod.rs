//! The files that people bring to the lab: scenarios, delay matrices, traces and meetings.
//!
//! Every reader gets its characters from `text`, its cells from `table` and its numbers from `number`,
//! so all of them take files as editors and spreadsheets save them. `docs/files.md` has the formats.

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

pub use error::FileError;
pub use matrix::Matrix;
pub use meeting::{Meeting, MeetingTurn};
pub(crate) use scenario::PACED_GAP;
pub use scenario::{
    Bottleneck, Disorder, Echo, Gilbert, Kill, LinkRule, Noise, Room, Scenario, ScenarioFile, Script, Target,
    Voice,
};
pub(crate) use text::bounded;
pub use trace::{Trace, TraceSummary, Way};
pub use votes::read_votes;

#[cfg(test)]
mod tests;
