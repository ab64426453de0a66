use proto::control::Digest;

use super::*;

fn digests(bench: &mut Bench, guest: &Guest) -> Vec<Digest> {
    let digests = bench.told(guest.connection).into_iter().filter_map(|message| match message {
        CoordinatorMessage::Digest(digest) => Some(digest),
        _ => None,
    });
    digests.collect()
}

fn hearing(speaker: &Guest, need_ms: i64) -> Report {
    let hearing = Hearing { need: Span::ms(need_ms), centi_mos: 410 };
    Report { hearings: [(speaker.id, hearing)].into(), ..Report::default() }
}

#[test]
fn everybody_hears_of_a_newcomer_before_a_plan_names_it() {
    let mut bench = Bench::new();
    let oslo = bench.join(1, "oslo");
    let lima = bench.join(2, "lima");
    bench.wait(Span::secs(1));

    let messages = bench.told(oslo.connection);
    let joined = messages
        .iter()
        .position(|message| matches!(message, CoordinatorMessage::Joined(new) if new.id == lima.id));
    let planned = messages.iter().position(
        |message| matches!(message, CoordinatorMessage::Routes(routes) if routes.neighbours.contains(&lima.id)),
    );
    assert!(joined.unwrap() < planned.unwrap());
    assert_eq!(lima.welcome.roster.len(), 2);
    assert!(bench.coordinator.counters().plans > 0);
}

#[test]
fn a_goodbye_is_leaving_but_silence_and_a_lost_connection_are_vanishing() {
    let mut bench = Bench::new();
    let [oslo, lima, pune, kyiv] =
        [(1, "oslo"), (2, "lima"), (3, "pune"), (4, "kyiv")].map(|(n, who)| bench.join(n, who));
    bench.forget();
    bench.say(lima.connection, NodeMessage::Bye);
    bench.coordinator.handle_disconnected(bench.now, pune.connection);
    bench.wait(Span::ms(5900));
    bench.report(&oslo, Report::default());
    assert_eq!(bench.news(&oslo), [CoordinatorMessage::Left(lima.id), CoordinatorMessage::Vanished(pune.id)]);

    bench.wait(Span::ms(100));
    let news = bench.news(&oslo);
    assert!(news.contains(&CoordinatorMessage::Vanished(kyiv.id)));
    assert!(
        news.contains(&CoordinatorMessage::Left(pune.id)),
        "nobody has a link to pune, so it must not stay unseen"
    );
    assert!(bench.is_closed(kyiv.connection));
}

#[test]
fn the_others_learn_a_new_address() {
    let mut bench = Bench::new();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.forget();
    let moved = ([198, 51, 100, 1], 9).into();
    for _ in 0..2 {
        bench.coordinator.handle_peer(bench.now, oslo.connection, Peer::new(key(1), moved));
    }
    assert!(matches!(&bench.news(&lima)[..], [CoordinatorMessage::Joined(oslo)] if oslo.address == moved));
}

#[test]
fn a_digest_has_each_sites_silences_and_each_speakers_slowest_listener() {
    let mut bench = Bench::new();
    let (oslo, lima, pune) = (bench.join(1, "oslo"), bench.join(2, "lima"), bench.join(3, "pune"));
    let silences = vec![Silence { length: Span::ms(700), own: true }];
    bench.report(&oslo, Report { silences: silences.clone(), ..Report::default() });
    bench.report(&lima, hearing(&oslo, 120));
    bench.report(&pune, hearing(&oslo, 260));
    bench.wait(Span::secs(1));

    let expected =
        [Digest { silences: [(oslo.id, silences)].into(), bottlenecks: [(oslo.id, Span::ms(260))].into() }];
    assert_eq!(digests(&mut bench, &lima), expected);

    let kyiv = bench.join(4, "kyiv");
    bench.report(&pune, hearing(&oslo, 260));
    bench.wait(Span::secs(2));
    assert_eq!(digests(&mut bench, &kyiv), expected, "a newcomer gets it too");
    assert_eq!(digests(&mut bench, &lima), expected, "nobody gets it twice");
}

#[test]
fn digests_come_at_most_once_a_second() {
    let mut bench = Bench::new();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    for step in 0..20 {
        bench.report(&lima, hearing(&oslo, 100 + step));
        bench.wait(Span::ms(200));
    }
    assert_eq!(digests(&mut bench, &oslo).len(), 4);
}

#[test]
fn in_a_large_room_a_digest_covers_those_who_spoke_last() {
    let mut bench = Bench::new();
    let guests: Vec<_> = (0..30).map(|number| bench.join(number, &format!("site {number}"))).collect();
    for guest in &guests {
        let silences = vec![Silence { length: Span::ms(700), own: false }];
        bench.report(guest, Report { speaking: true, silences, ..Report::default() });
        bench.wait(Span::ms(10));
    }
    bench.wait(Span::secs(1));
    let covered: BTreeSet<_> = digests(&mut bench, &guests[0]).remove(0).silences.into_keys().collect();
    assert_eq!(covered, guests[18..].iter().map(|guest| guest.id).collect());
}

#[test]
fn random_comings_and_goings_leave_nothing_behind() {
    let (mut bench, mut random) = (Bench::new(), fastrand::Rng::with_seed(1));
    let mut guests: Vec<Guest> = Vec::new();
    for _ in 0..2000 {
        let (who, room) = (random.u8(..8).to_string(), random.u8(..3).to_string());
        guests.extend(bench.knock(random.u8(..12), hello(&who, invite(&room))));
        let recent = guests.len().saturating_sub(8)..guests.len();
        let (guest, other) = (&guests[random.usize(recent.clone())], &guests[random.usize(recent)]);
        match random.u8(..8) {
            0 => bench.say(guest.connection, NodeMessage::Bye),
            1 => bench.coordinator.handle_disconnected(bench.now, guest.connection),
            2 => bench.wait(Span::ms(random.i64(0..4000))),
            _ => bench.report(guest, links_to(&[other])),
        }
        bench.forget();
        let seated: usize = bench.coordinator.rooms.values().map(|room| room.present().count()).sum();
        assert_eq!(bench.coordinator.stages.len(), seated);
    }
    bench.wait(Span::secs(6));
    let Coordinator { stages, rooms, timers, .. } = bench.coordinator;
    assert_eq!((stages.len(), rooms.len(), timers.len()), (0, 0, 0));
}
