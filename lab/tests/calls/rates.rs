//! How much a node sends: on a clean link, a full one, a lossy one, and under a limit.

use std::ops::Range;

use proto::packet::{OVERHEAD_BYTES, Packet};
use proto::{Bitrate, Span};
use turnwise_lab::{Sending, Setup};

use crate::harness::*;

const FULL_RATE: Bitrate = Bitrate::kbps(32);

/// What west sent between those seconds.
fn sent(packets: &[(Sending, Packet)], seconds: Range<f64>) -> (Bitrate, Vec<&Packet>) {
    let during = secs(seconds.start)..secs(seconds.end);
    let packets = packets.iter().filter(|(sending, _)| sending.from == WEST && during.contains(&sending.at));
    let bytes = packets.clone().map(|(sending, _)| sending.packet.len() + OVERHEAD_BYTES).sum();
    (Bitrate::of(bytes, during.end - during.start), packets.map(|(_, packet)| packet).collect())
}

#[test]
fn a_clean_path_is_quick_and_cheap() {
    let figures = hold(&pair(20, 6, ""), Setup::default()).figures();
    assert_eq!(figures.concealed_percent, Some(0.0));
    assert!(figures.delay_ms.unwrap() <= 65.0, "{figures:?}");
    assert!(figures.talking_kbps.unwrap() <= 70.0 && figures.silent_kbps.unwrap() <= 10.0, "{figures:?}");
}

#[test]
fn on_a_full_link_a_node_sends_less_in_fewer_packets_and_recovers_within_ten_seconds() {
    let squeeze = "link = [{ from = 'west', to = 'east', rate_kbps = 40, from_s = 3, until_s = 15 }]";
    let mut call = start(&scripted(pair(40, 1, squeeze), [(WEST, 0.0, 26.0)]));
    let packets = tap(&mut call);
    call.run_until(secs(14.0));
    assert!(call.snapshot(WEST).unwrap().bitrate < FULL_RATE);
    call.run_until(secs(25.0));
    assert_eq!(call.snapshot(WEST).unwrap().bitrate, FULL_RATE);

    let packets = Vec::from_iter(packets.try_iter());
    let (rate, squeezed) = sent(&packets, 6.0..15.0);
    let frames = Vec::from_iter(squeezed.iter().flat_map(|packet| &packet.frames));
    assert!(rate <= Bitrate::kbps(40), "{rate}");
    assert!(frames.len() > squeezed.len() * 3 / 2 && frames.iter().all(|frame| !frame.copy));
    assert!(sent(&packets, 24.0..25.0).1.len() >= 45);
    let missed = missed(&call.outcome(), WEST, EAST, secs(6.0)..secs(24.0));
    assert!(missed <= 10, "{missed} frames");
}

#[test]
fn random_loss_does_not_lower_the_rate() {
    let mut call = start(&pair(40, 6, "link = [{ from = '*', to = '*', loss_percent = 15 }]"));
    for tenth in 0..200 {
        call.run_until(Span::ms(100) * tenth);
        assert_eq!(call.snapshot(WEST).unwrap().bitrate, FULL_RATE, "at {}", call.now());
    }
}

#[test]
fn a_node_keeps_to_its_upload_limit_and_is_still_heard() {
    // Loss tempts it to send copies, and three listeners to send three streams.
    let mut scenario = scripted(room(4, |_, _| 30.0), [(WEST, 0.0, 10.0)]);
    scenario.links = pair(1, 1, "link = [{ from = 'west', to = '*', loss_percent = 2 }]").links;
    for limit in [60, 120].map(Bitrate::kbps) {
        let outcome = hold(&scenario, setup(|setup| setup.max_upload = Some(limit)));
        for site in 0..4 {
            let figures = outcome.figures_at(&[site]);
            let most = figures.talking_kbps.or(figures.upload_kbps).unwrap();
            assert!(most <= limit.as_kbps(), "site {site} under {limit}: {figures:?}");
        }
        let figures = outcome.figures();
        assert!(figures.heard == 1.0 && figures.concealed_percent.unwrap() < 5.0, "{limit}: {figures:?}");
    }
}

#[test]
fn the_queue_that_a_sender_made_does_not_lengthen_its_next_turn() {
    let squeeze = "link = [{ from = 'west', to = 'east', rate_kbps = 40, queue_ms = 400, from_s = 5 }]";
    let outcome = hold(
        &scripted(pair(40, 1, squeeze), [(WEST, 0.0, 3.0), (WEST, 6.0, 3.5), (WEST, 12.0, 3.0)]),
        Setup::default(),
    );
    let delays =
        Vec::from_iter(frame_delays(&outcome, WEST, EAST, secs(12.0)..secs(15.0)).into_iter().flatten());
    let mean = delays.iter().sum::<f64>() / delays.len() as f64;
    assert!(mean < 260.0, "{mean} ms");
}
