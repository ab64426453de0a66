//! What a real `turnwise coordinator` process costs while it is the gateway of 100 guests, in rooms of five.
//!
//! The guests are str0m clients. Like browsers, all send a frame every 20 ms; one in each room speaks all the time.
//! The figures come from `/proc`, so this needs Linux.

#[path = "../tests/harness/softphone.rs"]
mod softphone;
mod support;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use coordinator::runtime::{Inviter, Lifetime, State};
use softphone::Softphone;
use support::Process;
use tokio::time::sleep;

const GUESTS: u32 = 100;
const ROOM: u32 = 5;
/// A sealed frame at 32 kbit/s.
const FRAME_BYTES: usize = 93;
/// Past the first probing of links, and the copies that a new leg gets.
const SETTLING: Duration = Duration::from_secs(15);
const MEASURING: Duration = Duration::from_secs(20);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    if !support::is_bench() {
        return Ok(());
    }
    let home = tempfile::tempdir()?;
    let mut command = support::turnwise();
    command.args(["coordinator", "--listen=127.0.0.1:0", "--log-level=warn", "--state-dir"]).arg(home.path());
    let process = Process(command.spawn()?);
    sleep(Duration::from_secs(1)).await;
    let (inviter, heard) =
        (Inviter::new(&State::open(home.path())?, &[], None)?, Arc::new(AtomicU32::new(0)));
    for guest in 0..GUESTS {
        let invite = inviter.invite(format!("room {}", guest / ROOM).parse()?, Lifetime::default());
        let phone =
            Softphone::join(invite.coordinators[0].parse()?, &invite.to_string(), &format!("guest {guest}"))
                .await;
        let (level, heard) = (if guest % ROOM == 0 { -25 } else { -80 }, heard.clone());
        tokio::spawn(
            phone.run(move |_| (vec![0; FRAME_BYTES], level), move |_| _ = heard.fetch_add(1, Relaxed)),
        );
    }
    sleep(SETTLING).await;

    let before = (process.cpu_time()?, heard.load(Relaxed));
    sleep(MEASURING).await;
    let cores = (process.cpu_time()? - before.0).div_duration_f64(MEASURING);
    let due = f64::from(GUESTS - GUESTS / ROOM) * 50.0 * MEASURING.as_secs_f64();
    let (delivered, megabytes) = (f64::from(heard.load(Relaxed) - before.1) / due, process.peak_megabytes()?);
    println!(
        "{GUESTS} guests: {:.1}% of a core, {megabytes:.0} MB, {:.1}% of frames delivered",
        100.0 * cores,
        100.0 * delivered
    );
    ensure!(
        cores < 0.5 && megabytes < 200.0 && delivered > 0.99,
        "the target is under half a core and 200 MB"
    );
    Ok(())
}
