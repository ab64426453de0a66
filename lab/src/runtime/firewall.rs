//! The way out for a site without UDP: a TCP proxy on loopback, which holds bytes as the scenario's links would.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use proto::Span;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

const SEGMENT_BYTES: usize = 1400;
/// How long a lost segment, and all behind it, waits to be sent again: Linux's least timeout.
const RETRANSMISSION: Duration = Duration::from_millis(200);
const QUEUED_SEGMENTS: usize = 1024;

/// Gives the proxy's address. `carry` says how long so many bytes take outward, or else inward, if they arrive.
pub(super) async fn open_proxy(
    coordinator: String,
    carry: impl Fn(bool, usize) -> Option<Span> + Clone + Send + 'static,
) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((inside, _)) = listener.accept().await {
            let Ok(outside) = TcpStream::connect(&coordinator).await else { continue };
            [&inside, &outside].iter().for_each(|stream| _ = stream.set_nodelay(true));
            let (inside, outside) = (inside.into_split(), outside.into_split());
            for (from, to, is_outward) in [(inside.0, outside.1, true), (outside.0, inside.1, false)] {
                let carry = carry.clone();
                tokio::spawn(pass_on(from, to, move |bytes| carry(is_outward, bytes)));
            }
        }
    });
    Ok(address)
}

async fn pass_on(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    carry: impl Fn(usize) -> Option<Span> + Send,
) {
    let (held, mut due) = mpsc::channel::<(Instant, Vec<u8>)>(QUEUED_SEGMENTS);
    tokio::spawn(async move {
        while let Some((at, segment)) = due.recv().await {
            sleep_until(at).await;
            to.write_all(&segment).await.ok()?;
        }
        Some(())
    });
    let mut segment = [0; SEGMENT_BYTES];
    while let Ok(length @ 1..) = from.read(&mut segment).await {
        let delay = loop {
            match carry(length) {
                Some(delay) => break delay,
                None => sleep(RETRANSMISSION).await,
            }
        };
        if held.send((Instant::now() + delay.to_duration(), segment[..length].to_vec())).await.is_err() {
            return;
        }
    }
}
