//! Scenarios, an emulated network and scripted talkers, around the real node and coordinator.

mod acoustics;
mod call;
#[cfg(test)]
mod damage;
mod disorder;
mod examples;
pub mod files;
pub mod listen;
mod network;
mod noise;
pub mod outcome;
pub mod papers;
mod report;
pub mod runtime;
mod setup;
mod speech;
pub mod study;
mod talk;

pub use call::{Call, Sending};
pub use network::Network;
pub use outcome::{Figures, Outcome};
pub use setup::{Keep, Setup};
pub use talk::Turn;
