//! What the coordinator knows, as plain data for the live page, its API and the metrics.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use proto::Name;
use serde::Serialize;

use crate::room::{self, Seat};

/// How many nodes of a room are connected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Headcount {
    /// Those who speak and listen.
    pub participants: usize,
    /// Those that only forward.
    pub relays: usize,
    /// Those of either kind that have no UDP.
    #[serde(skip)]
    pub over_tcp: usize,
}

impl Headcount {
    pub(crate) fn of(room: &room::Room) -> Self {
        let relays = room.present().filter(|seat| seat.member.profile.relay).count();
        let over_tcp =
            room.present().filter(|seat| seat.member.transport == proto::message::Transport::Tcp).count();
        Self { participants: room.present().count() - relays, relays, over_tcp }
    }
}

/// One call.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Room {
    /// Its name.
    pub name: Name,
    /// The number of its current plan.
    pub plan: u32,
    /// The people, by name.
    pub participants: Vec<Node>,
    /// The nodes that only forward, by name.
    pub relays: Vec<Node>,
    /// Each measured direction of each link.
    pub links: Vec<Link>,
}

/// A participant or a relay.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Node {
    /// Its number in the room.
    pub id: u16,
    /// Its name.
    pub name: Name,
    /// Where the coordinator sees it; `0.0.0.0:0` over TCP.
    pub address: SocketAddr,
    /// False if it has lost the coordinator, though it may still be in the call.
    pub connected: bool,
    /// Whether it spoke in the last second.
    pub speaking: bool,
    /// Whether it records the call.
    pub recording: bool,
    /// Its latest mutual silences, oldest first.
    pub silences: Vec<Silence>,
    /// How it hears each recent speaker.
    pub hearings: Vec<Hearing>,
}

/// A mutual silence at one site.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Silence {
    /// How long it was.
    pub length_ms: f64,
    /// Whether the site itself ended it.
    pub own: bool,
}

/// One speaker at one listener.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hearing {
    /// The speaker's id.
    pub speaker: u16,
    /// The mouth-to-ear delay, before any equalization.
    pub delay_ms: f64,
    /// The predicted conversational MOS.
    pub mos: f64,
}

/// One direction of a link.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Link {
    /// The sender's id.
    pub from: u16,
    /// The receiver's id.
    pub to: u16,
    /// The median one-way delay.
    pub delay_ms: f64,
    /// From the median to the 95th percentile.
    pub jitter_ms: f64,
    /// Before repair.
    pub loss_percent: f64,
    /// Whether it runs through the coordinator.
    pub tunnelled: bool,
    /// The speakers whom the plan sends this way.
    pub speakers: BTreeSet<u16>,
}

impl Room {
    pub(crate) fn of(name: &Name, room: &room::Room) -> Self {
        let mut seats: Vec<_> = room.seats().values().collect();
        seats.sort_by_key(|seat| &seat.member.profile.name);
        let nodes = |relay| {
            seats
                .iter()
                .filter(|seat| seat.member.profile.relay == relay)
                .map(|seat| Node::of(seat))
                .collect()
        };

        let overlay = room.overlay();
        let links = overlay.links().map(|(from, to, figures)| {
            let routes = overlay.routes(from).into_iter().flat_map(|routes| &routes.speakers);
            let carried = routes.filter(|(_, route)| route.to.contains(&to));
            Link {
                from: from.number(),
                to: to.number(),
                delay_ms: figures.delay.as_ms(),
                jitter_ms: figures.jitter.as_ms(),
                loss_percent: figures.loss.percent(),
                tunnelled: figures.tunnelled,
                speakers: carried.map(|(speaker, _)| speaker.number()).collect(),
            }
        });
        Self {
            name: name.clone(),
            plan: overlay.number(),
            participants: nodes(false),
            relays: nodes(true),
            links: links.collect(),
        }
    }
}

impl Node {
    fn of(Seat { member, connection, report, .. }: &Seat) -> Self {
        let silences = report.silences.iter();
        let hearings = report.hearings.iter().map(|(speaker, hearing)| Hearing {
            speaker: speaker.number(),
            delay_ms: hearing.need.as_ms(),
            mos: f64::from(hearing.centi_mos) / 100.0,
        });
        Self {
            id: member.id.number(),
            name: member.profile.name.clone(),
            address: member.address,
            connected: connection.is_some(),
            speaking: report.speaking,
            recording: member.profile.recording,
            silences: silences.map(|gap| Silence { length_ms: gap.length.as_ms(), own: gap.own }).collect(),
            hearings: hearings.collect(),
        }
    }
}
