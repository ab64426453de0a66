//! Fallbacks and second paths.

use fastrand::Rng;
use proptest::prelude::*;
use proto::control::SecondPaths;
use proto::{Bitrate, Share};

use super::*;

fn triangle() -> Matrix {
    matrix([[0, 70, 45], [70, 0, 40], [45, 40, 0]])
}

fn seconds(room: &Room) -> usize {
    room.told.values().flat_map(|routes| routes.speakers.values()).filter_map(|route| route.second).count()
}

fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |a| (0..size).map(move |b| (a, b))).filter(|(a, b)| a != b)
}

fn limited(fan_out: u32) -> Site {
    Site { max_upload: Some(Bitrate::kbps(210 * fan_out)), ..Site::default() }
}

#[test]
fn a_dead_hub_is_replaced_by_the_next_best_even_if_that_is_an_idle_relay() {
    let delays = matrix([
        [0, 150, 150, 30, 45],
        [150, 0, 150, 30, 45],
        [150, 150, 0, 30, 45],
        [30, 30, 30, 0, 20],
        [45, 45, 45, 20, 0],
    ]);
    for relay in [false, true] {
        let room = Room::with(Planner::Trees, delays.clone(), |site| Site {
            relay: relay && site > 2,
            ..Site::default()
        });
        for (speaker, listener) in pairs(3) {
            let route = room.route(speaker, listener);
            assert_eq!((route.from, route.fallback), (Some(id(3)), Some(id(4))));
        }
        assert_eq!(room.hearers(0, |a, b| a == 3 || b == 3), BTreeSet::from([0, 1, 2, 4]));
    }
}

#[test]
fn a_speaker_that_loses_its_only_first_hop_reaches_it_from_the_far_side() {
    let room = Room::new(matrix([[0, 30, 100], [30, 0, 30], [100, 30, 0]]));
    assert_eq!(room.route(0, 0).to, [id(1)]);
    assert_eq!(room.hearers(0, |a, b| a + b == 1).len(), 3);
}

#[test]
fn links_without_loss_get_no_second_path_unless_a_site_insists() {
    let mut room = Room::new(triangle());
    room.run(60, |_, _, link| link.jitter = Span::ms(15));
    assert_eq!(seconds(&room), 0);

    for planner in Planner::ALL {
        let always = Site { second_paths: SecondPaths::Always, ..Site::default() };
        let room = Room::with(planner, triangle(), |site| if site == 0 { always } else { Site::default() });
        assert!(room.route(1, 0).second.is_some() && room.route(1, 2).second.is_none(), "{planner}");
    }
}

#[test]
fn one_lost_probe_brings_a_second_path_that_lasts_a_minute_but_not_for_ever() {
    let mut room = Room::new(triangle());
    room.run(3, |_, _, link| link.loss = Share::new(0.01));
    assert_eq!(seconds(&room), 6);
    room.run(60, |_, _, _| {});
    assert_eq!(seconds(&room), 6);
    room.run(600, |_, _, _| {});
    assert_eq!(seconds(&room), 0);
}

#[test]
fn independent_bursts_on_every_link_keep_every_listener_on_two_paths() {
    for seed in 0..20 {
        let mut random = Rng::with_seed(seed);
        let mut room = Room::new(triangle());
        let mut probes = BTreeMap::<_, Vec<bool>>::new();
        let mut first_loss = BTreeMap::new();
        for second in 0..180 {
            room.run(1, |from, to, link| {
                let lost = probes.entry((from, to)).or_default();
                lost.extend((0..10).map(|_| random.f64() < 0.05));
                let window = &lost[lost.len().saturating_sub(100)..];
                let loss = window.iter().filter(|&&lost| lost).count() as f64 / window.len() as f64;
                (link.loss, link.burstiness) = (Share::new(loss), Share::new(0.8));
                if loss > 0.0 {
                    first_loss.entry((from, to)).or_insert(second);
                }
            });
            for (speaker, listener) in pairs(3) {
                let last_hop = (room.upstream(speaker, listener).unwrap(), listener);
                let is_due = first_loss.get(&last_hop).is_some_and(|since| second >= since + 3);
                let has_one = room.route(speaker, listener).second.is_some();
                assert!(has_one || (!is_due && second < 30), "seed {seed}, {second} s");
            }
        }
    }
}

#[test]
fn no_second_path_goes_to_a_site_that_refuses_one_or_comes_from_a_site_with_no_budget() {
    let never = Site { second_paths: SecondPaths::Never, ..Site::default() };
    let mut room = Room::with(Planner::Trees, triangle(), |site| [Site::default(), never, limited(0)][site]);
    room.run(3, |_, _, link| link.loss = Share::new(0.05));
    assert_eq!(room.route(0, 2).second, Some(id(1)));
    assert_eq!([room.route(2, 1).second, room.route(1, 0).second], [None, None]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn with_every_pair_linked_any_one_site_or_link_can_die_unnoticed(seed: u64, size in 3..10usize, planner in 0..4usize) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, 0.0);
        let room = Room::with(Planner::ALL[planner], delays, |_| limited(3));
        for (speaker, victim) in pairs(size) {
            prop_assert_eq!(room.hearers(speaker, |a, b| a == victim || b == victim).len(), size - 1);
            let link = [victim, room.upstream(speaker, victim).unwrap()];
            prop_assert_eq!(room.hearers(speaker, |a, b| link.contains(&a) && link.contains(&b)).len(), size);
        }
    }

    #[test]
    fn an_orphan_stays_cut_off_only_if_none_of_its_neighbours_hears(seed: u64, size in 3..12usize, missing in 0.0..0.5) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, missing);
        let room = Room::new(delays.clone());
        for (speaker, orphan) in pairs(size) {
            let Some(parent) = room.upstream(speaker, orphan) else { continue };
            let link = [parent, orphan];
            let after_site = room.hearers(speaker, |a, b| a == parent || b == parent);
            let after_link = room.hearers(speaker, |a, b| link.contains(&a) && link.contains(&b));
            for hearers in [after_site, after_link] {
                let has_a_way = hearers.iter().any(|&site| site != parent && linked(&delays, site, orphan));
                prop_assert!(hearers.contains(&orphan) || !has_a_way);
            }
        }
    }

    #[test]
    fn fallbacks_keep_within_the_budgets(seed: u64, size in 3..13usize, fan_out in 2..5u32) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, 0.0);
        let room = Room::with(Planner::Trees, delays, |_| limited(fan_out));
        for (speaker, victim) in pairs(size) {
            let most = (0..size).map(|from| room.sends(speaker, from, |a, b| a == victim || b == victim).len()).max();
            prop_assert!(most <= Some(fan_out as usize));
        }
    }

    #[test]
    fn a_second_path_survives_the_loss_of_the_whole_first_and_fits_the_budgets(
        seed: u64, size in 3..12usize, missing in 0.0..0.1,
    ) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, missing);
        let mut room = Room::with(Planner::Trees, delays, |_| Site { second_paths: SecondPaths::Always, ..limited(4) });
        let routes = room.told.values_mut().flat_map(|routes| routes.speakers.values_mut());
        routes.for_each(|route| route.standby.clear());
        for (speaker, listener) in pairs(size) {
            prop_assert!(room.sends(speaker, listener, |_, _| false).len() <= 4);
            if room.upstream(speaker, listener).is_some() && room.route(speaker, listener).second.is_some() {
                let first: Vec<_> = std::iter::successors(Some(listener), |&site| room.upstream(speaker, site)).collect();
                let dead = |from, to| first.windows(2).any(|hop| hop == [to, from]);
                prop_assert!(room.hearers(speaker, dead).contains(&listener));
            }
        }
    }
}
