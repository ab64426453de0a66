//! End-to-end encryption in whole calls.

use std::collections::HashSet;
use std::sync::mpsc;

use node::{Delivery, Event};
use proto::Span;
use proto::control::Member;
use proto::message::{CoordinatorMessage, Message};
use turnwise_lab::Call;
use turnwise_lab::files::Scenario;

use crate::harness::*;

fn privacy(call: &Call, site: usize) -> node::Privacy {
    call.snapshot(site).unwrap().privacy.unwrap()
}

/// All that servers could keep of a call, and the speech that east has opened.
struct Eavesdropper {
    packets: mpsc::Receiver<(turnwise_lab::Sending, proto::packet::Packet)>,
    messages: mpsc::Receiver<Vec<u8>>,
    opened: mpsc::Receiver<Vec<u8>>,
}

impl Eavesdropper {
    /// `lie` may change each message of the coordinator's.
    fn on(call: &mut Call, lie: impl Fn(&mut CoordinatorMessage) + Send + 'static) -> Self {
        call.join_with(EAST, |settings| settings.delivery = Delivery::Frames);
        let ((keep, messages), (hear, opened)) = (mpsc::channel(), mpsc::channel());
        call.tamper_with_control(move |_, message| {
            lie(message);
            keep.send(message.encode()).unwrap();
        });
        call.watch(move |site, event| {
            if let (EAST, Event::Frame { frame, .. }) = (site, event) {
                hear.send(frame.payload.to_vec()).unwrap();
            }
        });
        Self { packets: tap(call), messages, opened }
    }

    /// Every run of eight bytes that has passed, and how many frames have.
    fn kept(&self) -> (HashSet<Vec<u8>>, usize) {
        let packets = Vec::from_iter(self.packets.try_iter());
        let frames = packets.iter().map(|(_, packet)| packet.frames.len()).sum();
        let bytes = packets.into_iter().map(|(sending, _)| sending.packet).chain(self.messages.try_iter());
        (bytes.flat_map(|bytes| Vec::from_iter(bytes.windows(8).map(Vec::from))).collect(), frames)
    }
}

/// How many of these frames of plain speech can be found, even in part, in what was kept.
fn readable(speech: &[Vec<u8>], kept: &HashSet<Vec<u8>>) -> usize {
    assert!(speech.len() > 50, "only {} frames were opened", speech.len());
    speech.iter().filter(|frame| frame.chunks_exact(8).any(|part| kept.contains(part))).count()
}

/// The members that a message lists.
fn members(message: &mut CoordinatorMessage) -> &mut [Member] {
    match message {
        CoordinatorMessage::Welcome(welcome) => &mut welcome.roster,
        CoordinatorMessage::Joined(member) => std::slice::from_mut(member),
        _ => &mut [],
    }
}

/// Has the coordinator say that each member whom `is_accused` picks has no sealing key.
fn deny_keys(message: &mut CoordinatorMessage, is_accused: impl Fn(&str) -> bool) {
    let accused = members(message).iter_mut().filter(|member| is_accused(member.profile.name.as_str()));
    accused.for_each(|member| member.sealing_key = None);
}

#[test]
fn neither_a_relay_nor_the_tunnel_holds_a_readable_frame() {
    for tunnelled in [false, true] {
        let scenario =
            if tunnelled { pair(40, 1, "") } else { Scenario { relays: [HUB].into(), ..detour(1, "") } };
        let mut call = start(&scenario);
        call.block_udp(EAST, tunnelled);
        let eavesdropper = Eavesdropper::on(&mut call, |_| ());
        call.run_until(Span::ZERO);
        assert_eq!(link(&call, EAST, "west").inbound.tunnelled, tunnelled);
        assert_eq!(finish(call).source(WEST, EAST).unwrap().0, if tunnelled { WEST } else { HUB });
        assert_eq!(readable(&Vec::from_iter(eavesdropper.opened.try_iter()), &eavesdropper.kept().0), 0);
    }
}

#[test]
fn a_coordinator_that_claims_a_member_cannot_seal_gets_no_readable_frame() {
    let scenario = scripted(detour(1, ""), [(WEST, 0.0, 8.0)]);
    let mut call = start(&scenario);
    let eavesdropper = Eavesdropper::on(&mut call, |message| deny_keys(message, |name| name == "hub"));
    call.run_until(secs(9.0));
    assert!(privacy(&call, WEST).warning().unwrap().starts_with("hub cannot hear you"));
    assert!(peer(&call, HUB, "west").heard.is_none());
    let speech = Vec::from_iter(eavesdropper.opened.try_iter());
    assert_eq!(readable(&speech, &eavesdropper.kept().0), 0);

    // Nor does it help to say so of everybody. The calls are the same up to the encoder, and so is west's speech.
    let mut call = start(&scenario);
    let eavesdropper = Eavesdropper::on(&mut call, |message| deny_keys(message, |_| true));
    call.run_until(secs(9.0));
    let (kept, frames) = eavesdropper.kept();
    assert!(frames >= speech.len() && eavesdropper.opened.try_iter().next().is_none());
    assert_eq!(readable(&speech, &kept), 0);
}

#[test]
fn unsealed_speech_is_neither_played_nor_forwarded_whatever_the_coordinator_claims() {
    let mut call = start(&scripted(detour(1, ""), [(WEST, 0.0, 4.0)]));
    call.tamper_with_control(|_, message| deny_keys(message, |name| name == "west"));
    let opus =
        audio::opus::Encoder::default().encode(&std::array::from_fn(|n| 0.1 * (n as f32 / 20.0).sin()));
    call.tamper(move |sending| {
        let (mut packet, extensions) = proto::packet::Packet::decode_extended(&sending.packet).unwrap();
        packet.frames.iter_mut().for_each(|frame| frame.payload = opus.clone().into());
        vec![(Span::ZERO, packet.encode_extended(extensions))]
    });
    call.run_until(secs(5.0));
    let traffic = call.snapshot(HUB).unwrap().traffic;
    assert!(traffic.refused > 100 && traffic.forwarded == 0, "{traffic:?}");
    assert!([HUB, EAST].iter().all(|&site| peer(&call, site, "west").heard.is_none()));
}

#[test]
fn joins_and_leaves_in_mid_speech_cost_no_frame_even_if_the_coordinator_dies_in_a_change_of_key() {
    let mut call = humming(room(4, |a, b| 30.0 + 40.0 * (a + b) as f64), plain());
    call.request(EAST, node::Request::Mute(false));
    wait(&mut call, 1.0);
    let (start, mut codes) = (call.now(), vec![privacy(&call, EAST).safety_code]);
    for round in 0..6 {
        if round % 2 == 0 {
            call.leave(3)
        } else {
            call.join_with(3, |_| ())
        }
        call.request(3, node::Request::Mute(true));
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
                && call.snapshot(other).unwrap().peers.iter().any(|peer| {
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
fn a_coordinator_that_shows_one_node_another_key_is_given_away_by_the_safety_code() {
    let mut call = start(&detour(1, ""));
    call.tamper_with_control(|site, message| {
        let keys = members(message).iter_mut().flat_map(|member| &mut member.sealing_key);
        keys.filter(|_| site == WEST).for_each(|key| key.0[0] ^= 1);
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
    assert!(!call.snapshot(listener).unwrap().coordinated);
    assert!(peer(&call, EAST, &name(listener)).link.is_none());
}
