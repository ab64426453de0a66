//! Packets and control messages, fed to a real node or coordinator in the middle of a call.
//!
//! The first byte's lowest bit chooses the node (0) or the coordinator (1), and its others their settings.
//! Then come steps: a byte that says what happens, a byte of length, and a message.

#![no_main]

#[path = "../../lab/tests/calls/bad_input/insider.rs"]
mod insider;

use std::net::SocketAddr;

use coordinator::planner::Planner;
use coordinator::{Connection, Coordinator, Peer, Secret};
use insider::{Insider, key_note, sealed_speech};
use libfuzzer_sys::fuzz_target;
use node::{Node, Output, Path, Playout, Session};
use proto::audio::BLOCK;
use proto::control::{Hello, LinkFigures, Member, Profile, Report, SecondPaths, Token, Welcome};
use proto::meeting::Role;
use proto::message::{CoordinatorMessage, Letter, Message, NodeMessage};
use proto::net::tunnel;
use proto::packet::Packet;
use proto::plan::{Route, Routes};
use proto::relay::FromRelay;
use proto::{Name, NodeId, PublicKey, Span, Time};

/// The first three are those in `proto/src/golden.txt`, so that its messages fit the call.
const IDS: [NodeId; 4] = [NodeId::new(0x0a01), NodeId::new(0x0b02), NodeId::new(0x0c03), NodeId::new(0x0d04)];
/// Just after the golden packets were sent.
const START: Span = Span::ms(3100);
/// More would only make each input slower.
const STEPS: usize = 32;

fuzz_target!(|input: &[u8]| {
    let Some((&choice, rest)) = input.split_first() else { return };
    let setting = usize::from(choice >> 1);
    match choice & 1 {
        0 => feed_node(Playout::ALL[setting % Playout::ALL.len()], steps(rest)),
        _ => feed_coordinator(Planner::ALL[setting % Planner::ALL.len()], steps(rest)),
    }
});

struct Step<'a> {
    /// Bits 0 and 1: the way by which the message comes.
    way: u8,
    /// Bits 2 and 3: from which of [`IDS`].
    peer: usize,
    /// Bits 4 to 7: how much time passes afterwards.
    pause: u8,
    message: &'a [u8],
}

fn steps(mut input: &[u8]) -> impl Iterator<Item = Step<'_>> {
    let next = move || {
        let (&[what, length], rest) = input.split_first_chunk::<2>()?;
        let (message, rest) = rest.split_at(rest.len().min(length.into()));
        input = rest;
        Some(Step { way: what & 3, peer: usize::from(what >> 2 & 3), pause: what >> 4, message })
    };
    std::iter::from_fn(next).take(STEPS)
}

fn room() -> Name {
    "main".parse().unwrap()
}

fn member(peer: usize) -> Member {
    Member {
        id: IDS[peer],
        key: PublicKey([peer as u8; 32]),
        sealing_key: Some(Insider(IDS[peer]).sealing_key()),
        presence: Default::default(),
        transport: Default::default(),
        profile: Profile { name: format!("site-{peer}").parse().unwrap(), relay: false, recording: false },
        address: SocketAddr::from(([192, 0, 2, peer as u8], 7401)),
        claimed: Vec::new(),
    }
}

/// The node is the last of [`IDS`]. It has the others' keys, hears them, and forwards each to the next.
fn feed_node<'a>(playout: Playout, steps: impl Iterator<Item = Step<'a>>) {
    let mut now = Time::ORIGIN + START;
    let mut settings = node::Settings::new(member(3).profile.name);
    settings.playout = playout;
    let mut node = Node::new(settings, Token(Vec::new()), [1; 32], now);
    node.handle_session(now, Session::default());
    let Some(Output::Control(NodeMessage::Hello(own))) = node.poll_output() else { panic!("no hello") };
    let mail = |peer: usize, note: &[u8]| {
        let body = Insider(IDS[peer]).letter(own.sealing_key.unwrap(), note);
        CoordinatorMessage::Mail(vec![Letter::new(IDS[peer], body.into())])
    };
    let roster = (0..4).map(member).collect();
    let welcome = Welcome { room: room(), id: IDS[3], pass: Token(Vec::new()), roster };
    node.handle_message(now, CoordinatorMessage::Welcome(welcome));
    let route =
        |peer: usize| Route { from: Some(IDS[peer]), to: vec![IDS[(peer + 1) % 3]], ..Route::default() };
    let routes = Routes {
        neighbours: IDS[..3].iter().copied().collect(),
        speakers: (0..3).map(|peer| (IDS[peer], route(peer))).collect(),
        ..Routes::default()
    };
    node.handle_message(now, CoordinatorMessage::Routes(routes));
    (0..3).for_each(|peer| node.handle_message(now, mail(peer, &key_note(0))));

    for Step { way, peer, pause, message } in steps {
        match (way, CoordinatorMessage::decode(message), tunnel::unwrap(message)) {
            (0, _, _) => node.handle_packet(
                now,
                Path { peer: IDS[peer], tunnelled: false },
                &with_sealed_frames(message),
            ),
            (1, Ok(message), _) => node.handle_message(now, message),
            (2, _, Some((peer, packet))) => node.handle_packet(now, Path { peer, tunnelled: true }, packet),
            (3, _, _) if message.is_empty() => node.handle_disconnected(now),
            // No fuzzer can seal a letter, so this way does it.
            (3, _, _) => node.handle_message(now, mail(peer, message)),
            _ => {}
        }
        for _ in 0..pause {
            now += BLOCK;
            assert!(node.render(now).iter().all(|sample| sample.abs() <= 1.0));
            node.handle_timeout(now);
            assert!(node.poll_timeout() > now, "the node would spin");
        }
        node.snapshot(now);
        while node.poll_output().is_some() || node.poll_event().is_some() {}
    }
}

/// A packet as it would be if its speakers had sealed its frames. Tunnelled packets go as they are.
fn with_sealed_frames(datagram: &[u8]) -> Vec<u8> {
    let Ok((mut packet, extensions)) = Packet::decode_extended(datagram) else { return datagram.into() };
    for frame in &mut packet.frames {
        frame.payload = sealed_speech(0, frame.number.widen(1 << 16) as u64, &frame.payload).into();
    }
    packet.encode_extended(extensions)
}

/// The first three of [`IDS`] are hosts in a room, and have reported their links. The last has only connected.
fn feed_coordinator<'a>(planner: Planner, steps: impl Iterator<Item = Step<'a>>) {
    let mut now = Time::ORIGIN + START;
    let secret = Secret::from([1; 32]);
    let (token, relay_token) =
        (secret.token_for(Role::Host, &room(), None, 0), secret.token_for(Role::Relay, &room(), None, 0));
    let settings = coordinator::Settings { planner, ..coordinator::Settings::new(secret) };
    let mut coordinator = Coordinator::new(settings, now, Span::ZERO);
    let mut made = 0;
    let mut connect = |coordinator: &mut Coordinator, now: Time, peer: usize| {
        made += 1;
        coordinator.handle_peer(now, Connection(made), Peer::new(member(peer).key, member(peer).address));

        Connection(made)
    };
    let mut connections = [0, 1, 2, 3].map(|peer| connect(&mut coordinator, now, peer));
    for (peer, &connection) in connections[..3].iter().enumerate() {
        let hello = Hello {
            token: token.clone(),
            pass: None,
            profile: member(peer).profile,
            sealing_key: member(peer).sealing_key,
            addresses: Vec::new(),
            former: Some(IDS[peer]),
            max_upload: None,
            second_paths: SecondPaths::default(),
        };
        let report = Report { links: IDS.map(|id| (id, LinkFigures::default())).into(), ..Report::default() };
        coordinator.handle_message(now, connection, NodeMessage::Hello(hello));
        coordinator.handle_message(now, connection, NodeMessage::Report(report));
    }

    for Step { way, peer, pause, message } in steps {
        match (way, NodeMessage::decode(message), tunnel::unwrap(message)) {
            (0, Ok(message), _) => coordinator.handle_message(now, connections[peer], message),
            // No fuzzer can sign a token, so this way lends it one.
            (1, Ok(NodeMessage::Hello(hello)), _) => {
                connections[peer] = connect(&mut coordinator, now, peer);
                let hello = Hello { token: token.clone(), ..hello };
                coordinator.handle_message(now, connections[peer], NodeMessage::Hello(hello));
            }
            (1, Ok(NodeMessage::Relay(FromRelay::Enrol(mut enrolment))), _) => {
                (connections[peer], enrolment.token) =
                    (connect(&mut coordinator, now, peer), relay_token.clone());
                coordinator.handle_message(
                    now,
                    connections[peer],
                    NodeMessage::Relay(FromRelay::Enrol(enrolment)),
                );
            }
            (2, _, Some((to, packet))) => {
                coordinator.handle_tunnel(now, connections[peer], to, packet.to_vec().into());
            }
            (3, _, _) => coordinator.handle_disconnected(now, connections[peer]),
            _ => {}
        }
        let end = now + Span::ms(200) * i64::from(pause);
        while let Some(due) = coordinator.poll_timeout().filter(|&due| due <= end) {
            now = now.max(due);
            coordinator.handle_timeout(now);
        }
        now = end;
        coordinator.snapshot(&room());
        while coordinator.poll_output().is_some() {}
    }
}
