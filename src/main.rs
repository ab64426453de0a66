//! The command line. Each subcommand has a file, which parses, calls a crate and prints.

/// Like `eprintln!`, which panics when nobody reads standard error any more, and lets a file's text steer a terminal.
macro_rules! tell {
    ($($text:tt)*) => { crate::tell(&format!($($text)*)) };
}

mod address;
mod coordinator;
mod demo;
mod devices;
mod guests;
mod health;
mod invite;
mod joining;
mod lab;
mod load;
mod log_writer;
mod logging;
mod manual;
mod node;
mod plan;
mod platform;
mod relay;
mod same_file;
#[cfg(unix)]
mod secret_arguments;
mod signal;
mod terminal;
mod threads;

use std::io::Write;
use std::process::ExitCode;
use std::{io, panic};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Self-hosted voice conferencing for people who are far apart.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Hold a call among five cities on this machine, over an emulated network
    Demo(demo::Args),
    /// Hold rooms, and plan who forwards to whom
    Coordinator(Box<coordinator::Args>),
    /// Print an invite to a room
    Invite(invite::Args),
    /// Show who would forward to whom, given a matrix of delays
    Plan(plan::Args),
    /// Join a call, or relay for that one
    #[command(visible_alias = "join")]
    Node(Box<node::Args>),
    /// Relay for any room of a deployment, and carry nearby guests
    Relay(Box<relay::Args>),
    /// Fill rooms with talking nodes, and say what they heard
    Load(load::Args),
    /// List the microphones and loudspeakers, or check how you sound
    Devices(devices::Args),
    /// Hold calls in virtual time, and study traces and recordings
    #[command(subcommand)]
    Lab(lab::Command),
    /// Check that a running coordinator, relay or node is healthy
    Health(health::Args),
    /// Write the man pages and the shell completions
    Manual(manual::Args),
}

fn main() -> ExitCode {
    report_panics_on_a_plain_terminal();
    platform::sharpen_timers();
    let mut cli = Cli::command();
    let matches = cli.get_matches_mut();
    #[cfg(unix)]
    secret_arguments::move_to_environment(&cli, &matches);
    let command = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command;
    let logs_json = match &command {
        Command::Coordinator(args) => args.logging.is_json(),
        Command::Node(args) => args.logging.is_json(),
        Command::Relay(args) => args.logging.is_json(),
        _ => false,
    };
    let outcome = match command {
        Command::Demo(args) => demo::run(args),
        Command::Coordinator(args) => coordinator::run(*args),
        Command::Invite(args) => invite::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Node(args) => node::run(*args),
        Command::Relay(args) => relay::run(*args),
        Command::Load(args) => load::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Lab(command) => lab::run(command),
        Command::Health(args) => health::run(args),
        Command::Manual(args) => manual::run(args),
    };
    log_writer::drain();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read the output, such as `head`, has seen enough.
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            match logs_json {
                true => tell!("{}", serde_json::json!({ "level": "ERROR", "message": format!("{error:#}") })),
                false => tell!("turnwise: {error:#}"),
            }
            ExitCode::FAILURE
        }
    }
}

fn tell(text: &str) {
    let lines = String::from_iter(text.split('\n').map(|line| ::lab::files::escaped(line) + "\n"));
    _ = io::stderr().write_all(lines.as_bytes());
}

fn warn_of(warnings: &[::lab::files::Warning]) {
    warnings.iter().for_each(|warning| tell!("turnwise: warning: {warning}"));
}

/// Finds a scenario, and warns of what is doubtful in it.
fn find_scenario(path: &std::path::Path) -> anyhow::Result<::lab::files::Scenario> {
    Ok(::lab::files::Scenario::find(path).inspect(|scenario| warn_of(&scenario.warnings))?)
}

fn report_panics_on_a_plain_terminal() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !audio::panic_is_contained() {
            terminal::give_back();
            report(panic);
        }
    }));
}

/// A log's line as the start of a sentence.
fn capitalized(text: impl ToString) -> String {
    let text = text.to_string();
    text.chars().take(1).flat_map(char::to_uppercase).chain(text.chars().skip(1)).collect()
}

/// A bar on standard error, if that is a terminal.
fn progress_bar(steps: u64) -> indicatif::ProgressBar {
    let style = indicatif::ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left");
    indicatif::ProgressBar::new(steps).with_style(style.expect("the template is sound"))
}
