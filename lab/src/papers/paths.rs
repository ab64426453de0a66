//! Calls shaped after each paper's. Their own traces were never published, so these have only the printed statistics.

use std::sync::Arc;

use proto::Span;
use proto::audio::FRAME;

use crate::files::{Replay, Scenario, Script, Trace};

/// A minute and a half, which outlasts a call.
const PACKETS: usize = 4500;
/// The chance that a queue stays as it is from one packet to the next, so that it changes about once a second.
const PERSISTENCE: f64 = 0.98;

/// Five cities and 15 turns, with each city in each part.
pub(super) fn huang() -> Vec<Scenario> {
    let cities = Scenario::find("five-cities".as_ref()).expect("it is built in");
    let call = |shift: usize| {
        let order = [0, 2, 0, 1, 2, 4, 3, 1, 2, 3, 1, 2, 3, 1, 2].map(|part| (part + shift) % 5).into();
        Scenario { script: Script::Turns { order, response: Span::ms(750), paced: false }, ..cities.clone() }
    };
    (0..5).map(call).collect()
}

/// Table 5.1, with the loss of 5.2.1.
pub(super) fn gong() -> Vec<Scenario> {
    [(153, 1.0), (118, 137.0), (122, 64.0)].map(|(least, queue)| pair(least, 2.0, queued(queue))).into()
}

/// The traces of Table 8.4: their least delays, their mean queues above that, and their losses.
pub(super) fn sun() -> Vec<Scenario> {
    let traces = [(122, 31.0, 1.1), (20, 2.0, 0.0), (122, 64.0, 14.3), (14, 2.0, 4.4)];
    traces.map(|(least, queue, loss)| pair(least, loss, queued(queue))).into()
}

/// Section IV: white jitter in each of several ranges.
pub(super) fn tseng() -> Vec<Scenario> {
    [60.0, 120.0, 240.0, 480.0].map(|range| pair(1, 0.0, move |rng| range * rng.f64())).into()
}

/// Delays of this mean, in two exponential parts: a queue that lasts, and each packet's own.
fn queued(mean_ms: f64) -> impl FnMut(&mut fastrand::Rng) -> f64 {
    let mut level = mean_ms / 2.0;
    move |rng| {
        let [next, own] = [(); 2].map(|()| -mean_ms / 2.0 * (1.0 - rng.f64()).ln());
        level = if rng.f64() < PERSISTENCE { level } else { next };
        level + own
    }
}

fn pair(least_ms: u32, loss_percent: f64, mut delay_ms: impl FnMut(&mut fastrand::Rng) -> f64) -> Scenario {
    let text = format!(
        "sites = ['west', 'east']
         delay_ms = [[0, {least_ms}], [{least_ms}, 0]]
         conversation = {{ order = ['west', 'east'], repeat = 8, paced = true }}
         link = [{{ from = '*', to = '*', loss_percent = {loss_percent}, burst = 2 }}]"
    );
    let mut scenario = Scenario::parse("path", &text, ".".as_ref()).expect("it is well formed");
    let mut rng = fastrand::Rng::with_seed(scenario.seed);
    let trace = Trace {
        period: FRAME,
        delays: (0..PACKETS).map(|_| Some(Span::from_ms(delay_ms(&mut rng)))).collect(),
    };
    scenario.links[0].trace = Some((Replay::Delays(Arc::new(trace)), Span::ZERO));
    scenario
}
