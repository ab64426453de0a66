//! `turnwise health`: a health check for images that have no shell and no curl.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;
use std::{env, fs};

use anyhow::{anyhow, ensure};

use crate::address::http_address;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// Names a file in which a server leaves its HTTP address, so that a health check finds it whichever flag set it.
const ADDRESS_FILE: &str = "TURNWISE_HTTP_FILE";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What the server was given as --http. The file that TURNWISE_HTTP_FILE names comes before the variable
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
    http: SocketAddr,
}

/// Leaves a server's address for the health check, if a file is named for that.
pub(crate) fn announce(http: SocketAddr) {
    if let Some(Err(cause)) = env::var_os(ADDRESS_FILE).map(|file| fs::write(file, http.to_string())) {
        tracing::warn!(%cause, "cannot write the file that {ADDRESS_FILE} names");
    }
}

pub(crate) fn run(Args { mut http }: Args) -> anyhow::Result<()> {
    if env::var("TURNWISE_HTTP").is_ok_and(|variable| http_address(&variable) == Ok(http)) {
        let announced =
            env::var_os(ADDRESS_FILE).and_then(|file| fs::read_to_string(file).ok()?.parse().ok());
        http = announced.unwrap_or(http);
    }
    match http.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => http.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => http.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let status = ask(http).map_err(|cause| anyhow!("{http} does not answer: {cause}; check that it runs"))?;
    ensure!(!status.ends_with(b" 404"), "{http} has no health check; give the port of its --http");
    ensure!(status.ends_with(b" 200"), "{http} is not healthy: {}; see its log", status.escape_ascii());
    Ok(())
}

/// The start of the answer, up to its status code.
fn ask(address: SocketAddr) -> io::Result<[u8; "HTTP/1.0 200".len()]> {
    let mut stream = TcpStream::connect_timeout(&address, REQUEST_TIMEOUT)?;
    stream.set_read_timeout(Some(REQUEST_TIMEOUT))?;
    stream.write_all(format!("GET /healthz HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut status = [0; _];
    stream.read_exact(&mut status)?;
    Ok(status)
}
