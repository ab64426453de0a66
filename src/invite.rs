//! `turnwise invite`: prints an invite, from the state directory alone.

use std::io::{self, Write};

use anyhow::Context;
use coordinator::runtime::{DEFAULT_ROOM, InviteTerms, Inviter, Lifetime, State};
use proto::invite::Invite;
use proto::limits::SHORT_NAME_BYTES;
use proto::meeting::Role;
use proto::{DisplayName, Name, NameError};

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

/// A name that will be shortened is normalized first. Stored invites lead to the rooms that this gave.
fn room(text: &str) -> Result<Name, NameError> {
    let as_it_is = text.parse().ok().filter(|name: &Name| name.as_str().len() <= SHORT_NAME_BYTES);
    as_it_is.map_or_else(|| text.parse::<DisplayName>().map(Name::from), Ok)
}

/// A sentence or two on what a new invite grants, for standard error.
pub(crate) fn terms(invite: &Invite) -> InviteTerms {
    InviteTerms::of(invite).expect("an inviter made it")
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
    crate::platform::keep_output_private();
    writeln!(io::stdout(), "{line}")?;
    tell!("{}", terms(&invite));
    Ok(())
}
