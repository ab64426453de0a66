//! Where Redis is: at one address, with or without TLS, or wherever its Sentinels say.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, ErrorKind, RedisError, cmd};

/// How long Redis or a Sentinel has to connect, or to answer.
const TIMEOUT: Duration = Duration::from_secs(1);
const SENTINEL_PORT: u16 = 26379;

/// A `--redis` URL. It displays without its password.
pub(super) enum RedisUrl {
    Direct(Box<Client>),
    /// `redis[s]+sentinel://[[USER]:PASSWORD@]HOST[:PORT],../MASTER[/DATABASE]`
    Sentinels {
        scheme: String,
        login: String,
        hosts: Vec<String>,
        master: String,
        database: String,
    },
}

impl RedisUrl {
    pub(super) fn parse(url: &str) -> Option<Self> {
        // The crate asks rustls for the process's provider, and this build has two.
        Arc::unwrap_or_clone(proto::net::tcp::crypto_provider()).install_default().ok();
        let Some((scheme, rest)) = url.split_once("+sentinel://") else {
            return Some(Self::Direct(Client::open(url).ok()?.into()));
        };
        let (authority, path) = rest.split_once('/')?;
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let (master, database) = path.split_once('/').unwrap_or((path, ""));
        let with_port = |host: &str| match host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'))
        {
            true => host.to_owned(),
            false => format!("{host}:{SENTINEL_PORT}"),
        };
        let hosts: Vec<_> = hosts.split(',').map(with_port).collect();
        let is_sound = |host| Client::open(format!("{scheme}://{login}{host}/{database}")).is_ok();
        (!master.is_empty() && hosts.iter().all(is_sound)).then(|| {
            let [scheme, login, master, database] = [scheme, login, master, database].map(String::from);
            Self::Sentinels { scheme, login, hosts, master, database }
        })
    }

    /// A connection with the server, or with the master that the first Sentinel to know one names.
    pub(super) async fn connect(&self) -> Result<MultiplexedConnection, RedisError> {
        let (scheme, login, hosts, master, database) = match self {
            Self::Direct(client) => return connect(client).await,
            Self::Sentinels { scheme, login, hosts, master, database } => {
                (scheme, login, hosts, master, database)
            }
        };
        let by = async |sentinel: &str| {
            // Sentinels may have the master's password, or none.
            let found = match ask(&format!("{scheme}://{sentinel}"), master).await {
                Err(cause) if cause.code() == Some("NOAUTH") => {
                    ask(&format!("{scheme}://{login}{sentinel}"), master).await
                }
                outcome => outcome,
            };
            connect(&Client::open(format!("{scheme}://{login}{}/{database}", found?))?).await
        };
        let mut outcome = by(&hosts[0]).await;
        for sentinel in &hosts[1..] {
            if outcome.is_err() {
                outcome = by(sentinel).await;
            }
        }
        outcome
    }
}

/// The master's address, as a Sentinel has it.
async fn ask(sentinel: &str, master: &str) -> Result<String, RedisError> {
    let mut connection = connect(&Client::open(sentinel)?).await?;
    let found: Option<(String, u16)> =
        cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(master).query_async(&mut connection).await?;
    let (host, port) =
        found.ok_or((ErrorKind::InvalidClientConfig, "the Sentinels know no master of that name"))?;
    Ok(if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") })
}

async fn connect(client: &Client) -> Result<MultiplexedConnection, RedisError> {
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT));
    client.get_multiplexed_async_connection_with_config(&config).await
}

impl fmt::Display for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Direct(client) => client.get_connection_info().addr().fmt(f),
            Self::Sentinels { hosts, master, .. } => write!(f, "{}/{master}", hosts.join(",")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_shows_its_addresses_and_never_its_password() {
        for (url, shown) in [
            ("rediss://:secret@cache.example:6380", Some("cache.example:6380")),
            ("redis+sentinel://me:secret@a,b:1,[::1]/calls/2", Some("a:26379,b:1,[::1]:26379/calls")),
            ("rediss+sentinel://a/calls", Some("a:26379/calls")),
            ("redis+sentinel://a", None),
            ("redis+sentinel://a,/calls", None),
            ("redis+sentinel://a/calls/two", None),
            ("http+sentinel://a/calls", None),
        ] {
            assert_eq!(RedisUrl::parse(url).map(|url| url.to_string()).as_deref(), shown, "{url}");
        }
    }
}
