use fastrand::Rng;
use proptest::prelude::*;

use super::*;
use crate::planner::MatrixPlan;
use crate::planner::network::HOP;

fn upstreams(plan: &MatrixPlan, speaker: usize, size: usize) -> Vec<Option<usize>> {
    (0..size).map(|listener| plan.upstream(speaker, listener)).collect()
}

/// The worst and the total delay of a tree, with `hop_ms` added a hop. None if it has a loop.
fn measure(delays: &Matrix, parents: &[Option<usize>], hop_ms: f64) -> Option<(f64, f64)> {
    let path = |mut site: usize| {
        let mut delay = 0.0;
        for _ in 0..parents.len() {
            let Some(parent) = parents[site] else { return Some(delay) };
            (delay, site) = (delay + delays[parent][site]? + hop_ms, parent);
        }
        None
    };
    (0..parents.len()).try_fold((0.0, 0.0), |(worst, total), site| {
        path(site).map(|delay| (delay.max(worst), total + delay))
    })
}

fn most_copies(parents: &[Option<usize>]) -> usize {
    (0..parents.len())
        .map(|site| parents.iter().filter(|&&parent| parent == Some(site)).count())
        .max()
        .unwrap()
}

/// The best of all trees that fit the fan-out and reach everybody who can be reached.
fn exhaustive(delays: &Matrix, speaker: usize, fan_out: usize) -> Option<(f64, f64)> {
    let size = delays.len();
    let mut trees = vec![vec![None; size]];
    for site in
        reachable(size, speaker, |a, b| linked(delays, a, b)).into_iter().filter(|&site| site != speaker)
    {
        let choices = |tree: Vec<Option<usize>>| {
            (0..size).filter(move |&parent| linked(delays, parent, site)).map(move |parent| {
                let mut tree = tree.clone();
                tree[site] = Some(parent);
                tree
            })
        };
        trees = trees.into_iter().flat_map(choices).filter(|tree| most_copies(tree) <= fan_out).collect();
    }
    trees.iter().filter_map(|tree| measure(delays, tree, 0.0)).min_by(|a, b| a.partial_cmp(b).unwrap())
}

/// Two towns at each end of an ocean, and one in the middle of each coast.
fn two_coasts() -> Matrix {
    matrix([
        [0, 10, 20, 110, 130, 135],
        [10, 0, 10, 100, 112, 130],
        [20, 10, 0, 115, 130, 140],
        [110, 100, 115, 0, 10, 20],
        [130, 112, 130, 10, 0, 10],
        [135, 130, 140, 20, 10, 0],
    ])
}

#[test]
fn greedy_adds_parents_until_it_is_near_the_mesh() {
    // With 2 ms a hop, the mesh's worst is 142, so the goal is 152. The best single parent is 3, whose worst
    // is 0 -> 3 -> 2 = 112 + 117. Adding 1 brings that down to 2 -> 1 -> 3 -> 5 = 12 + 102 + 22 = 136.
    let star = MatrixPlan::new(Planner::Star, &two_coasts(), 8);
    assert_eq!(upstreams(&star, 0, 6), [None, Some(3), Some(3), Some(0), Some(3), Some(3)]);
    assert_eq!(star.delays().worst_ms, 225.0);

    let greedy = MatrixPlan::new(Planner::Greedy, &two_coasts(), 8);
    assert_eq!(upstreams(&greedy, 0, 6), [None, Some(0), Some(1), Some(1), Some(3), Some(3)]);
    assert_eq!(upstreams(&greedy, 5, 6), [Some(1), Some(3), Some(1), Some(5), Some(3), None]);
    assert_eq!(greedy.delays().worst_ms, 130.0);
}

#[test]
fn the_mesh_sends_directly_however_slow_the_link() {
    let mesh = MatrixPlan::new(Planner::Mesh, &two_coasts(), 8);
    assert_eq!(upstreams(&mesh, 2, 6), [Some(2), Some(2), None, Some(2), Some(2), Some(2)]);
    assert_eq!((mesh.delays().worst_ms, mesh.bound().worst_ms, mesh.most_copies()), (140.0, 130.0, 5));
}

#[test]
fn a_hop_is_taken_for_a_real_gain_but_not_for_a_trivial_one() {
    let upstream = |direct| {
        let delays = matrix([[0, 50, direct], [50, 0, 50], [direct, 50, 0]]);
        MatrixPlan::new(Planner::Trees, &delays, 8).upstream(0, 2)
    };
    assert_eq!([upstream(101), upstream(105)], [Some(0), Some(1)]);
}

#[test]
fn reaching_everybody_comes_before_the_budget() {
    let spokes = matrix([[0, 9, 9, 9], [9, 0, -1, -1], [9, -1, 0, -1], [9, -1, -1, 0]]);
    let plan = MatrixPlan::new(Planner::Trees, &spokes, 1);
    assert_eq!((plan.unreached().count(), plan.most_copies()), (0, 3));
}

#[test]
fn absurd_matrices_are_planned_without_a_panic() {
    let absurd = [f64::NAN, f64::INFINITY, -5.0, 1e300].map(Some).to_vec();
    for planner in Planner::ALL {
        assert_eq!(MatrixPlan::new(planner, &[], 0).unreached().count(), 0);
        let plan = MatrixPlan::new(planner, &[absurd.clone(), vec![], absurd.clone(), absurd.clone()], 0);
        assert_eq!([plan.upstream(2, 3), plan.upstream(0, 1), plan.upstream(9, 9)], [Some(2), None, None]);
    }
}

#[test]
fn a_planner_is_found_by_its_name_and_a_wrong_name_lists_them() {
    assert_eq!(Planner::ALL.map(|planner| planner.to_string().parse()), Planner::ALL.map(Ok));
    let error = "ring".parse::<Planner>().unwrap_err().to_string();
    assert_eq!(error, "there is no planner \"ring\"; choose one of mesh, star, greedy, trees");
}

#[test]
fn trees_come_close_to_exhaustive_search_for_up_to_six_sites() {
    let mut random = Rng::with_seed(1);
    for (fan_out, limit) in [(1, 1.05), (2, 1.01), (3, 1.01), (8, 1.01)] {
        let (mut worst, mut mean, mut count) = (0.0, 0.0, 0.0);
        for size in (3..=6).flat_map(|size| [size; 25]) {
            let delays = random_matrix(&mut random, size, 0.0);
            let plan = MatrixPlan::new(Planner::Trees, &delays, fan_out);
            let found = measure(&delays, &upstreams(&plan, 0, size), 0.0).unwrap();
            let best = exhaustive(&delays, 0, fan_out).unwrap();
            (worst, mean, count) = (worst + found.0 / best.0, mean + found.1 / best.1, count + 1.0);
        }
        let (worst, mean) = (worst / count, mean / count);
        println!("fan-out {fan_out}: worst {worst:.4} and mean {mean:.4} of the best tree's");
        assert!(worst <= limit && mean <= limit);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_planner_reaches_all_who_can_be_reached_by_working_links_with_no_loop(
        seed: u64, size in 1..16usize, missing in 0.0..0.7, fan_out in 1..9usize,
    ) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, missing);
        for planner in Planner::ALL {
            let plan = MatrixPlan::new(planner, &delays, fan_out);
            for speaker in 0..size {
                let in_tree = reachable(size, speaker, |from, to| plan.upstream(speaker, to) == Some(from));
                prop_assert_eq!(&in_tree, &reachable(size, speaker, |a, b| linked(&delays, a, b)));
                for (site, parent) in upstreams(&plan, speaker, size).into_iter().enumerate() {
                    prop_assert_eq!(parent.is_some(), site != speaker && in_tree.contains(&site));
                    prop_assert!(parent.is_none_or(|parent| linked(&delays, parent, site)));
                }
            }
        }
    }

    #[test]
    fn trees_fit_the_budget_whenever_any_tree_does(
        seed: u64, size in 2..=6usize, missing in 0.0..0.4, fan_out in 1..4usize,
    ) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, missing);
        let plan = MatrixPlan::new(Planner::Trees, &delays, fan_out);
        let fits = most_copies(&upstreams(&plan, 0, size)) <= fan_out;
        prop_assert_eq!(fits, exhaustive(&delays, 0, fan_out).is_some());
    }

    #[test]
    fn trees_fit_the_budget_in_larger_rooms(seed: u64, size in 12..24usize, missing in 0.0..0.15, fan_out in 2..9usize) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, missing);
        prop_assert!(MatrixPlan::new(Planner::Trees, &delays, fan_out).most_copies() <= fan_out);
    }

    #[test]
    fn no_tree_costs_more_than_the_greedy_one_where_that_fits(seed: u64, size in 2..16usize, fan_out in 2..9usize) {
        let delays = random_matrix(&mut Rng::with_seed(seed), size, 0.05);
        let plans = [Planner::Trees, Planner::Greedy].map(|planner| MatrixPlan::new(planner, &delays, fan_out));
        for speaker in 0..size {
            let [ours, greedy] = plans.each_ref().map(|plan| upstreams(plan, speaker, size));
            let worst = |tree| measure(&delays, tree, HOP.as_ms()).unwrap().0;
            prop_assert!(most_copies(&greedy) > fan_out || worst(&ours) <= worst(&greedy) + 0.01);
        }
    }
}
