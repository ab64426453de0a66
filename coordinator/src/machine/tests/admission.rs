use proptest::prelude::*;

use super::*;

#[test]
fn without_a_token_of_this_coordinator_nobody_gets_or_changes_anything() {
    let mut bench = Bench::new();
    let oslo = bench.join(1, "oslo");
    bench.forget();
    for token in
        [Token(Vec::new()), Token(vec![0; 100_000]), Secret::from([2; 32]).token(&name("main"), None)]
    {
        assert_eq!(bench.knock(2, hello("lima", token)).err(), Some(Refusal::Invalid));
    }
    assert_eq!(bench.news(&oslo), []);
    assert_eq!(bench.coordinator.counters().refusals["invalid"], 3);
}

#[test]
fn a_token_with_any_bit_changed_is_refused() {
    let (mut bench, token) = (Bench::new(), secret().token(&name("main"), Some(WALL + Span::secs(60))));
    for bit in 0..token.0.len() * 8 {
        let mut forged = token.clone();
        forged.0[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(bench.knock(1, hello("oslo", forged)).err(), Some(Refusal::Invalid));
    }
    assert!(bench.knock(1, hello("oslo", token)).is_ok());
}

#[test]
fn a_participant_without_a_sealing_key_is_refused_even_by_the_lobby_and_a_relay_is_listed_with_none() {
    let mut bench = Bench::new();
    let oslo = bench.join(1, "oslo");
    bench.forget();
    for role in [Role::Participant, Role::Host, Role::Lobby] {
        let keyless =
            Hello { sealing_key: None, ..hello("lima", secret().token_for(role, &name("main"), None, 0)) };
        assert_eq!(bench.knock(2, keyless).err(), Some(Refusal::CannotSeal));
    }
    let mut relay = hello("frankfurt", invite("main"));
    relay.profile.relay = true;
    bench.knock(3, relay).unwrap();
    assert!(
        matches!(&bench.news(&oslo)[..], [CoordinatorMessage::Joined(relay)] if relay.sealing_key.is_none())
    );
}

#[test]
fn expiry_follows_a_corrected_wall_clock() {
    let (mut bench, token) = (Bench::new(), secret().token(&name("main"), Some(WALL + Span::secs(60))));
    bench.coordinator.set_wall_clock(bench.now, WALL + Span::secs(61));
    assert_eq!(bench.knock(1, hello("oslo", token)).err(), Some(Refusal::Expired));
}

#[test]
fn an_invite_for_another_room_gives_nothing_of_this_one() {
    let mut bench = Bench::new();
    let oslo = bench.join(1, "oslo");
    bench.forget();
    let lima = bench.knock(2, hello("lima", invite("other"))).unwrap();
    bench.report(&lima, links_to(&[&oslo]));
    bench.coordinator.handle_tunnel(bench.now, lima.connection, oslo.id, Bytes::from_static(b"hello"));
    bench.wait(Span::secs(2));

    assert_eq!(lima.welcome.roster.len(), 1);
    assert_eq!(bench.news(&oslo), []);
    assert_eq!(bench.room().links, []);
    assert!(!bench.outputs().iter().any(|output| matches!(output, Output::Tunnel { .. })));
}

#[test]
fn a_connection_must_begin_with_one_hello_and_soon() {
    let mut bench = Bench::new();
    let (mute, rude, twice) = (bench.connect(1), bench.connect(2), bench.join(3, "oslo").connection);
    bench.forget();
    bench.say(rude, NodeMessage::Report(Report::default()));
    bench.say(twice, NodeMessage::Hello(hello("lima", invite("main"))));
    for connection in [rude, twice] {
        assert_eq!(bench.told(connection), [CoordinatorMessage::Refused(Refusal::Misbehaved)]);
    }
    assert!(!bench.is_closed(mute));
    bench.wait(HELLO_TIMEOUT);
    assert!(bench.is_closed(mute));
}

#[test]
fn a_name_is_held_until_its_node_has_been_silent_for_three_seconds() {
    let mut bench = Bench::new();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.wait(Span::ms(2900));
    assert_eq!(bench.knock(3, hello("oslo", invite("main"))).err(), Some(Refusal::NameTaken(name("oslo"))));

    bench.wait(Span::ms(100));
    bench.forget();
    let restarted = bench.join(3, "oslo");
    assert!(bench.is_closed(oslo.connection));
    assert!(
        matches!(&bench.news(&lima)[..], [CoordinatorMessage::Left(old), CoordinatorMessage::Joined(new)]
        if *old == oslo.id && new.id == restarted.id)
    );
}

#[test]
fn a_key_that_comes_again_replaces_its_session_and_leaves_no_ghost() {
    let mut bench = Bench::new();
    let (before, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.forget();
    let after = bench.knock(1, Hello { former: Some(before.id), ..hello("oslo", invite("main")) }).unwrap();
    bench.coordinator.handle_disconnected(bench.now, before.connection);

    assert_eq!((after.id, after.welcome.roster.len()), (before.id, 2));
    assert!(bench.is_closed(before.connection));
    assert!(matches!(&bench.news(&lima)[..], [CoordinatorMessage::Joined(oslo)] if oslo.address.port() == 3));
}

#[test]
fn after_a_restart_nodes_keep_their_ids_whoever_comes_first() {
    let oslo = Bench::new().join(1, "oslo");
    let mut bench = Bench::new();
    let lima = bench.join(2, "lima");
    assert_eq!(bench.knock(1, hello("oslo", oslo.welcome.pass)).unwrap().id, oslo.id);

    let formerly = |who, id| Hello { former: Some(id), ..hello(who, invite("main")) };
    assert_eq!(bench.knock(3, formerly("pune", NodeId::new(7))).unwrap().id, NodeId::new(7));
    assert_ne!(bench.knock(4, formerly("kyiv", lima.id)).unwrap().id, lima.id);
}

#[test]
fn the_format_of_tokens_is_pinned() {
    let token = secret().token(&name("main"), Some(WALL));
    let grant = secret().check(&invite("main"), key(1), WALL, &BTreeSet::new()).unwrap();
    let pass = secret()
        .pass(&crate::token::Grant { ends: Some(WALL + Span::secs(365 * 24 * 3600)), ..grant }, key(1));
    let [token, pass] = [token, pass].map(|token| data_encoding::HEXLOWER.encode(&token.0));
    assert_eq!(
        token,
        "0000046d61696e01fd000031512eca0c00b63cc3c21d11bdd0820130d4b937ef2ba7d76d24c3e69836a1b158812f16f397"
    );
    assert_eq!(
        pass,
        "010101010101010101010101010101010101010101010101010101010101010101c0200e838846ec3e1ddec1603369af\
         e0046d61696e01fd00c058698b030d0083b6c11d14a488fe38f05fe7b53811a9766ffd52bba8f0a04dd72df1ed63dad3"
    );
}

#[test]
fn a_name_that_looks_like_one_in_the_room_is_taken() {
    let mut bench = Bench::new();
    bench.join(1, "oslo");
    let refusal = bench.knock(2, hello("\u{43e}slo", invite("main"))).err();
    assert_eq!(refusal, Some(Refusal::NameTaken(name("oslo"))));
}

#[test]
fn a_node_that_restarts_under_its_key_is_in_at_once_and_the_others_start_afresh_with_it() {
    let mut bench = Bench::new();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.forget();
    bench.join(2, "lima");
    assert!(
        matches!(bench.news(&oslo)[..], [CoordinatorMessage::Left(id), CoordinatorMessage::Joined(_)] if id == lima.id)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn noise_is_no_token(bytes: Vec<u8>) {
        prop_assert_eq!(Bench::new().knock(1, hello("oslo", Token(bytes))).err(), Some(Refusal::Invalid));
    }
}
