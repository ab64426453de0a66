//! What `/metrics` shows. No label comes from a room's or a person's name, so there are always few series.

use prometheus::core::Collector;
use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder};

use super::driver::Driver;
use super::leases::Leases;

/// The figures of this moment, in Prometheus's text format.
pub(super) fn render(driver: &Driver, leases: Option<&Leases>) -> prometheus::Result<String> {
    let (rooms, counters, enrolled): (Vec<_>, _, _) = driver.with(|coordinator, _| {
        (
            coordinator.rooms().filter_map(|room| coordinator.headcount(room)).collect(),
            coordinator.counters().clone(),
            coordinator.relays.iter().count(),
        )
    });
    let registry = Registry::new_custom(Some("turnwise".into()), None)?;
    let add = |metric: Box<dyn Collector>| registry.register(metric);
    let gauge = |name: &str, help: &str, value: usize| {
        add(Box::new(IntGauge::new(name, help).inspect(|gauge| gauge.set(value as i64))?))
    };
    let counter = |name: &str, help: &str, value: u64| {
        add(Box::new(IntCounter::new(name, help).inspect(|counter| counter.inc_by(value))?))
    };

    gauge("rooms", "Rooms with a node in them.", rooms.len())?;
    gauge("participants", "People in all rooms.", rooms.iter().map(|room| room.participants).sum())?;
    gauge("relays", "Relays in all rooms.", rooms.iter().map(|room| room.relays).sum())?;
    gauge("relays_enrolled", "Regional relays that have enrolled.", enrolled)?;
    gauge(
        "nodes_over_tcp",
        "People and relays whose UDP is blocked.",
        rooms.iter().map(|room| room.over_tcp).sum(),
    )?;
    counter("joins_total", "Admissions to a room, returns included.", counters.joins)?;
    counter("plans_total", "Plans made.", counters.plans)?;
    counter("tunnel_bytes_total", "Bytes of link packets passed between nodes.", counters.tunnel_bytes)?;
    counter("tunnel_drops_total", "Link packets over a limit or with nowhere to go.", counters.tunnel_drops)?;
    add(Box::new(driver.planning.clone()))?;

    let refusals =
        IntCounterVec::new(Opts::new("refusals_total", "Nodes refused or sent away."), &["reason"])?;
    for (reason, count) in counters.refusals {
        refusals.with_label_values(&[reason]).inc_by(count);
    }
    add(Box::new(refusals))?;
    if let Some(failures) = driver.webhook_failures() {
        counter("webhook_failures_total", "Webhooks given up, or dropped from a full queue.", failures)?;
    }
    if let Some(leases) = leases {
        gauge("redis_up", "Whether Redis answered the last request.", leases.is_up().into())?;
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}
