//! `turnwise lab`: the list of its subcommands.

mod listen;
pub(crate) mod out;
mod papers;
mod run;
mod table;
mod testbed;
mod trace;
mod train;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Hold calls in virtual time, and compare algorithms on them
    Run(run::Args),
    /// Run each published paper's main comparison, by its own measure
    Papers(papers::Args),
    /// Sum up a path's delay and loss from a trace, a ping log or irtt's JSON, and convert it
    Trace(trace::Args),
    /// Serve a blind listening test of the recordings that `lab run --out` left
    Listen(listen::Args),
    /// Learn from listeners' votes which of two calls people prefer
    Train(train::Args),
    /// What runs in the containers of scripts/testbed
    Testbed(testbed::Args),
}

pub(crate) fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Run(args) => run::run(args),
        Command::Papers(args) => papers::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Listen(args) => listen::run(args),
        Command::Train(args) => train::run(args),
        Command::Testbed(args) => testbed::run(args),
    }
}
