//! The bare UDP relay, which has no cipher, no parsing and no measuring.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::sync::Arc;

use anyhow::Result;
use proto::limits::LINKS;

use crate::support::Process;
use crate::{Contender, FRAME_BYTES, LOOPBACK, Room, count_arrivals};

/// A frame of speech in its link packet, sealed.
const DATAGRAM_BYTES: usize = FRAME_BYTES + 50;

/// Sends each datagram to the other sites of its room.
pub(crate) fn relay(sites: &[String]) -> Result<()> {
    let sites: Vec<SocketAddr> = sites.iter().map(|site| site.parse()).collect::<Result<_, _>>()?;
    let rooms: HashMap<_, _> =
        sites.chunks(LINKS).flat_map(|room| room.iter().map(move |site| (site, room))).collect();
    let (socket, mut datagram) = (UdpSocket::bind(LOOPBACK)?, [0; 1500]);
    eprintln!("listening {}", socket.local_addr()?);
    loop {
        let (length, from) = socket.recv_from(&mut datagram)?;
        for site in rooms[&from].iter().filter(|&&site| site != from) {
            socket.send_to(&datagram[..length], site)?;
        }
    }
}

pub(crate) async fn start(rooms: usize) -> Result<Contender> {
    let mut sites = (0..rooms * LINKS).map(|_| UdpSocket::bind(LOOPBACK)).collect::<Result<Vec<_>, _>>()?;
    let addresses =
        sites.iter().map(|site| Ok(site.local_addr()?.to_string())).collect::<Result<Vec<_>>>()?;
    let mut process = Process(
        Command::new(std::env::current_exe()?)
            .arg("bare-relay")
            .args(addresses)
            .stderr(Stdio::piped())
            .spawn()?,
    );
    let relay: SocketAddr = process.logged("listening ")?.parse()?;
    let room = |_| {
        let (sites, heard) = (Vec::from_iter(sites.drain(..LINKS)), Arc::default());
        sites.iter().try_for_each(|site| count_arrivals(site, Arc::clone(&heard)))?;
        Ok(Room {
            say: Box::new(move |speaker, _| _ = sites[speaker].send_to(&[0; DATAGRAM_BYTES], relay)),
            heard,
        })
    };
    Ok(Contender { name: "bare UDP relay", process, rooms: (0..rooms).map(room).collect::<Result<_>>()? })
}
