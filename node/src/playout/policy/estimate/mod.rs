//! Delay estimators that several policies share.

mod impairment;
mod jitter;
mod running;
mod spike_free;
mod weibull;
mod window;

pub(crate) use impairment::{impairment, least_impairing};
pub(super) use jitter::{Jitter, Trial};
pub(super) use running::{MU, RunningAverage, TalkspurtMinimum};
pub(super) use spike_free::{SpikeFreeWindow, SpikeLimits};
pub(super) use weibull::Weibull;
pub(super) use window::DelayWindow;

/// One step of an exponentially weighted average, in which the past keeps the share `memory`.
pub(super) fn smooth(average: f64, sample: f64, memory: f64) -> f64 {
    memory * average + (1.0 - memory) * sample
}
