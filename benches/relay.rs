//! What a real `turnwise relay` costs with 20 rooms and with 200, and whether it loses a frame.
//!
//! `turnwise load` fills each room with five nodes, one of whom speaks at a time. Their uplinks are thin, so a real
//! coordinator finds that every room needs the relay. All of them run on this machine.

mod support;

use std::process::Stdio;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::Value;
use support::{Process, turnwise};

fn main() -> Result<()> {
    if !support::is_bench() {
        return Ok(());
    }
    println!(
        "rooms  frames due  lost  via relay  transit p99 ms  relay % of a core  relay MB  coordinator %  coordinator MB"
    );
    let (few, many) = (measure(20)?, measure(200)?);
    let (cpu, memory) = (many.0 / few.0, many.1 / few.1);
    println!("ten times the rooms cost {cpu:.1} times the CPU and {memory:.1} times the memory");
    ensure!(cpu <= 10.0 && memory <= 10.0, "the target is ten times at most");
    Ok(())
}

/// The relay's share of a core, and its memory.
fn measure(rooms: usize) -> Result<(f64, f64)> {
    let home = tempfile::tempdir()?;
    let start = |arguments: &[&str]| {
        let mut command = turnwise();
        command
            .args(arguments)
            .env("TURNWISE_STATE_DIR", home.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        if arguments[0] == "load" {
            // Without huge pages, a thousand nodes leave the relay too little of two cores.
            command.env("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1");
        }
        command.spawn().map(Process)
    };
    let printed =
        |mut process: Process| std::io::read_to_string(process.0.stdout.take().expect("it is piped"));
    let mut coordinator = start(&["coordinator", "--listen=127.0.0.1:0"])?;
    coordinator.logged("listening")?;
    let mut relay =
        start(&["relay", printed(start(&["invite", "--relay"])?)?.trim(), "--listen=127.0.0.1:0"])?;
    relay.logged("enrolled")?;

    // One process for each core. The first talks on while the second joins and counts.
    let mut loads = Vec::new();
    for (seconds, ready) in [(42, "settling"), (30, "measuring")] {
        let invite = |room| anyhow::Ok(printed(start(&["invite", &format!("--room={seconds}-{room}")])?)?);
        let file = home.path().join(format!("invites-{seconds}"));
        std::fs::write(&file, (0..rooms / 2).map(invite).collect::<Result<String>>()?)?;
        let (invites, duration) = (format!("--invites={}", file.display()), format!("--duration={seconds}s"));
        let mut load = start(&["load", &invites, "--settle=12s", &duration, "--max-upload=200", "--json"])?;
        load.logged(ready)?;
        loads.push(load);
    }
    let (began, before) = (Instant::now(), [relay.cpu_time()?, coordinator.cpu_time()?]);
    std::thread::sleep(std::time::Duration::from_secs(29));
    let share = |process: &Process, before| {
        anyhow::Ok((process.cpu_time()? - before).div_duration_f64(began.elapsed()))
    };
    let (cores, megabytes) = (share(&relay, before[0])?, relay.peak_megabytes()?);
    let coordinator = (share(&coordinator, before[1])?, coordinator.peak_megabytes()?);

    let report = |load| Ok(serde_json::from_str(&printed(load)?)?);
    let reports: Vec<Value> = loads.into_iter().map(report).collect::<Result<_>>()?;
    let each = |figure| reports.iter().map(move |report| report[figure].as_f64().unwrap_or(f64::NAN));
    let [due, lost, via_relay] =
        ["frames_due", "frames_lost", "via_relay"].map(|figure| each(figure).sum::<f64>());
    let (via_relay, transit) = (via_relay / 2.0, each("transit_p99_ms").fold(0.0, f64::max));
    println!(
        "{rooms:5}  {due:10}  {lost:4}  {:8.0}%  {transit:14}  {:17.1}  {megabytes:8.0}  {:13.1}  {:14.0}",
        100.0 * via_relay,
        100.0 * cores,
        100.0 * coordinator.0,
        coordinator.1,
    );
    ensure!(lost == 0.0 && via_relay == 1.0, "the target is every frame, and all through the relay");
    Ok((cores, megabytes))
}
