//! `turnwise lab listen`: serves a blind listening test of the lab's recordings, or prints its results.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Context;
use lab::listen::{Design, Results, Test, VOTES, Votes};
use lab::runtime::ListeningServer;
use proto::Span;

use super::table;
use crate::address::http_address;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A folder that `lab run --out` wrote, or one that holds several; the votes are kept in it
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Where to serve the test: a port on loopback, or an address
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", default_value = "8090", value_parser = http_address)]
    http: SocketAddr,
    /// How many recordings each listener rates
    #[arg(long, env = "TURNWISE_RATINGS", value_name = "N", default_value_t = 10)]
    ratings: usize,
    /// How many pairs each listener compares
    #[arg(long, env = "TURNWISE_PAIRS", value_name = "N", default_value_t = 10)]
    pairs: usize,
    /// How much of each recording is played, from its first sound
    #[arg(long, env = "TURNWISE_SECONDS", value_name = "N", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(i64).range(1..=180))]
    seconds: i64,
    /// Serve nothing; print the results so far, and write votes.csv and comparisons.csv in DIR
    #[arg(long)]
    results: bool,
    /// Print the results as one JSON object
    #[arg(long, requires = "results")]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.results { print_results(&args.folder, args.json) } else { serve(&args) }
}

fn serve(args: &Args) -> anyhow::Result<()> {
    let design = Design { ratings: args.ratings, pairs: args.pairs, excerpt: Span::secs(args.seconds) };
    let test = Test::open(&args.folder, design)?;
    warn_of_damage(&args.folder, test.votes());
    let ([ratings, pairs], votes) = (test.size(), test.votes().len());
    if pairs > 0 && test.cut_short() > 0 {
        tell!(
            "Recordings that are longer than --seconds: {}. Their pairs will not be in comparisons.csv.",
            test.cut_short()
        );
    }
    let server = ListeningServer::bind(args.http, test).map_err(|cause| {
        anyhow::anyhow!("cannot serve HTTP on {}: {cause}; choose another address with --http", args.http)
    })?;
    let address = server.address();
    tell!(
        "Recordings to rate: {ratings}. Pairs to compare: {pairs}. Votes so far: {votes}.\n\n  \
         For listeners:  http://{address}{}\n  For you alone:  http://{address}{}\n\n\
         Ctrl-C stops the test, and loses no vote.",
        server.listeners_path(),
        server.results_path()
    );
    Ok(server.run()?)
}

fn print_results(folder: &Path, json: bool) -> anyhow::Result<()> {
    let votes = Votes::read(folder)?;
    warn_of_damage(folder, &votes);
    let results = Results::of(&votes);
    let report = match json {
        true => serde_json::to_string(&results)?,
        false => format!(
            "Ratings\n{}\n\nPairs\n{}",
            table::text(&results.ratings()),
            table::text(&results.pairs())
        ),
    };
    for (name, content) in results.spreadsheets().into_iter().filter(|_| !votes.is_empty()) {
        let path = folder.join(name);
        audio::owner_only::write(&path, content).with_context(|| format!("cannot write {path:?}"))?;
        tell!("Wrote {}", path.display());
    }
    Ok(writeln!(io::stdout(), "{report}")?)
}

fn warn_of_damage(folder: &Path, votes: &Votes) {
    if let [first, others @ ..] = &votes.unreadable[..] {
        let more = if others.is_empty() { String::new() } else { format!(", like {} more", others.len()) };
        tell!(
            "turnwise: {}:{first}: this line is no whole vote, and is passed over{more}",
            folder.join(VOTES).display()
        );
    }
}
