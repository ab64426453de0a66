//! The JSON of irtt, the isochronous round-trip tester. Its times are in nanoseconds.

use proto::Span;
use serde::Deserialize;

use super::{MAX_PACKETS, Period, Reading, TOO_MANY_PACKETS, Way, mean_period};
use crate::files::error::{Cause, FileError, shortened};
use crate::files::matrix::A_DELAY;
use crate::files::number;
use crate::files::text::Text;

/// irtt's own default.
const DEFAULT_PERIOD: Span = Span::secs(1);
/// The fewest that a packet is written with. What irtt writes reaches the limit on size long before.
const BRACKETS_A_PACKET: usize = 2;

#[derive(Deserialize)]
struct Report {
    /// One for each packet that was sent, in order; null if there were none.
    #[serde(deserialize_with = "Option::deserialize")]
    round_trips: Option<Vec<RoundTrip>>,
}

#[derive(Deserialize)]
struct RoundTrip {
    /// `true_down` if the packet arrived and only its reply was lost.
    #[serde(default)]
    lost: serde_json::Value,
    delay: Delay,
    timestamps: Option<Timestamps>,
}

/// Empty if the packet or its reply was lost.
#[derive(Deserialize)]
struct Delay {
    send: Option<f64>,
    rtt: Option<f64>,
}

#[derive(Deserialize)]
struct Timestamps {
    client: Client,
}

#[derive(Deserialize)]
struct Client {
    send: Clocks,
}

#[derive(Deserialize)]
struct Clocks {
    monotonic: Option<f64>,
    wall: Option<f64>,
}

/// The delays from client to server. That of a packet whose reply was lost is not known, so it gets the last known one.
pub(super) fn parse(text: &Text) -> Result<Reading, FileError> {
    // A packet takes more memory than its shortest text, so they are counted first.
    if text.as_str().matches(['{', '[']).count() > BRACKETS_A_PACKET * MAX_PACKETS {
        return Err(text.error(None, TOO_MANY_PACKETS));
    }
    let report: Report = serde_json::from_str(text.as_str())
        .map_err(|error| text.error(error.line(), Cause::NotIrtt(shortened(&error.to_string(), 200))))?;
    let trips = report.round_trips.unwrap_or_default();
    let quickest =
        |delay: fn(&Delay) -> Option<f64>| trips.iter().filter_map(|trip| delay(&trip.delay)).map(span).min();
    let clock_offset = match (quickest(|delay| delay.send), quickest(|delay| delay.rtt)) {
        (None, Some(_)) => return Err(text.error(None, Cause::NoOneWayDelays)),
        // The two clocks disagree. The variation is still true, so put it on half the best round trip.
        (Some(send), Some(rtt)) if send < Span::ZERO || send > rtt => send - rtt / 2,
        _ => Span::ZERO,
    };
    let delay = |trip: &RoundTrip| trip.delay.send.map(|send| (span(send) - clock_offset).max(Span::ZERO));
    if let Some(bad) = trips.iter().filter_map(delay).find(|delay| !number::is_delay_ms(delay.as_ms())) {
        return Err(text.error(None, Cause::NotA { found: bad.to_string().as_str().into(), wanted: A_DELAY }));
    }
    let period = period(&trips).map_or(Period::Assumed(DEFAULT_PERIOD), Period::Known);
    let mut last_known = trips.iter().find_map(delay);
    let delays = trips.iter().map(|trip| {
        last_known = delay(trip).or(last_known);
        if trip.lost == "true_down" { last_known } else { delay(trip) }
    });
    Ok(Reading { delays: delays.collect(), period, way: Some(Way::OneWay) })
}

/// As it was, not as it was asked for: irtt skips a packet when its timer is late.
fn period(trips: &[RoundTrip]) -> Option<Span> {
    let sent = |trip: &RoundTrip| {
        let clocks = &trip.timestamps.as_ref()?.client.send;
        clocks.monotonic.or(clocks.wall)
    };
    mean_period((sent(trips.last()?)? - sent(trips.first()?)?) / 1e6, (trips.len() - 1) as f64)
}

fn span(nanoseconds: f64) -> Span {
    Span::from_ms(nanoseconds / 1e6)
}
