//! How near each planner comes to the shortest paths, and how long it takes.
//!
//! `cargo bench --bench planner -- [MATRIX.csv]` draws random sets of sites from a matrix of round trips,
//! or from a synthetic one. It then has the real `turnwise plan` work on 1,000 synthetic sites.

mod support;

use std::path::Path;
use std::time::{Duration, Instant};

use coordinator::planner::{FAN_OUT, MatrixPlan, Planner};
use fastrand::Rng;
use lab::files::Matrix;

/// Each room size, and how many rooms of it to draw.
const ROOMS: [(usize, usize); 4] = [(5, 200), (10, 200), (30, 50), (100, 5)];

type Cells = Vec<Vec<Option<f64>>>;

fn main() -> anyhow::Result<()> {
    let mut random = Rng::with_seed(1);
    let round_trips = match std::env::args().skip(1).find(|argument| !argument.starts_with('-')) {
        Some(path) => Matrix::read(Path::new(&path))?.0.delay_ms,
        None => synthetic(&mut random, 200),
    };
    println!("sites  planner  worst/bound  mean/bound  over fan-out  median ms  slowest ms");
    for (size, count) in ROOMS.into_iter().filter(|&(size, _)| size <= round_trips.len()) {
        let rooms: Vec<_> = (0..count).map(|_| draw(&mut random, &round_trips, size)).collect();
        let [_, _, greedy, trees] = Planner::ALL.map(|planner| measure(planner, &rooms));
        let behind: Vec<_> = (trees.iter().zip(&greedy))
            .filter(|(_, greedy)| greedy.most_copies() <= FAN_OUT)
            .map(|(trees, greedy)| trees.delays().worst_ms - greedy.delays().worst_ms)
            .collect();
        println!(
            "       greedy fits in {} of {count} rooms; the worst delay of trees is higher in {}, by at most {:.1} ms",
            behind.len(),
            behind.iter().filter(|&&ms| ms > 0.0).count(),
            behind.iter().copied().fold(0.0, f64::max),
        );
    }
    if support::is_bench() { plan_the_most(&synthetic(&mut random, 1000)) } else { Ok(()) }
}

fn plan_the_most(round_trips: &Cells) -> anyhow::Result<()> {
    let line = |name: String, cells: Vec<String>| format!("{name},{}\n", cells.join(","));
    let mut text = line("site".into(), (0..round_trips.len()).map(|site| format!("s{site}")).collect());
    for (site, row) in round_trips.iter().enumerate() {
        text += &line(format!("s{site}"), row.iter().flatten().map(|ms| format!("{ms:.1}")).collect());
    }
    let (matrix, printed) = (tempfile::NamedTempFile::new()?, tempfile::NamedTempFile::new()?);
    std::fs::write(&matrix, text)?;
    for format in [None, Some("--json")] {
        let (mut command, start, mut megabytes) = (support::turnwise(), Instant::now(), 0.0);
        command
            .args(["plan", "--round-trip"])
            .arg(matrix.path())
            .args(format)
            .stdout(std::fs::File::create(&printed)?);
        let mut process = support::Process(command.spawn()?);
        while process.0.try_wait()?.is_none() {
            megabytes = process.peak_megabytes().unwrap_or(megabytes);
            std::thread::sleep(Duration::from_millis(10));
        }
        let seconds = start.elapsed().as_secs_f64();
        println!(
            "\nturnwise plan {}, on {} sites: {seconds:.1} s, {megabytes:.0} MB",
            format.unwrap_or("as a table"),
            round_trips.len()
        );
        let text = std::fs::read_to_string(&printed)?;
        text.lines().rev().take(2).filter(|line| line.len() < 200).for_each(|line| println!("  {line}"));
        anyhow::ensure!(
            process.0.wait()?.success() && seconds < 60.0 && megabytes < 1000.0,
            "the target is a minute and 1 GB"
        );
    }
    Ok(())
}

/// Plans every room and prints a line of means.
fn measure(planner: Planner, rooms: &[Cells]) -> Vec<MatrixPlan> {
    let timed = |room: &Cells| {
        let start = Instant::now();
        (MatrixPlan::new(planner, room, FAN_OUT), start.elapsed())
    };
    let (plans, mut times): (Vec<_>, Vec<Duration>) = rooms.iter().map(timed).unzip();
    times.sort();
    let mean = |of: fn(&MatrixPlan) -> f64| plans.iter().map(of).sum::<f64>() / plans.len() as f64;
    println!(
        "{:>5}  {planner:<7}  {:>11.3}  {:>10.3}  {:>11.0}%  {:>9.2}  {:>10.2}",
        rooms[0].len(),
        mean(|plan| plan.delays().worst_ms / plan.bound().worst_ms),
        mean(|plan| plan.delays().mean_ms / plan.bound().mean_ms),
        mean(|plan| if plan.most_copies() > FAN_OUT { 100.0 } else { 0.0 }),
        1e3 * times[times.len() / 2].as_secs_f64(),
        1e3 * times[times.len() - 1].as_secs_f64(),
    );
    plans
}

/// The one-way delays between a random set of sites.
fn draw(random: &mut Rng, round_trips: &Cells, size: usize) -> Cells {
    let sites = random.choose_multiple(0..round_trips.len(), size);
    sites.iter().map(|&from| sites.iter().map(|&to| Some(round_trips[from][to]? / 2.0)).collect()).collect()
}

/// Round trips between points on a plane, by routes up to half again as long as the straight line.
fn synthetic(random: &mut Rng, size: usize) -> Cells {
    let points: Vec<_> = (0..size).map(|_| (250.0 * random.f64(), 120.0 * random.f64())).collect();
    let mut cell =
        |a: (f64, f64), b: (f64, f64)| Some(4.0 + (a.0 - b.0).hypot(a.1 - b.1) * (1.0 + random.f64() / 2.0));
    points.iter().map(|&a| points.iter().map(|&b| cell(a, b)).collect()).collect()
}
