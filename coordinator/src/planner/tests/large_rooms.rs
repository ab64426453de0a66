use proto::limits::{LINKS, ROOM_SIZE};

use super::*;
use crate::planner::{Delays, FAN_OUT, MatrixPlan};

/// Long enough for the search that follows a join.
const SEARCH_SECONDS: u32 = 12;

fn assert_sound(room: &Room, most_links: usize) {
    for (&at, routes) in &room.told {
        let expected =
            if room.told.len() <= LINKS + 1 { room.told.len() - 1..=LINKS } else { LINKS / 2..=most_links };
        assert!(
            expected.contains(&routes.neighbours.len()),
            "{} of {}",
            routes.neighbours.len(),
            room.told.len()
        );
        assert!(routes.neighbours.iter().all(|&other| room.told[&site(other)].neighbours.contains(&id(at))));
        for route in routes.speakers.values() {
            assert!(route.to.len() <= FAN_OUT && route.to.iter().all(|to| routes.neighbours.contains(to)));
        }
    }
    for &speaker in room.told.keys().step_by(7) {
        assert_eq!(room.hearers(speaker, |_, _| false).len(), room.told.len());
    }
}

fn delays(room: &Room) -> Delays {
    let routes = room.told.values().flat_map(|routes| routes.speakers.values());
    routes.filter(|route| route.from.is_some()).map(|route| route.delay).collect()
}

#[test]
fn a_room_that_fills_in_a_second_is_planned_in_batches_and_is_three_hops_across() {
    let mut room = Room::empty(Planner::Trees, random_matrix(&mut Rng::with_seed(1), ROOM_SIZE, 0.0));
    for site in 0..ROOM_SIZE {
        room.overlay.join(room.now, id(site), Site::default());
        room.wait(Span::ms(10));
    }
    room.run(2, |_, _, _| {});
    assert!(room.plans <= 25, "{} plans", room.plans);
    assert_sound(&room, 2 * LINKS);

    for from in 0..ROOM_SIZE {
        let spread = |near: BTreeSet<_>, _| {
            near.iter().flat_map(|&at| &room.told[&site(at)].neighbours).chain(&near).copied().collect()
        };
        assert_eq!((0..3).fold(BTreeSet::from([id(from)]), spread).len(), ROOM_SIZE);
    }
}

#[test]
fn everybody_keeps_hearing_as_a_room_grows_past_a_full_mesh_and_shrinks_again() {
    let mut random = Rng::with_seed(2);
    let mut room = Room::empty(Planner::Trees, random_matrix(&mut random, 30, 0.0));
    for site in 0..30 {
        room.overlay.join(room.now, id(site), Site::default());
        room.wait(Span::ms(50));
        // Before the joiner's links are up, the others must not have lost each other to it.
        assert_eq!(room.hearers(0, |_, _| false).len(), site.max(1));
        room.run(2, |_, _, _| {});
        assert_sound(&room, 2 * LINKS);
    }
    room.run(SEARCH_SECONDS, |_, _, _| {});
    assert_sound(&room, LINKS);
    let mut leavers: Vec<_> = (1..30).collect();
    random.shuffle(&mut leavers);
    for site in leavers {
        room.leave(site);
        room.wait(Span::ms(50));
        room.run(2, |_, _, _| {});
        assert_sound(&room, 2 * LINKS);
    }
}

fn links(room: &Room) -> Vec<BTreeSet<NodeId>> {
    room.told.values().map(|routes| routes.neighbours.clone()).collect()
}

fn settled(seed: u64, size: usize) -> Room {
    let mut room = Room::new(random_matrix(&mut Rng::with_seed(seed), size, 0.0));
    room.run(SEARCH_SECONDS, |_, _, _| {});
    room
}

#[test]
fn a_large_room_finds_short_routes_in_its_first_seconds_and_comes_to_rest() {
    let mut room = settled(3, 40);
    let bound = MatrixPlan::new(Planner::Mesh, &room.delays, FAN_OUT).bound().mean_ms;
    let at_first = delays(&room).mean_ms / bound;
    room.run(5 * 60 + SEARCH_SECONDS, |_, _, _| {});
    let (later, plans) = (delays(&room).mean_ms / bound, room.plans);
    println!("mean delay {at_first:.2} of the bound at first, {later:.2} after {plans} plans");
    assert!(at_first < 1.15 && later < 1.15);
    assert_sound(&room, LINKS);
    room.run(5 * 60, |_, _, _| {});
    assert_eq!(room.plans, plans);
}

#[test]
fn somebody_who_speaks_gets_shorter_routes_than_somebody_who_does_not() {
    let delay_from = |speaker, speaks: bool| {
        let mut room = settled(4, ROOM_SIZE);
        speaks.then(|| room.overlay.note_speech(room.now, id(speaker)));
        room.run(30, |_, _, _| {});
        (0..ROOM_SIZE).map(|listener| room.route(speaker, listener).delay.as_ms()).sum::<f64>()
    };
    let [speaking, silent] =
        [true, false].map(|speaks| (0..4).map(|site| delay_from(site, speaks)).sum::<f64>());
    println!("speaking takes {:.1}% off", 100.0 * (1.0 - speaking / silent));
    assert!(speaking < 0.995 * silent);
}

#[test]
fn a_restarted_coordinator_keeps_the_links_that_are_there() {
    let mut room = settled(5, 40);
    let before = links(&room);
    room.overlay = Overlay::new(Planner::Trees);
    for (site, had) in before.iter().enumerate() {
        room.overlay.rejoin(room.now, id(site), Site::default());
        room.wait(Span::ms(20));
        // A node keeps its links with those who have yet to come back.
        let kept =
            had.iter().map(|&peer| (peer, LinkFigures { delay: Span::ms(30), ..LinkFigures::default() }));
        room.overlay.report(room.now, id(site), &kept.collect());
    }
    room.wait(Span::ms(50));
    room.run(30, |_, _, _| {});
    assert_eq!(links(&room), before);
}

#[test]
fn links_that_never_come_up_are_replaced() {
    let mut room = Room::new(random_matrix(&mut Rng::with_seed(6), 40, 0.1));
    room.run(SEARCH_SECONDS, |_, _, _| {});
    assert_sound(&room, LINKS);
    assert!(room.told.iter().all(|(&at, routes)| routes.neighbours.iter().all(|&to| linked(
        &room.delays,
        at,
        site(to)
    ))));
}

#[test]
fn more_sites_than_a_room_holds_are_planned_within_the_budget_and_near_the_bound() {
    for (missing, fan_out, within) in [(0.0, FAN_OUT, 1.1), (0.3, FAN_OUT, 1.15), (0.0, 2, 1.6)] {
        let (delays, mut steps) =
            (random_matrix(&mut Rng::with_seed(7), ROOM_SIZE + 20, missing), Vec::new());
        let plan = MatrixPlan::with_progress(Planner::Trees, &delays, fan_out, |done| steps.push(done));
        let ratio = plan.delays().mean_ms / plan.bound().mean_ms;
        println!("{missing} missing, fan-out {fan_out}: {ratio:.3} of the bound");
        assert!(ratio < within && plan.unreached().count() == 0 && plan.most_copies() <= fan_out);
        assert_eq!(steps, Vec::from_iter(0..delays.len()));
    }
}
