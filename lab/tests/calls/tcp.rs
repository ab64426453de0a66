//! Sites whose UDP is blocked.

use proto::Span;
use proto::message::Transport;
use turnwise_lab::Setup;

use crate::harness::*;

#[test]
fn over_tcp_with_loss_the_delay_does_not_grow_in_two_minutes_and_no_copies_are_sent() {
    let lossy = "[[link]]\nfrom = '*'\nto = '*'\nloss_percent = 2";
    let mut call = start(&scripted(pair(40, 1, lossy), [(EAST, 0.0, 120.0)]));
    call.block_udp(EAST, true);
    call.run_until(secs(60.0));
    assert_eq!(call.snapshot(EAST).unwrap().transport, Transport::Tcp);
    assert_eq!((link(&call, WEST, "east").copies, link(&call, EAST, "west").copies), (0, 0));
    let outcome = finish(call);
    let mean = |from| {
        let delays = Vec::from_iter(
            frame_delays(&outcome, EAST, WEST, secs(from)..secs(from + 20.0)).into_iter().flatten(),
        );
        delays.iter().sum::<f64>() / delays.len() as f64
    };
    let (early, late, missed) =
        (mean(10.0), mean(100.0), missed(&outcome, EAST, WEST, Span::ZERO..secs(120.0)));
    println!("{early:.0} ms at first and {late:.0} ms at last; {missed} frames were missed");
    assert!(late < early + 20.0 && late < 250.0 && missed < 60);
}

#[test]
fn a_call_moves_to_tcp_within_three_seconds_and_back_with_no_gap() {
    let mut call = humming(room(3, |_, _| 20.0), Setup::default());
    call.block_udp(EAST, true);
    let blocked = hum(&mut call, &[EAST, HUB], 8.0);
    assert!(link(&call, HUB, "site-1").inbound.tunnelled);
    call.block_udp(EAST, false);
    let back = hum(&mut call, &[EAST, HUB], 8.0);
    assert!(!link(&call, HUB, "site-1").inbound.tunnelled);
    assert_eq!(call.snapshot(EAST).unwrap().transport, Transport::Udp);
    wait(&mut call, 1.0);
    let outcome = call.outcome();
    for (speaker, listener) in [(EAST, HUB), (HUB, EAST), (EAST, WEST)] {
        assert_eq!(missed(&outcome, speaker, listener, blocked.start + secs(2.5)..back.end), 0);
    }
}

#[test]
fn a_site_on_tcp_forwards_for_nobody_even_where_it_lies_on_the_shortest_path() {
    for (blocked, via) in [(false, HUB), (true, WEST)] {
        let mut call = start(&room(3, |a, b| if a.max(b) == HUB { 10.0 } else { 60.0 }));
        call.block_udp(HUB, blocked);
        assert_eq!(finish(call).source(WEST, EAST).unwrap().0, via);
    }
}
