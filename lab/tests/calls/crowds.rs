//! Large rooms, and many who speak at once.

use proto::limits::{LINKS, SPEAKERS};
use turnwise_lab::Call;
use turnwise_lab::files::Scenario;

use crate::harness::*;

/// Sites all over a globe. Half way round it is 150 ms, and the last miles add 4, so no detour is shorter.
fn globe(sites: usize) -> Scenario {
    let mut rng = fastrand::Rng::with_seed(1);
    let places: Vec<(f64, f64)> =
        (0..sites).map(|_| ((1.6 * rng.f64() - 0.7).asin(), std::f64::consts::TAU * rng.f64())).collect();
    room(sites, |a, b| {
        let ((north_a, east_a), (north_b, east_b)) = (places[a], places[b]);
        let cosine = north_a.sin() * north_b.sin() + north_a.cos() * north_b.cos() * (east_a - east_b).cos();
        4.0 + 150.0 * cosine.acos() / std::f64::consts::PI
    })
}

/// The sites that one has working links with.
fn neighbours(call: &Call, site: usize) -> Vec<usize> {
    let peers = call.snapshot(site).unwrap().peers.into_iter().filter(|peer| peer.link.is_some());
    peers.map(|peer| peer.profile.name.as_str()["site-".len()..].parse().unwrap()).collect()
}

/// The site through which most others get a speaker.
fn busiest_forwarder(call: &Call, sites: usize, speaker: usize) -> usize {
    let via = |listener| peer(call, listener, &format!("site-{speaker}")).via;
    let vias: Vec<_> = (0..sites).filter(|&site| site != speaker).map(via).collect();
    let children = |site| {
        vias.iter().filter(|&&via| via == Some(peer(call, speaker, &format!("site-{site}")).id)).count()
    };
    (0..sites).filter(|&site| site != speaker).max_by_key(|&site| children(site)).unwrap()
}

#[test]
fn in_a_room_of_a_hundred_everyone_hears_every_turn_soon_and_a_mere_listener_uploads_little() {
    let scenario = scripted(globe(100), [(0, 0.0, 2.0), (41, 3.5, 2.0), (99, 7.0, 2.0)]);
    let outcome = hold(&scenario, plain());
    let figures = outcome.figures();
    assert!(figures.heard == 1.0 && figures.concealed_percent.unwrap() < 1.0, "{figures:?}");
    let direct_ms = [0, 41, 99]
        .iter()
        .flat_map(|&speaker| &scenario.delay[speaker])
        .map(|delay| delay.as_ms())
        .sum::<f64>()
        / 297.0;
    let two_sites = hold(&pair(50, 1, ""), plain()).figures().delay_ms.unwrap() - 50.0;
    let detour_ms = figures.delay_ms.unwrap() - two_sites - direct_ms;
    println!("{detour_ms:.1} ms more than direct links of {direct_ms:.1}; {:?} kbit/s", figures.silent_kbps);
    assert!(detour_ms < 0.2 * direct_ms && figures.silent_kbps.unwrap() < 60.0);

    let snapshot = |site: usize| outcome.snapshots[site].as_ref().unwrap();
    let links = |site| snapshot(site).peers.iter().filter(|peer| peer.link.is_some()).count();
    assert!((0..100).all(|site| links(site) <= 2 * LINKS));
    let leaves = (1..99).filter(|&site| site != 41 && snapshot(site).traffic.forwarded == 0);
    let uploads = Vec::from_iter(leaves.map(|site| outcome.figures_at(&[site]).upload_kbps.unwrap()));
    assert!(!uploads.is_empty() && uploads.iter().all(|&kbps| kbps < 30.0), "{uploads:.0?}");
}

#[test]
fn a_forwarder_that_dies_is_bypassed_in_a_second_if_it_carried_speech_and_in_three_if_its_links_rested() {
    for (speech_from, mended_s) in [(4.0, 1.2), (9.0, 3.0)] {
        for coordinated in [true, false] {
            let mut scenario = scripted(globe(20), [(3, 0.0, 0.5), (3, speech_from, 13.0 - speech_from)]);
            scenario.voices[3] = chord(220.0, 0.1);
            let mut call = start(&scenario);
            call.run_until(secs(7.0));
            let forwarder = busiest_forwarder(&call, 20, 3);
            if !coordinated {
                call.kill_coordinator();
            }
            call.run_until(secs(8.0));
            call.kill(forwarder);
            let outcome = finish(call);
            let missed_from = |from| {
                let listeners = (0..20).filter(|site| ![3, forwarder].contains(site));
                listeners.map(|listener| missed(&outcome, 3, listener, secs(from)..secs(12.9))).sum::<usize>()
            };
            println!(
                "speech from {speech_from} s, coordinated {coordinated}: {} frames missed",
                missed_from(8.0)
            );
            assert!(missed_from(8.0) > 0 && missed_from(8.0 + mended_s) == 0);
        }
    }
}

#[test]
fn idle_links_rest_and_loss_does_not_kill_them() {
    let mut scenario = scripted(globe(20), [(3, 0.0, 0.5), (3, 60.0, 1.0)]);
    scenario.links = pair(10, 1, "link = [{ from = 'east', to = '*', loss_percent = 5, from_s = 5 }]").links;
    let mut call = start(&scenario);
    call.run_until(secs(25.0));
    let (before, packets) = (Vec::from_iter((0..20).map(|site| neighbours(&call, site))), tap(&mut call));
    for _ in 0..300 {
        wait(&mut call, 0.1);
        assert_eq!(neighbours(&call, EAST), before[EAST], "at {}", call.now());
    }
    let sent: Vec<_> = packets.try_iter().map(|(sending, _)| (sending.from, sending.to)).collect();
    let each_second = |link| sent.iter().filter(|&&sent| sent == link).count() as f64 / 30.0;
    for (from, to) in
        (2..20).flat_map(|from| before[from].iter().filter(|&&to| to > EAST).map(move |&to| (from, to)))
    {
        let rate = each_second((from, to));
        assert!((0.4..0.7).contains(&rate), "{from} sends {to} {rate} packets a second");
    }
}

#[test]
fn a_large_room_keeps_its_links_and_loses_no_frame_when_its_coordinator_restarts() {
    let mut call = start(&scripted(globe(30), [(3, 0.0, 32.0)]));
    call.run_until(secs(24.0));
    let links = |call: &Call| Vec::from_iter((0..30).map(|site| neighbours(call, site)));
    let before = links(&call);
    call.start_coordinator();
    call.run_until(secs(31.0));
    assert!(call.snapshot(29).unwrap().coordinated);
    assert_eq!(links(&call), before);
    assert_whole_from(&finish(call), 0.0);
}

#[test]
fn only_the_loudest_three_are_forwarded_but_a_newcomers_first_word_is_kept() {
    let turns = [(0, 0.0, 5.0), (1, 0.1, 4.5), (2, 0.1, 4.5), (3, 1.5, 3.0), (4, 2.0, 2.5)];
    let mut scenario = scripted(room(6, |_, _| 20.0), turns);
    scenario.voices = [0.4, 0.4, 0.4, 0.1, 0.1, 0.1].map(|peak| chord(220.0, peak)).into();
    let mut call = start(&scenario);
    let packets = tap(&mut call);
    let outcome = finish(call);
    for (rank, turn) in outcome.turns.iter().enumerate() {
        let kept = if rank < SPEAKERS { turn.spoken.end } else { turn.spoken.start + secs(0.5) };
        assert_eq!(missed(&outcome, turn.speaker, 5, turn.spoken.start..kept), 0, "{turn:?}");
    }
    let late = packets.try_iter().filter(|(sending, _)| (secs(3.0)..secs(4.0)).contains(&sending.at));
    let speakers = late.flat_map(|(_, packet)| packet.frames).map(|frame| frame.speaker);
    assert_eq!(std::collections::BTreeSet::from_iter(speakers).len(), SPEAKERS);
}
