//! `turnwise invite`: prints an invite, from the state directory alone.

use std::io::{self, Write};

use anyhow::Context;
use coordinator::runtime::{DEFAULT_ROOM, Inviter, Lifetime, State};
use proto::Name;
use proto::meeting::Role;

use crate::coordinator::Home;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The room. It opens when the first person joins
    #[arg(long, value_name = "NAME", default_value = DEFAULT_ROOM, value_parser = room)]
    room: Name,
    /// How long the invite lets people in, such as 90m or 7d, or "never", which is the default for relays
    #[arg(long, value_name = "TIME", default_value = "24h", default_value_if("relay", "true", "never"))]
    expires: Lifetime,
    /// Print a link that opens in a browser. `turnwise join` takes it too
    #[arg(long)]
    link: bool,
    /// Its holder runs the meeting: mutes, removes, admits, locks and ends
    #[arg(long, conflicts_with = "lobby")]
    host: bool,
    /// Its holder waits until a host lets them in
    #[arg(long)]
    lobby: bool,
    /// It enrols regional relays, for all rooms: see `turnwise relay`
    #[arg(long, conflicts_with_all = ["room", "link", "host", "lobby"])]
    relay: bool,
    #[command(flatten)]
    home: Home,
}

/// A name that is too long in bytes is shortened, the same way each time.
fn room(text: &str) -> Result<Name, proto::DisplayNameError> {
    text.parse().or_else(|_| Ok(text.parse::<proto::DisplayName>()?.short()))
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let state = State::open(&args.home.state_dir()?)?;
    let inviter = Inviter::new(&state, &args.home.public_address, None)?;
    let role = match args {
        Args { host: true, .. } => Role::Host,
        Args { lobby: true, .. } => Role::Lobby,
        Args { relay: true, .. } => Role::Relay,
        _ => Role::Participant,
    };
    let invite = inviter.invite_as(role, args.room, args.expires);
    let line = match args.link {
        true => {
            inviter.link(&invite).context("the coordinator takes no guests; start it without --no-guests")?
        }
        false => invite.to_string(),
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}
