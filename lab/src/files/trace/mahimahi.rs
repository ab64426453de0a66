//! Mahimahi's traces of a link's capacity: each line is a millisecond at which the link can deliver 1500 bytes.

use std::collections::HashSet;

use proto::Span;
use proto::audio::FRAME;
use serde::Serialize;

use super::{MAX_PACKETS, Period, Reading, TOO_MANY_PACKETS, Way};
use crate::files::error::FileError;
use crate::files::text::Text;
use crate::files::warning::Doubt;
use crate::files::{column, number};
use crate::network::{DELIVERY_BYTES, DeliveryQueue};

const MAX_MS: f64 = 86_400_000.0;
const TITLE_LINES: usize = 5;
/// Measured delays never rise so many times without a fall, though made-up ones may.
const MANY_RISES: usize = 9;
/// Made-up delays rise evenly: by one step, or by two where they were rounded.
const UNEVEN_STEPS: usize = 3;
/// An even rise as far as this is more likely a link of constant rate.
const LONG: Span = Span::secs(1);

/// A trace of a link's capacity, in a few figures.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CapacitySummary {
    /// How many times the link can deliver 1500 bytes.
    pub deliveries: usize,
    /// After which it repeats.
    pub duration_s: f64,
    /// Over all of it.
    pub mean_kbps: f64,
    /// The longest time in which nothing is delivered.
    pub longest_gap_ms: f64,
}

/// The file's times, if it is Mahimahi's.
pub(super) fn parse(text: &Text) -> Result<Option<Vec<Span>>, FileError> {
    let mut times: Vec<Span> = Vec::new();
    for (number, line) in text.lines().filter(|(_, line)| !line.starts_with('#')) {
        let whole = number::value(line).filter(|ms| ms.fract() == 0.0 && (0.0..=MAX_MS).contains(ms));
        match whole.map(Span::from_ms) {
            Some(_) if times.len() == MAX_PACKETS => return Err(text.error(number, TOO_MANY_PACKETS)),
            Some(time) if times.last().is_none_or(|&last| last <= time) => times.push(time),
            None if times.is_empty() && number <= TITLE_LINES && is_title(line) => {}
            _ => return Ok(None),
        }
    }
    let rises = times.windows(2).map(|pair| (pair[1] - pair[0]).as_micros()).filter(|&step| step > 0);
    let (last, is_named) = (times.last().copied().unwrap_or_default(), text.has_extension(&["up", "down"]));
    let is_capacity = match is_named {
        true => last > Span::ZERO,
        false if rises.clone().count() < MANY_RISES => false,
        false if HashSet::<_>::from_iter(rises).len() >= UNEVEN_STEPS => true,
        false => {
            text.warn(None, if last >= LONG { Doubt::MayBeDelays } else { Doubt::MayBeCapacity });
            last >= LONG
        }
    };
    Ok(is_capacity.then_some(times))
}

/// Whether a line is words that do not call the numbers below it delays.
fn is_title(line: &str) -> bool {
    !number::is_number(line) && column::rank(line) < column::Rank::Delay
}

/// What a small packet in every frame would wait, on a link that carries nothing else.
pub(super) fn waits(deliveries: &[Span]) -> Reading {
    let packets = (length(deliveries).as_micros() / FRAME.as_micros()).max(1);
    let wait = |packet| DeliveryQueue::default().wait(deliveries, FRAME * packet, 1, None);
    Reading { delays: (0..packets).map(wait).collect(), period: Period::Known(FRAME), way: Some(Way::OneWay) }
}

pub(super) fn summary(deliveries: &[Span]) -> CapacitySummary {
    let times = || deliveries.iter().copied();
    let gaps = times().zip(std::iter::once(Span::ZERO).chain(times())).map(|(time, before)| time - before);
    CapacitySummary {
        deliveries: deliveries.len(),
        duration_s: length(deliveries).as_secs(),
        mean_kbps: deliveries.len() as f64 * f64::from(DELIVERY_BYTES) * 8.0 / length(deliveries).as_ms(),
        longest_gap_ms: gaps.max().unwrap_or_default().as_ms(),
    }
}

fn length(deliveries: &[Span]) -> Span {
    deliveries.last().copied().unwrap_or_default()
}
