use super::*;

#[test]
fn a_removed_node_is_cut_off_and_cannot_come_back_by_anything_it_holds() {
    let mut bench = Bench::new();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.forget();
    assert!(bench.coordinator.remove(bench.now, &name("main"), lima.id, Refusal::Removed));
    bench.coordinator.handle_tunnel(bench.now, lima.connection, oslo.id, Bytes::from_static(b"still here"));
    assert_eq!(bench.told(lima.connection), [CoordinatorMessage::Refused(Refusal::Removed)]);
    assert_eq!(bench.news(&oslo), [CoordinatorMessage::Left(lima.id)]);
    assert_eq!(bench.coordinator.counters().tunnel_bytes, 0);

    let mut restarted = Bench::new();
    restarted.coordinator.bans.merge(bench.coordinator.bans.in_force().clone(), []);
    for mut bench in [bench, restarted] {
        let fresh = secret().numbered_token(&name("main"), None, 1);
        assert_eq!(bench.knock(2, hello("lima", lima.welcome.pass.clone())).err(), Some(Refusal::Removed));
        assert_eq!(bench.knock(2, hello("lima", fresh.clone())).err(), Some(Refusal::Removed));
        assert_eq!(bench.knock(3, hello("disguise", invite("main"))).err(), Some(Refusal::Withdrawn));
        assert!(bench.knock(1, hello("oslo", oslo.welcome.pass.clone())).is_ok());
        assert!(bench.knock(4, hello("pune", fresh)).is_ok());
    }
}

#[test]
fn coming_back_by_a_pass_does_not_hide_the_invite() {
    let mut bench = Bench::new();
    let pass = bench.join(1, "oslo").welcome.pass;
    let oslo = bench.knock(1, hello("oslo", pass)).unwrap();
    bench.coordinator.remove(bench.now, &name("main"), oslo.id, Refusal::Removed);
    assert_eq!(bench.knock(2, hello("disguise", invite("main"))).err(), Some(Refusal::Withdrawn));
}

#[test]
fn a_node_that_drops_its_coordinator_can_be_removed_while_anybody_still_hears_it() {
    let mut bench = Bench::new();
    let (oslo, lurker, dead) = (bench.join(1, "oslo"), bench.join(2, "lima"), bench.join(3, "pune"));
    bench.coordinator.handle_disconnected(bench.now, lurker.connection);
    bench.coordinator.handle_disconnected(bench.now, dead.connection);
    for _ in 0..30 {
        bench.report(&oslo, links_to(&[&lurker]));
        bench.wait(Span::secs(1));
    }
    let shown: Vec<_> =
        bench.room().participants.into_iter().map(|node| (node.name, node.connected)).collect();
    assert_eq!(shown, [(name("lima"), false), (name("oslo"), true)]);

    bench.forget();
    assert!(bench.coordinator.remove(bench.now, &name("main"), lurker.id, Refusal::Removed));
    assert_eq!(bench.news(&oslo), [CoordinatorMessage::Left(lurker.id)]);
}

#[test]
fn a_node_that_was_away_learns_of_a_removal_when_it_returns() {
    let mut bench = Bench::new();
    let (oslo, lima, _pune) = (bench.join(1, "oslo"), bench.join(2, "lima"), bench.join(3, "pune"));
    bench.coordinator.handle_disconnected(bench.now, oslo.connection);
    bench.coordinator.remove(bench.now, &name("main"), lima.id, Refusal::Removed);
    let oslo = bench.knock(1, Hello { former: Some(oslo.id), ..hello("oslo", oslo.welcome.pass) }).unwrap();
    assert_eq!(bench.news(&oslo)[1..], [CoordinatorMessage::Left(lima.id)]);
}

#[test]
fn handing_a_room_over_tells_nobody_that_the_others_left() {
    let mut bench = Bench::new();
    let guests = [bench.join(1, "oslo"), bench.join(2, "lima")];
    bench.forget();
    assert!(bench.coordinator.close_room(bench.now, &name("main"), &Refusal::Elsewhere));
    for guest in guests {
        assert_eq!(bench.told(guest.connection), [CoordinatorMessage::Refused(Refusal::Elsewhere)]);
    }
    assert_eq!(bench.coordinator.rooms().count(), 0);
}

#[test]
fn a_lifted_removal_lets_its_key_and_invite_in_again_however_the_lists_are_merged() {
    let mut bench = Bench::new();
    let (_oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.coordinator.remove(bench.now, &name("main"), lima.id, Refusal::Removed);
    let stale = bench.coordinator.bans.clone();
    let removal = stale.standing().next().unwrap();
    assert_eq!(removal.name, Some(name("lima")));
    assert!(bench.coordinator.bans.lift(removal.key) && !bench.coordinator.bans.lift(removal.key));
    bench.coordinator.bans.merge(stale.in_force().clone(), stale.records().clone());

    let back = bench.knock(2, hello("lima", lima.welcome.pass.clone())).unwrap();
    assert!(bench.knock(3, hello("pune", invite("main"))).is_ok());
    bench.wait(Span::secs(1));
    bench.coordinator.remove(bench.now, &name("main"), back.id, Refusal::Removed);
    assert_eq!(bench.knock(2, hello("lima", lima.welcome.pass)).err(), Some(Refusal::Removed));
}

#[test]
fn a_ban_with_no_record_can_be_lifted_too() {
    let (mut bench, ban) = (Bench::new(), Ban::of_invite(&invite("main")));
    bench.coordinator.bans.merge([ban], []);
    assert!(bench.knock(1, hello("oslo", invite("main"))).is_err());
    assert!(bench.coordinator.bans.lift(ban));
    bench.coordinator.bans.merge([ban], []);
    assert!(bench.knock(1, hello("oslo", invite("main"))).is_ok());
}
