//! End-to-end encryption in whole calls.

use std::sync::mpsc;

use node::Sealing;
use proto::message::{CoordinatorMessage, Message};
use proto::{Span, Version};
use turnwise_lab::files::Scenario;
use turnwise_lab::{Call, Setup};

use crate::harness::*;

fn privacy(call: &Call, site: usize) -> node::Privacy {
    call.snapshot(site).unwrap().privacy.unwrap()
}

/// Holds a call whose speech passes a relay, or else the coordinator's tunnel. Gives every packet and control message
/// that a server could have kept, and the payload of west's fiftieth frame.
fn kept_by_servers(sealing: Sealing, tunnelled: bool) -> (Vec<u8>, Vec<u8>) {
    let mut call =
        start(&if tunnelled { pair(40, 1, "") } else { Scenario { relays: [HUB].into(), ..detour(1, "") } });
    call.block_udp(EAST, tunnelled);
    [WEST, EAST].into_iter().for_each(|site| call.join_with(site, |settings| settings.sealing = sealing));
    let ((keep, kept), packets) = (mpsc::channel(), tap(&mut call));
    call.tamper_with_control(move |_, message| keep.send(message.encode(Version::NEWEST).unwrap()).unwrap());
    call.run_until(Span::ZERO);
    assert_eq!(link(&call, EAST, "west").inbound.tunnelled, tunnelled);
    let outcome = finish(call);
    assert_whole_from(&outcome, 0.0);
    assert_eq!(outcome.source(WEST, EAST).unwrap().0, if tunnelled { WEST } else { HUB });
    let packets = Vec::from_iter(packets.try_iter());
    let mut frames =
        packets.iter().filter(|(sending, _)| sending.from == WEST).flat_map(|(_, packet)| &packet.frames);
    let marked = frames.find(|frame| frame.number.widen(0) == 50).unwrap().payload.to_vec();
    (
        packets.into_iter().map(|(sending, _)| sending.packet).chain(kept.try_iter()).flatten().collect(),
        marked,
    )
}

#[test]
fn a_relay_and_the_tunnel_hold_a_marked_frame_only_when_sealing_is_off() {
    for tunnelled in [false, true] {
        let [(open, marked), (sealed, ciphertext)] =
            [Sealing::Off, Sealing::Preferred].map(|sealing| kept_by_servers(sealing, tunnelled));
        // The two calls are the same up to the encoder, so this is the same frame.
        assert_eq!(ciphertext.len(), marked.len() + 11);
        let holds_any =
            |kept: &[u8]| marked.chunks_exact(8).any(|part| kept.windows(8).any(|window| window == part));
        assert_eq!((holds_any(&open), holds_any(&sealed)), (true, false));
    }
}

#[test]
fn joins_and_leaves_in_mid_speech_cost_no_frame_even_if_the_coordinator_dies_in_a_change_of_key() {
    let mut call = humming(room(4, |a, b| 30.0 + 40.0 * (a + b) as f64), plain());
    call.command(EAST, node::Command::Mute(false));
    wait(&mut call, 1.0);
    let (start, mut codes) = (call.now(), vec![privacy(&call, EAST).safety_code]);
    for round in 0..6 {
        if round % 2 == 0 {
            call.leave(3)
        } else {
            call.join_with(3, |_| ())
        }
        call.command(3, node::Command::Mute(true));
        // The last change of key gets no further than the coordinator.
        wait(&mut call, if round == 4 { 0.3 } else { 3.0 });
        if round == 4 {
            call.kill_coordinator();
            wait(&mut call, 3.0);
            break;
        }
        assert_eq!(privacy(&call, EAST), privacy(&call, HUB));
        codes.push(privacy(&call, EAST).safety_code);
    }
    assert!(codes.windows(2).all(|pair| pair[0] != pair[1]));
    let end = call.now() - secs(1.0);
    let outcome = call.outcome();
    assert_eq!([WEST, HUB].map(|listener| missed(&outcome, EAST, listener, start..end)), [0, 0]);
}

#[test]
fn in_a_room_of_100_a_leave_costs_no_audio() {
    let sites = room(100, |a, b| 10.0 + (a.abs_diff(b) % 7) as f64 * 8.0);
    let mut call = start(&scripted(sites, [(EAST, 0.0, 3.0)]));
    call.run_until(secs(1.0));
    let forwards = |site| {
        (0..100).any(|other| {
            other != EAST
                && call.status(other).unwrap().peers.iter().any(|peer| {
                    peer.profile.name.as_str() == "site-1" && peer.via == call.snapshot(site).unwrap().id
                })
        })
    };
    // One who forwards would cost those behind them a moment in any call.
    let (leaver, before) = ((2..100).rev().find(|&site| !forwards(site)).unwrap(), privacy(&call, EAST));
    call.leave(leaver);
    call.run_until(secs(4.0));
    assert!(privacy(&call, EAST) != before && privacy(&call, EAST) == privacy(&call, WEST));
    let outcome = call.outcome();
    for listener in (0..100).filter(|site| ![EAST, leaver].contains(site)) {
        assert_eq!(missed(&outcome, EAST, listener, secs(1.0)..secs(3.0)), 0, "at site {listener}");
    }
}

#[test]
fn a_first_release_node_hears_those_who_were_warned_and_not_those_who_require_sealing() {
    let mut call = humming(room(3, |_, _| 20.0), Setup::default());
    call.join_with(WEST, |settings| settings.sealing = Sealing::Required);
    call.join_speaking(HUB, Version::V1);
    [WEST, HUB].into_iter().for_each(|site| call.command(site, node::Command::Mute(true)));
    wait(&mut call, 5.0);
    assert!(privacy(&call, EAST).warning().unwrap().starts_with("not end to end, because of site-2"));
    assert!(privacy(&call, WEST).warning().unwrap().starts_with("site-2 cannot hear you"));
    let during = hum(&mut call, &[WEST, EAST, HUB], 1.0);
    wait(&mut call, 1.0);
    let outcome = call.outcome();
    let hears = |(speaker, listener)| missed(&outcome, speaker, listener, during.clone()) == 0;
    assert_eq!([(EAST, HUB), (HUB, EAST), (HUB, WEST), (EAST, WEST), (WEST, EAST)].map(hears), [true; 5]);
    assert!(frame_delays(&outcome, WEST, HUB, during).iter().all(Option::is_none));
}

#[test]
fn a_coordinator_that_shows_one_node_another_key_is_given_away_by_the_safety_code() {
    let mut call = start(&detour(1, ""));
    call.tamper_with_control(|site, message| {
        if let (WEST, CoordinatorMessage::Details(members)) = (site, message) {
            members
                .iter_mut()
                .flat_map(|member| &mut member.introduction.sealing_key)
                .for_each(|key| key.0[0] ^= 1);
        }
    });
    call.run_until(Span::ZERO);
    assert!(privacy(&call, WEST) != privacy(&call, EAST) && privacy(&call, EAST) == privacy(&call, HUB));
}

#[test]
fn one_who_has_lost_the_coordinator_stays_a_listener_for_speakers_who_have_no_link_to_them() {
    let mut call = humming(room(20, |a, b| 10.0 + 3.0 * a.abs_diff(b) as f64), plain());
    let name = |site: usize| format!("site-{site}");
    let listener = (2..20).find(|&site| peer(&call, EAST, &name(site)).link.is_none()).unwrap();
    call.network().cut(listener, WEST);
    wait(&mut call, 20.0);
    assert!(!call.status(listener).unwrap().coordinated);
    assert!(peer(&call, EAST, &name(listener)).link.is_none());
}
