//! `turnwise health`: a health check for images that have no shell and no curl.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{anyhow, ensure};

use crate::address::http_address;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What the coordinator or the node was given as --http
    #[arg(long, env = "TURNWISE_HTTP", value_name = "ADDR", value_parser = http_address)]
    http: SocketAddr,
}

pub(crate) fn run(Args { mut http }: Args) -> anyhow::Result<()> {
    match http.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => http.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => http.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let status = ask(http).map_err(|cause| anyhow!("{http} does not answer: {cause}; check that it runs"))?;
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
