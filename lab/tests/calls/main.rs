//! The product's stories, each a call in virtual time among the real nodes and coordinator.
//!
//! The tests that are ignored take minutes, and `scripts/simulate` runs them.

mod bad_input;
mod chaos;
mod clocks;
mod crowds;
mod echo;
mod equalizing;
mod failures;
mod figures;
mod harness;
mod hosting;
mod latency;
mod meeting;
mod microphones;
mod paths;
mod rates;
mod repair;
mod rooms;
mod sealing;
mod sound;
mod tcp;
mod trust;
