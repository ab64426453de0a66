//! What a node and a relay are started with: an invite, and a name.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use proto::DisplayName;
use proto::invite::Invite;

/// Thousands of invites, even in UTF-16.
const INVITE_FILE_BYTES: u64 = 16 << 20;

#[derive(clap::Args)]
#[group(id = "joining")]
pub(crate) struct Args {
    /// The invite, or a link that holds it
    #[arg(env = "TURNWISE_INVITE", hide_env_values = true, required_unless_present = "invite_file")]
    invite: Option<String>,
    /// Read the invite from this file
    #[arg(long, env = "TURNWISE_INVITE_FILE", value_name = "FILE")]
    invite_file: Option<PathBuf>,
    /// The name that others see [default: your login name, or a relay's host name]
    #[arg(long, env = "TURNWISE_NAME")]
    name: Option<DisplayName>,
}

impl Args {
    pub(crate) fn invite(&self) -> anyhow::Result<Invite> {
        match (&self.invite, &self.invite_file) {
            (None, Some(path)) => read_invites(path)
                .and_then(|text| Ok(text.parse()?))
                .with_context(|| format!("cannot use the invite file {path:?}")),
            (Some(_), Some(_)) => anyhow::bail!("both an invite and an invite file are given; leave one out"),
            (Some(text), None) if Path::new(text).is_file() => {
                anyhow::bail!("{text:?} is a file and not an invite; give it after --invite-file")
            }
            (text, None) => Ok(text.as_deref().unwrap_or_default().parse()?),
        }
    }

    pub(crate) fn name(&self, relay: bool) -> DisplayName {
        self.name.clone().unwrap_or_else(|| default_name(relay))
    }
}

/// The text of a file of invites.
pub(crate) fn read_invites(path: &Path) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(INVITE_FILE_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|cause| anyhow::anyhow!("{cause}; check its name and who may read it"))?;
    anyhow::ensure!(
        bytes.len() as u64 <= INVITE_FILE_BYTES,
        "it has over 16 MiB, and so is not an invite; check its name"
    );
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn default_name(relay: bool) -> DisplayName {
    let variable = |name| std::env::var(name).ok();
    let login = variable("USER").or(variable("USERNAME")).filter(|_| !relay);
    let host = gethostname::gethostname().into_string().ok();
    let fallback = if relay { "relay" } else { "guest" };
    let mut names = [login, host, Some(fallback.into())].into_iter().flatten();
    names.find_map(|name| name.parse().ok()).expect("the fallback is a name")
}
