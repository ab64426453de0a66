//! What goes wrong in a scenario: its `[[link]]` rules and its `[[kill]]`s.

use std::collections::HashMap;
use std::ops::Range;

use proto::Span;

use super::source::{KillKeys, LinkKeys, Name, Optional, Source};
use super::{Bottleneck, Disorder, Gilbert, Kill, LinkRule, MAX_SECONDS, Replay, Target};
use crate::files::error::{Cause, FileError};
use crate::files::trace::{MAX_PACKETS, TOO_MANY_PACKETS, TraceFile};
use crate::files::warning::Doubt;

/// Beyond any call, yet safe to add to a clock.
const FAR_OFF_S: f64 = 1e9;
const DEFAULT_QUEUE_MS: f64 = 200.0;
const DEFAULT_REORDER_MS: f64 = 30.0;

pub(super) fn links(
    source: &Source,
    rules: &[LinkKeys],
    sites: &[String],
) -> Result<Vec<LinkRule>, FileError> {
    let traces = traces(source, rules)?;
    let end = |name: &Name| (name.get_ref() != "*").then(|| source.site(sites, name)).transpose();
    let rule = |keys: &LinkKeys| {
        source.needs(("trace_start_s", &keys.trace_start_s), ("trace", &keys.trace))?;
        let start = source.optional("trace_start_s", &keys.trace_start_s, 0.0..=FAR_OFF_S)?.unwrap_or(0.0);
        let mut trace = keys.trace.as_ref().map(|file| traces[file].clone());
        let is_capacity = matches!(trace, Some(Replay::Capacity { .. }));
        let (from, to) = (end(&keys.from)?, end(&keys.to)?);
        let during = during(source, &keys.from_s, &keys.until_s)?;
        let loss = loss(source, keys, is_capacity)?;
        let queue = queue(source, keys, is_capacity)?;
        if let Some(Replay::Capacity { queue: limit, .. }) = &mut trace {
            *limit = queue;
        }
        let rate_kbps = source.optional("rate_kbps", &keys.rate_kbps, 1.0..=100_000_000.0)?;
        Ok(LinkRule {
            from,
            to,
            during,
            trace: trace.map(|trace| (trace, Span::from_secs(start))),
            loss,
            bottleneck: rate_kbps.zip(queue).map(|(rate_kbps, queue)| Bottleneck { rate_kbps, queue }),
            disorder: disorder(source, keys)?,
        })
    };
    rules.iter().map(rule).collect()
}

fn disorder(source: &Source, keys: &LinkKeys) -> Result<Option<Disorder>, FileError> {
    source.needs(("reorder_ms", &keys.reorder_ms), ("reorder_percent", &keys.reorder_percent))?;
    let delay_ms = source.optional("delay_ms", &keys.delay_ms, 0.0..=10_000.0)?;
    let reordered = source.optional("reorder_percent", &keys.reorder_percent, 0.0..=100.0)?;
    let reorder_ms = source.optional("reorder_ms", &keys.reorder_ms, 0.0..=10_000.0)?;
    let duplicated = source.optional("duplicate_percent", &keys.duplicate_percent, 0.0..=100.0)?;
    Ok(delay_ms.or(reordered).or(duplicated).map(|_| Disorder {
        delay: Span::from_ms(delay_ms.unwrap_or(0.0)),
        reordered: reordered.unwrap_or(0.0) / 100.0,
        reordered_by: Span::from_ms(reorder_ms.unwrap_or(DEFAULT_REORDER_MS)),
        duplicated: duplicated.unwrap_or(0.0) / 100.0,
    }))
}

/// The conversation is over by `end`.
pub(super) fn warn_of_idle_rules(source: &Source, rules: &[LinkKeys], links: &[LinkRule], end: Span) {
    for (keys, rule) in rules.iter().zip(links) {
        let amounts = [&keys.loss_percent, &keys.rate_kbps, &keys.delay_ms, &keys.duplicate_percent];
        let is_set = |key: &Optional<f64>| key.as_ref().is_some_and(|value| *value.get_ref() > 0.0);
        let reorders =
            is_set(&keys.reorder_percent) && (keys.reorder_ms.is_none() || is_set(&keys.reorder_ms));
        let varies = |replay: &Replay| match replay {
            Replay::Delays(trace) => trace.delays.iter().any(|delay| *delay != trace.delays[0]),
            Replay::Capacity { .. } => true,
        };
        let acts = reorders
            || amounts.into_iter().any(is_set)
            || rule.trace.as_ref().is_some_and(|(trace, _)| varies(trace));
        let reason = match acts {
            _ if rule.from.is_some() && rule.from == rule.to => {
                "no link leads from a site to itself; name two sites"
            }
            _ if rule.during.start > end => "it starts after the conversation; lower from_s, or add turns",
            true => continue,
            false if rule.trace.is_some() => {
                "only a trace's changes are replayed, and this one has none; use delay_ms"
            }
            false => "it has no loss, trace, rate, delay, reordering or duplicates; add one, or remove it",
        };
        source.warn(&keys.from, Doubt::IdleRule(reason));
    }
}

/// Each trace once, however many rules name it.
fn traces<'a>(source: &Source, rules: &'a [LinkKeys]) -> Result<HashMap<&'a Name, Replay>, FileError> {
    let (mut traces, mut packets) = (HashMap::new(), 0);
    for file in rules.iter().filter_map(|rule| rule.trace.as_ref()) {
        if traces.contains_key(file) {
            continue;
        }
        let trace = source.file(file, |path| TraceFile::read(path, None).map(TraceFile::into_replay))?;
        packets += match &trace {
            Replay::Delays(trace) => trace.delays.len(),
            Replay::Capacity { deliveries, .. } => deliveries.len(),
        };
        if packets > MAX_PACKETS {
            return Err(source.error(file, TOO_MANY_PACKETS));
        }
        traces.insert(file, trace);
    }
    Ok(traces)
}

pub(super) fn during(
    source: &Source,
    from_s: &Optional<f64>,
    until_s: &Optional<f64>,
) -> Result<Range<Span>, FileError> {
    let from = source.optional("from_s", from_s, -FAR_OFF_S..=FAR_OFF_S)?.unwrap_or(-FAR_OFF_S);
    let until = source.optional("until_s", until_s, -FAR_OFF_S..=FAR_OFF_S)?.unwrap_or(FAR_OFF_S);
    match until_s {
        Some(until_s) if until <= from => Err(source.error(until_s, Cause::NeverHolds)),
        _ => Ok(Span::from_secs(from)..Span::from_secs(until)),
    }
}

fn loss(source: &Source, keys: &LinkKeys, is_capacity: bool) -> Result<Option<Gilbert>, FileError> {
    if let (Some(_), Some(loss_percent), false) = (&keys.trace, &keys.loss_percent, is_capacity) {
        return Err(source.error(loss_percent, Cause::Both("trace", "loss_percent")));
    }
    source.needs(("burst", &keys.burst), ("loss_percent", &keys.loss_percent))?;
    let Some(percent) = source.optional("loss_percent", &keys.loss_percent, 0.0..=100.0)? else {
        return Ok(None);
    };
    // A packet arrives between any two bursts, so only long ones can lose more than half.
    let shortest = if percent < 100.0 { (percent / (100.0 - percent)).max(1.0) } else { 1.0 };
    let burst = source.optional("burst", &keys.burst, shortest..=100_000.0)?.unwrap_or(shortest);
    Ok(Some(Gilbert { share: percent / 100.0, burst }))
}

/// The length of the queue before a bottleneck or a trace of capacity, unless it has no end.
fn queue(source: &Source, keys: &LinkKeys, is_capacity: bool) -> Result<Option<Span>, FileError> {
    if !is_capacity {
        source.needs(("queue_ms", &keys.queue_ms), ("rate_kbps", &keys.rate_kbps))?;
    }
    let queue_ms = source.optional("queue_ms", &keys.queue_ms, 0.0..=60_000.0)?;
    Ok(queue_ms.or(keys.rate_kbps.as_ref().map(|_| DEFAULT_QUEUE_MS)).map(Span::from_ms))
}

pub(super) fn kill(source: &Source, keys: &KillKeys, sites: &[String]) -> Result<Kill, FileError> {
    let target = match (keys.target.get_ref().as_str(), source.site(sites, &keys.target)) {
        ("coordinator", Ok(_)) => return Err(source.error(&keys.target, Cause::AmbiguousTarget)),
        ("coordinator", Err(_)) => Target::Coordinator,
        (_, site) => Target::Site(site?),
    };
    Ok(Kill { at: Span::from_secs(source.number("at_s", &keys.at_s, 0.0..=MAX_SECONDS)?), target })
}
