//! Meetings: mutes, chat, chimes, and whose turn it is.

use node::Request;
use node::summary::Summary;
use proto::NodeId;
use proto::meeting::HostAction;
use proto::message::CoordinatorMessage;
use turnwise_lab::{Call, Keep};

use crate::harness::*;

fn id(call: &Call, site: usize) -> NodeId {
    call.snapshot(site).unwrap().id.unwrap()
}

/// Whether each listener hears any of a second of the speaker's voice.
fn is_heard<const N: usize>(call: &mut Call, speaker: usize, listeners: [usize; N]) -> [bool; N] {
    call.request(speaker, Request::Mute(false));
    wait(call, 1.0);
    let heard = listeners.map(|listener| peer(call, listener, &format!("site-{speaker}")).speaking);
    call.request(speaker, Request::Mute(true));
    wait(call, 1.0);
    heard
}

#[test]
fn a_hosts_mute_closes_the_microphone_and_its_end_does_not_open_it() {
    let mut call = humming(room(3, |_, _| 30.0), plain());
    call.host(HostAction::Mute(id(&call, EAST)));
    wait(&mut call, 0.5);
    assert_eq!(is_heard(&mut call, EAST, [WEST, HUB]), [false; 2]);
    call.request(EAST, Request::Mute(false));
    call.host(HostAction::Unmute(id(&call, EAST)));
    wait(&mut call, 2.0);
    assert!(call.snapshot(EAST).unwrap().muted && !peer(&call, WEST, "site-1").speaking);
    assert_eq!(is_heard(&mut call, EAST, [WEST, HUB]), [true; 2]);
}

#[test]
fn listeners_enforce_a_mute_that_its_speaker_ignores_with_or_without_a_coordinator() {
    let mut call = humming(room(3, |_, _| 30.0), plain());
    call.tamper_with_control(|site, message| {
        if site == EAST && matches!(message, CoordinatorMessage::Meeting(_)) {
            *message = CoordinatorMessage::Unknown;
        }
    });
    call.host(HostAction::Mute(id(&call, EAST)));
    wait(&mut call, 0.5);
    assert_eq!(is_heard(&mut call, EAST, [WEST, HUB]), [false; 2]);
    assert!(call.snapshot(WEST).unwrap().traffic.refused > 40);
    call.kill_coordinator();
    wait(&mut call, 10.0);
    assert_eq!(
        (is_heard(&mut call, EAST, [WEST, HUB]), is_heard(&mut call, HUB, [WEST])),
        ([false; 2], [true])
    );
}

#[test]
fn chat_is_whole_and_in_order_over_an_outage_and_a_restart_of_the_coordinator() {
    let mut call = humming(room(3, |_, _| 40.0), plain());
    let mut written = Vec::new();
    for second in 0..60 {
        match second {
            5 => [WEST, EAST].into_iter().for_each(|other| call.network().cut(HUB, other)),
            25 => call.network().heal(),
            35 => call.kill_coordinator(),
            45 => call.start_coordinator(),
            _ => {}
        }
        written.push(format!("site-{}: {second}", second % 3));
        call.request(second % 3, Request::Chat(second.to_string().parse().unwrap()));
        wait(&mut call, 1.0);
    }
    wait(&mut call, 10.0);
    for site in [WEST, EAST, HUB] {
        let chat = call.snapshot(site).unwrap().chat;
        assert_eq!(
            Vec::from_iter(chat.iter().map(|message| format!("{}: {}", message.name, message.text))),
            written
        );
    }
}

#[test]
fn a_node_writes_ten_messages_at_once_and_a_newcomer_gets_none_of_them() {
    let mut call = humming(room(3, |_, _| 40.0), plain());
    call.leave(HUB);
    wait(&mut call, 1.0);
    (0..15).for_each(|_| call.request(EAST, Request::Chat("x".repeat(1000).parse().unwrap())));
    call.join(HUB);
    wait(&mut call, 3.0);
    assert_eq!([WEST, EAST, HUB].map(|site| call.snapshot(site).unwrap().chat.len()), [10, 10, 0]);
}

#[test]
fn with_starts_50_ms_apart_between_sites_200_ms_apart_both_name_the_same_first_speaker() {
    for seed in 0..6 {
        let (first, second) = (seed % 2, 1 - seed % 2);
        let mut scenario = room(2, |_, _| 200.0);
        scenario.seed = seed as u64;
        let mut call = humming(scenario, plain());
        call.request(first, Request::Mute(false));
        wait(&mut call, 0.05);
        call.request(second, Request::Mute(false));
        wait(&mut call, 0.7);
        let [ahead, behind] = [first, second].map(|site| call.snapshot(site).unwrap().collision.unwrap());
        assert!(ahead.was_first && !behind.was_first && ahead.by_network && behind.by_network);
        assert!(
            [ahead, behind].iter().all(|collision| (35.0..65.0).contains(&collision.lead.as_ms())),
            "{ahead:?} {behind:?}"
        );
    }
}

#[test]
fn an_interruption_is_no_collision_and_the_summary_has_the_shares_and_the_collisions() {
    let mut call = humming(room(2, |_, _| 200.0), plain());
    call.request(WEST, Request::Mute(false));
    wait(&mut call, 4.0);
    hum(&mut call, &[EAST, WEST], 1.0);
    wait(&mut call, 2.0);
    assert_eq!(call.snapshot(WEST).unwrap().collisions.all, 0);
    hum(&mut call, &[EAST, WEST], 1.0);
    wait(&mut call, 1.0);
    let mut summary = Summary::default();
    summary.observe_snapshot(&call.snapshot(WEST).unwrap());
    assert_eq!(
        summary.lines()[2..4],
        [
            "Share of the talking: you 75%, site-1 25%.",
            "Times that you and another began at once: 1, of which the network's delay caused 1."
        ]
    );
}

#[test]
fn a_leave_and_a_join_chime_softly_where_chimes_are_on() {
    let mut call = Call::new(&scripted(room(3, |_, _| 20.0), [(WEST, 0.0, 30.0)]), plain(), Keep::Sound);
    call.join_with(WEST, |settings| settings.chimes = true);
    call.request(WEST, Request::Mute(true));
    call.run_until(secs(2.0));
    call.leave(HUB);
    call.run_until(secs(4.0));
    call.join(HUB);
    call.run_until(secs(8.0));
    let outcome = call.outcome();
    let chimes = |site: usize| {
        let peaks = outcome
            .recording(site)
            .chunks(4800)
            .map(|part| part.iter().map(|sample| sample.unsigned_abs()).max().unwrap());
        assert!(peaks.clone().all(|peak| peak < 2000));
        Vec::from_iter(peaks.map(|peak| peak > 100)).windows(2).filter(|pair| pair == &[false, true]).count()
    };
    assert_eq!([WEST, EAST].map(chimes), [2, 0]);
}
