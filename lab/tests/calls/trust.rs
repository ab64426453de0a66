//! A participant whose node lies or floods, on the emulated network.

use proto::Span;
use proto::packet::{Frame, Packet, Serial};
use turnwise_lab::Call;

use crate::harness::*;

/// Has one site's packets go through `change`, which gives those to send instead.
fn corrupt(call: &mut Call, site: usize, mut change: impl FnMut(Packet) -> Vec<Vec<u8>> + Send + 'static) {
    call.tamper(move |sending| {
        let packets = match sending.from == site {
            true => change(proto::decode(&sending.packet).unwrap()),
            false => vec![sending.packet],
        };
        packets.into_iter().map(|packet| (Span::ZERO, packet)).collect()
    });
}

#[test]
fn a_malformed_packet_is_counted_and_dropped() {
    let mut call = start(&pair(40, 1, ""));
    call.run_until(Span::ZERO);
    let mut left = 25;
    corrupt(&mut call, WEST, move |packet| {
        let whole = proto::encode(&packet);
        left -= 1;
        if left >= 0 { vec![whole[..whole.len() - 1].into(), whole] } else { vec![whole] }
    });
    let outcome = finish(call);
    assert_eq!(outcome.snapshots[EAST].as_ref().unwrap().traffic.malformed, 25);
    assert_whole_from(&outcome, 0.0);
}

#[test]
fn extensions_of_unknown_kinds_are_skipped() {
    let mut call = start(&pair(40, 2, ""));
    let extensions = proto::encode(&((700_u16, &b"from the future"[..]), (9_u16, &b""[..])));
    call.tamper(move |sending| vec![(Span::ZERO, [sending.packet, extensions.clone()].concat())]);
    let outcome = finish(call);
    assert_whole_from(&outcome, 0.0);
    assert_eq!(outcome.snapshots[EAST].as_ref().unwrap().traffic.malformed, 0);
}

#[test]
fn each_frame_is_sent_along_the_plan_and_nowhere_else() {
    let mut call = start(&detour(1, ""));
    call.run_until(Span::ZERO);
    let [west, east] = ["west", "east"].map(|name| peer(&call, HUB, name).id);
    let packets = tap(&mut call);
    finish(call);
    let hops = packets.try_iter().flat_map(|(sending, packet)| {
        packet.frames.into_iter().map(move |frame| (frame.speaker, sending.from, sending.to))
    });
    let planned = [(west, WEST, HUB), (west, HUB, EAST), (east, EAST, HUB), (east, HUB, WEST)];
    assert_eq!(std::collections::BTreeSet::from_iter(hops), planned.into());
}

#[test]
fn a_participant_cannot_speak_as_another_whom_the_plan_does_not_give_it() {
    // The forger is too far away to be anybody's forwarder, though it may be a fallback.
    const FORGER: usize = 3;
    let mut call = humming(room(4, |a, b| if a.max(b) == FORGER { 120.0 } else { 20.0 }), plain());
    let victim = peer(&call, FORGER, "site-0").id;
    corrupt(&mut call, FORGER, move |mut packet| {
        packet.frames.iter_mut().for_each(|frame| frame.speaker = victim);
        vec![proto::encode(&packet)]
    });
    hum(&mut call, &[FORGER], 1.0);
    wait(&mut call, 1.0);
    for listener in [1, 2] {
        let traffic = call.snapshot(listener).unwrap().traffic;
        assert!(traffic.refused >= 50 && traffic.forwarded == 0, "{traffic:?}");
        assert!(peer(&call, listener, "site-0").heard.is_none());
    }
}

#[test]
fn a_relay_cannot_speak() {
    let mut call = start(&detour(1, "relays = ['hub']"));
    call.run_until(Span::ZERO);
    let relay = peer(&call, EAST, "hub").id;
    corrupt(&mut call, HUB, move |mut packet| {
        packet.frames.iter_mut().for_each(|frame| frame.speaker = relay);
        vec![proto::encode(&packet)]
    });
    wait(&mut call, 2.0);
    assert!(call.snapshot(EAST).unwrap().traffic.refused >= 50);
    assert!(peer(&call, EAST, "hub").heard.is_none());
}

#[test]
fn a_flood_from_one_participant_is_not_passed_on_and_does_not_spoil_the_others() {
    let mut call = humming(detour(1, ""), plain());
    let mut count = 0;
    corrupt(&mut call, EAST, move |packet| {
        let copy = |_| {
            count += 1;
            let loudest = |frame: &Frame| Frame { number: Serial::of(count), quietness: 0, ..frame.clone() };
            let frames = packet.frames.iter().map(loudest).collect();
            proto::encode(&Packet { sequence: Serial::of(count), frames, ..packet.clone() })
        };
        (0..100).map(copy).collect()
    });
    let during = hum(&mut call, &[WEST, EAST], 5.0);
    wait(&mut call, 1.0);
    let traffic = call.snapshot(HUB).unwrap().traffic;
    assert!(traffic.refused > 20_000 && traffic.forwarded < 3 * 250, "{traffic:?}");
    assert_eq!(missed(&call.outcome(), WEST, HUB, during), 0);
}
