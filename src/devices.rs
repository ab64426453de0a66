//! `turnwise devices`: lists the microphones and loudspeakers, or tests a pair of them.

mod check;
mod flags;

use std::io::{self, Write};

use audio::{Direction, list_devices};
use comfy_table::{Table, presets};

pub(crate) use flags::DeviceArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Record a few seconds, play them back as the others would hear them, and give advice
    #[arg(long)]
    test: bool,
    /// The microphone to test [default: the system's]
    #[arg(long, value_name = "DEVICE", requires = "test")]
    input: Option<String>,
    /// The loudspeaker to test [default: the system's]
    #[arg(long, value_name = "DEVICE", requires = "test")]
    output: Option<String>,
    #[command(flatten)]
    devices: DeviceArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.test { check::run(&args) } else { list() }
}

fn list() -> anyhow::Result<()> {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    for (direction, heading) in
        [(Direction::Input, "Microphones (--input)"), (Direction::Output, "Loudspeakers (--output)")]
    {
        let devices = list_devices(direction)?;
        if !table.is_empty() {
            table.add_row([""]);
        }
        table.add_row([heading, "Id", "Format"]);
        if devices.is_empty() {
            table.add_row(["  none found"]);
        }
        for device in devices {
            let name = format!("{} {}", if device.is_default { '*' } else { ' ' }, device.name);
            table.add_row([name, device.id, device.format.unwrap_or("in use by another program".into())]);
        }
    }
    let hint = "* is the default. To choose another, give its id, or any part of its name.\n \
                To hear how you sound, add --test.";
    Ok(writeln!(io::stdout(), "{}\n\n {hint}", table.trim_fmt())?)
}
