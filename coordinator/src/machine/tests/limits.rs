use proto::limits::{ADDRESSES, MESSAGE_BYTES, NAME_CHARACTERS, PACKET_BYTES, ROOM_SIZE, SILENCES};
use proto::message::Message;

use super::*;

/// How many of so many packets get through.
fn tunnel(bench: &mut Bench, from: &Guest, to: &Guest, count: usize, bytes: usize) -> usize {
    let packet = Bytes::from(vec![7; bytes]);
    bench.forget();
    for _ in 0..count {
        bench.coordinator.handle_tunnel(bench.now, from.connection, to.id, packet.clone());
    }
    let passed = Output::Tunnel { to: to.connection, from: from.id, packet };
    bench.outputs().iter().filter(|&output| *output == passed).count()
}

#[test]
fn a_full_room_takes_back_its_own_but_nobody_new() {
    let mut bench = Bench::new();
    for number in 0..ROOM_SIZE as u8 {
        bench.join(number, &format!("site {number}"));
    }
    assert_eq!(bench.knock(200, hello("late", invite("main"))).err(), Some(Refusal::RoomFull));
    assert_eq!(bench.join(5, "site 5").welcome.roster.len(), ROOM_SIZE);
}

#[test]
fn the_roster_of_a_full_room_with_the_longest_names_fits_a_message() {
    let (mut bench, addresses) =
        (Bench::new(), vec!["[2001:db8:ffff:ffff:ffff:ffff:ffff:ffff]:65535".parse().unwrap(); ADDRESSES]);
    let welcomes = (0..ROOM_SIZE as u8).map(|number| {
        let who = String::from_iter([char::from_u32(0x1f400 + u32::from(number)).unwrap(); NAME_CHARACTERS]);
        bench
            .knock(100 + number, Hello { addresses: addresses.clone(), ..hello(&who, invite("main")) })
            .unwrap()
            .welcome
    });
    let bytes = CoordinatorMessage::Welcome(Vec::from_iter(welcomes).pop().unwrap()).encode().len();
    assert!((50_000..MESSAGE_BYTES).contains(&bytes), "{bytes}");
}

#[test]
fn a_room_past_the_limit_waits_for_another_to_empty() {
    let mut bench = Bench::with(Settings { max_rooms: 1, ..Settings::new(secret()) });
    let oslo = bench.join(1, "oslo");
    assert_eq!(bench.knock(2, hello("lima", invite("other"))).err(), Some(Refusal::TooManyRooms));
    bench.say(oslo.connection, NodeMessage::Bye);
    assert!(bench.knock(2, hello("lima", invite("other"))).is_ok());
}

#[test]
fn a_node_may_claim_only_a_few_plausible_addresses() {
    let implausible =
        ["224.0.0.1:1", "255.255.255.255:1", "0.0.0.0:1", "[::ffff:127.0.0.1]:1", "[fe80::1]:1"];
    let plausible: Vec<SocketAddr> = (1..100).map(|port| ([192, 0, 2, 9], port).into()).collect();
    let addresses = implausible.iter().map(|text| text.parse().unwrap()).chain(plausible.clone()).collect();
    let oslo = Bench::new().knock(1, Hello { addresses, ..hello("oslo", invite("main")) }).unwrap();
    assert_eq!(oslo.welcome.roster[0].claimed, plausible[..ADDRESSES]);
}

#[test]
fn joining_over_and_over_first_stops_the_dials_to_a_claimed_address_and_is_then_refused() {
    let mut bench = Bench::new();
    let oslo = bench.join(1, "oslo");
    let claim = Hello {
        addresses: vec![([198, 51, 100, 1], 9).into()],
        former: Some(NodeId::new(7)),
        ..hello("lima", invite("main"))
    };
    let mut passed_on = 0;
    for _ in 1..3 * ROOM_SIZE {
        bench.forget();
        bench.knock(2, claim.clone()).unwrap();
        passed_on += usize::from(
            matches!(&bench.news(&oslo)[..], [CoordinatorMessage::Joined(lima)] if !lima.claimed.is_empty()),
        );
    }
    assert_eq!(passed_on, 2 * ROOM_SIZE - 1);
    assert_eq!(bench.knock(2, claim.clone()).err(), Some(Refusal::TooManyJoins));
    bench.wait(Span::secs(1));
    assert!(bench.knock(2, claim).is_ok());
}

#[test]
fn a_report_is_cut_to_size_and_speaks_only_for_its_sender() {
    let mut bench = Bench::new();
    let (oslo, lima, pune) = (bench.join(1, "oslo"), bench.join(2, "lima"), bench.join(3, "pune"));
    bench.report(&oslo, links_to(&[&lima]));
    bench.report(&lima, links_to(&[&oslo, &pune]));

    let (huge, everybody) = (Span::micros(i64::MAX), || (0..=u16::MAX).map(NodeId::new));
    let figures = LinkFigures { delay: huge, jitter: -huge, ..LinkFigures::default() };
    let lies = Report {
        links: everybody().map(|id| (id, figures)).collect(),
        speaking: true,
        silences: vec![Silence { length: huge, own: true }; 1000],
        hearings: everybody().map(|id| (id, Hearing { need: huge, centi_mos: u16::MAX })).collect(),
    };
    bench.report(&pune, lies);
    bench.wait(Span::secs(2));

    let room = bench.room();
    assert!(room.links.len() >= 4);
    for link in room.links {
        let expected = if link.to == pune.id.number() { 5000.0 } else { 40.0 };
        assert_eq!((link.delay_ms, link.jitter_ms), (expected, 0.0));
        assert_ne!(link.from, link.to);
    }
    let liar = &room.participants[2];
    assert_eq!((liar.silences.len(), liar.silences[0].length_ms), (SILENCES, 60_000.0));
    assert_eq!((liar.hearings.len(), liar.hearings[0].mos, liar.hearings[0].delay_ms), (2, 5.0, 5000.0));
}

#[test]
fn a_flood_of_reports_ends_a_stay_but_a_busy_nodes_backlog_does_not() {
    let mut bench = Bench::new();
    let (busy, flooder) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    (0..30).for_each(|_| bench.report(&busy, Report::default()));
    (0..1000).for_each(|_| bench.report(&flooder, Report::default()));
    assert_eq!(
        bench.told(flooder.connection).last(),
        Some(&CoordinatorMessage::Refused(Refusal::Misbehaved))
    );

    for _ in 0..600 {
        bench.report(&busy, Report::default());
        bench.wait(Span::ms(100));
    }
    assert!(!bench.is_closed(busy.connection));
}

#[test]
fn a_flood_through_the_tunnel_is_capped_and_costs_the_others_nothing() {
    let mut bench = Bench::new();
    let (oslo, lima, pune) = (bench.join(1, "oslo"), bench.join(2, "lima"), bench.join(3, "pune"));
    assert_eq!(tunnel(&mut bench, &oslo, &lima, 1, PACKET_BYTES + 1), 0);
    let mut flooded = 0;
    for _ in 0..100 {
        flooded += tunnel(&mut bench, &pune, &lima, 200, 942);
        assert_eq!(tunnel(&mut bench, &oslo, &lima, 12, 300), 12);
        bench.wait(Span::ms(20));
    }
    // Half a second's burst and 1.98 s at 250 kB/s, in packets of 1000 bytes on the wire.
    assert_eq!(flooded, 620);
}

#[test]
fn one_member_can_send_another_only_a_little_mail_and_cannot_copy_their_sealing_key() {
    let mut bench = Bench::new();
    let (oslo, lima) = (
        bench.join_as(1, "oslo", Role::Participant).unwrap(),
        bench.join_as(2, "lima", Role::Participant).unwrap(),
    );
    bench.forget();
    for _ in 0..50 {
        bench.send(&oslo, NodeMessage::Mail(vec![Letter::new(lima.id, vec![0; 976].into()); 20]));
    }
    let letters = bench.told(lima.connection).into_iter().map(|message| match message {
        CoordinatorMessage::Mail(letters) => letters.len(),
        _ => 0,
    });
    assert_eq!(letters.sum::<usize>(), 12);

    let copier = Hello { sealing_key: oslo.welcome.roster[0].sealing_key, ..hello("pune", invite("main")) };
    assert_eq!(bench.knock(3, copier).err(), Some(Refusal::Misbehaved));
}
