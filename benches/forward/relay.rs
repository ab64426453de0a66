//! A real `turnwise relay` and real nodes, under a coordinator whose one plan sends everything through the relay.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::{Context, Result, bail};
use node::runtime::{Call, CallConfig, SharedSocket};
use node::{Delivery, EncodedFrame, Event, Sealing, Settings};
use proto::control::{Member, Token, Welcome};
use proto::invite::Invite;
use proto::limits::LINKS;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::net::{self, Endpoint, Identity, Purpose, Sender};
use proto::plan::{Route, Routes};
use proto::relay::ToRelay;
use proto::{NodeId, SealingKey};

use crate::support::{Process, turnwise};
use crate::{Contender, FRAME_BYTES, LOOPBACK, Room};

const RELAY: NodeId = NodeId::new(0);

/// The first byte of a sealed frame.
const SEALED: u8 = 0x18;

type Seats = Vec<(Member, Sender<CoordinatorMessage>)>;

pub(crate) async fn start(rooms: usize) -> Result<Contender> {
    let coordinator = Endpoint::new(net::bind(LOOPBACK.parse()?)?, &Identity::random(), Purpose::Control)?;
    let (coordinators, key) = (vec![coordinator.quic().local_addr()?.to_string()], coordinator.key());
    // A token is its room's number.
    let invite = Invite { coordinators, key, room: "bench".parse()?, token: Token(Vec::new()) };
    let mut command = turnwise();
    command.args(["relay", &invite.to_string(), "--listen", LOOPBACK]).stderr(Stdio::null());
    let process = Process(command.spawn()?);
    let rooms = (0..rooms as u8).map(|room| fill(Invite { token: Token(vec![room]), ..invite.clone() }));
    let rooms: Vec<_> = rooms.collect::<Result<_>>()?;
    dictate_stars(coordinator, rooms.len()).await?;
    Ok(Contender { name: "turnwise relay", process, rooms })
}

fn fill(invite: Invite) -> Result<Room> {
    let (heard, mut remotes) = (Arc::<AtomicUsize>::default(), Vec::new());
    for site in 1..=LINKS {
        let mut config = CallConfig::new(invite.clone(), Settings::new(site.to_string().parse()?));
        // These frames only look sealed, so that they have the size of the other contenders'.
        config.settings.sealing = Sealing::Remote(SealingKey([site as u8; 32]));
        config.settings.delivery = Delivery::Frames;
        (config.socket, config.tcp_fallback) = (Some(SharedSocket::bind(LOOPBACK.parse()?)?), false);
        let (mut call, heard) = (Call::with_config(config)?, heard.clone());
        call.on_event(move |event| {
            _ = heard.fetch_add(matches!(event, Event::Arrived { .. }).into(), Relaxed)
        });
        remotes.push(call.remote());
        tokio::spawn(call.run());
    }
    let frame = |index| EncodedFrame::new(index, -25.0, vec![SEALED; FRAME_BYTES].into());
    Ok(Room { say: Box::new(move |speaker, index| remotes[speaker].send_frame(frame(index))), heard })
}

/// Returns when every room has its plan. A real coordinator would see no need for a relay on loopback.
async fn dictate_stars(endpoint: Endpoint, rooms: usize) -> Result<()> {
    let (mut seats, mut planned, mut streams) = (BTreeMap::<_, Seats>::new(), 0, Vec::new());
    while planned < rooms {
        let Ok(connection) = endpoint.quic().accept().await.context("closed")?.await else { continue };
        // A node dials again if this is slow, and drops the connections that it does not need.
        let Ok((mut sender, mut receiver)) = net::accept_stream(&connection).await else { continue };
        let first = receiver.read().await?;
        if let NodeMessage::Relay(_) = first {
            sender.write(&CoordinatorMessage::Relay(ToRelay::Enrolled)).await?;
            for room in 0..rooms as u8 {
                let serve = ToRelay::Serve("bench".parse()?, "0".parse()?, Token(vec![room]));
                sender.write(&CoordinatorMessage::Relay(serve)).await?;
            }
            streams.push(sender);
        } else {
            let NodeMessage::Hello(hello) = first else { bail!("no hello") };
            let (id, key) = (
                NodeId::new(hello.profile.name.as_str().parse()?),
                net::peer_key(&connection).context("no key")?,
            );
            let room = seats.entry(hello.token.0).or_default();
            room.push((
                Member {
                    id,
                    key,
                    sealing_key: hello.sealing_key,
                    profile: hello.profile,
                    presence: Default::default(),
                    transport: Default::default(),
                    address: connection.remote_address(),
                    claimed: Vec::new(),
                },
                sender,
            ));
            if room.len() > LINKS {
                dictate_a_star(room).await?;
                planned += 1;
            }
        }
        tokio::spawn(async move { while receiver.read().await.is_ok() {} });
    }
    tokio::spawn(async move {
        let _open = (endpoint, seats, streams);
        std::future::pending::<()>().await
    });
    Ok(())
}

async fn dictate_a_star(room: &mut Seats) -> Result<()> {
    let (roster, sites) = (Vec::from_iter(room.iter().map(|(member, _)| member.clone())), || {
        (1..=LINKS as u16).map(NodeId::new)
    });
    for (Member { id, .. }, stream) in room {
        let route = |speaker| match *id {
            RELAY => Route {
                from: Some(speaker),
                to: sites().filter(|&site| site != speaker).collect(),
                ..Route::default()
            },
            id if id == speaker => Route { to: vec![RELAY], ..Route::default() },
            _ => Route { from: Some(RELAY), ..Route::default() },
        };
        let neighbours = if *id == RELAY { sites().collect() } else { [RELAY].into() };
        let speakers = sites().map(|speaker| (speaker, route(speaker))).collect();
        let welcome =
            Welcome { room: "bench".parse()?, id: *id, pass: Token(Vec::new()), roster: roster.clone() };
        stream.write(&CoordinatorMessage::Welcome(welcome)).await?;
        stream
            .write(&CoordinatorMessage::Routes(Routes { number: 1, neighbours, speakers, narrowest: None }))
            .await?;
    }
    Ok(())
}
