//! The coordinator in virtual time. Each test's nodes are numbered, and a number gives the key.

mod admission;
mod calls;
mod hosting;
mod limits;
mod passes;
mod relays;
mod removal;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use proto::control::{Hearing, LinkFigures, Profile, Report, SecondPaths, Silence, Welcome};

use proto::control::{Hello, Token};
use proto::meeting::Role;
use proto::message::Letter;
use proto::{PublicKey, SealingKey};

use super::*;
use crate::Ban;

const WALL: Span = Span::secs(1_800_000_000);

struct Bench {
    coordinator: Coordinator,
    now: Time,
    connections: u64,
    outputs: Vec<Output>,
}

/// An admitted node.
struct Guest {
    connection: Connection,
    id: NodeId,
    welcome: Welcome,
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn secret() -> Secret {
    Secret::from([1; 32])
}

fn invite(room: &str) -> Token {
    secret().token(&name(room), None)
}

fn key(number: u8) -> PublicKey {
    PublicKey([number; 32])
}

/// Each has a sealing key of its own.
fn hello(who: &str, token: Token) -> Hello {
    static HELLOS: AtomicU64 = AtomicU64::new(0);
    let serial = HELLOS.fetch_add(1, Relaxed).to_le_bytes();
    Hello {
        token,
        pass: None,
        sealing_key: Some(SealingKey(std::array::from_fn(|at| serial[at % serial.len()]))),
        profile: Profile { name: name(who), relay: false, recording: false },
        addresses: Vec::new(),
        former: None,
        max_upload: None,
        second_paths: SecondPaths::default(),
    }
}

fn links_to(neighbours: &[&Guest]) -> Report {
    let figures = LinkFigures { delay: Span::ms(40), ..LinkFigures::default() };
    Report { links: neighbours.iter().map(|guest| (guest.id, figures)).collect(), ..Report::default() }
}

impl Bench {
    fn new() -> Self {
        Self::with(Settings::new(secret()))
    }

    fn with(settings: Settings) -> Self {
        let now = Time::ORIGIN + Span::secs(77);
        Self { coordinator: Coordinator::new(settings, now, WALL), now, connections: 0, outputs: Vec::new() }
    }

    fn connect(&mut self, number: u8) -> Connection {
        self.connections += 1;
        let connection = Connection(self.connections);
        let address = ([192, 0, 2, number], self.connections as u16).into();
        self.coordinator.handle_peer(self.now, connection, Peer::new(key(number), address));
        connection
    }

    /// Knocks with an invite of its own. Gives its connection if it is not let in.
    fn join_as(&mut self, number: u8, who: &str, role: Role) -> Result<Guest, Connection> {
        let connection = self.connect(number);
        self.say(
            connection,
            NodeMessage::Hello(hello(who, secret().token_for(role, &name("main"), None, number.into()))),
        );
        self.welcomed(connection).ok_or(connection)
    }

    fn welcomed(&mut self, connection: Connection) -> Option<Guest> {
        let Some(CoordinatorMessage::Welcome(welcome)) =
            self.told(connection).into_iter().find(|message| *message != CoordinatorMessage::Waiting)
        else {
            return None;
        };
        Some(Guest { connection, id: welcome.id, welcome })
    }

    fn send(&mut self, guest: &Guest, message: NodeMessage) {
        self.coordinator.handle_message(self.now, guest.connection, message);
    }

    fn say(&mut self, connection: Connection, message: NodeMessage) {
        self.coordinator.handle_message(self.now, connection, message);
    }

    fn report(&mut self, guest: &Guest, report: Report) {
        self.say(guest.connection, NodeMessage::Report(report));
    }

    /// A refused node must get the refusal and nothing else, and be closed.
    fn knock(&mut self, number: u8, hello: Hello) -> Result<Guest, Refusal> {
        let connection = self.connect(number);
        self.say(connection, NodeMessage::Hello(hello));
        match &self.told(connection)[..] {
            [CoordinatorMessage::Welcome(welcome), ..] => {
                Ok(Guest { connection, id: welcome.id, welcome: welcome.clone() })
            }
            [CoordinatorMessage::Refused(refusal)] if self.is_closed(connection) => Err(refusal.clone()),
            other => panic!("an answer of {other:?}"),
        }
    }

    fn join(&mut self, number: u8, who: &str) -> Guest {
        self.knock(number, hello(who, invite("main"))).unwrap()
    }

    /// Lets time pass, and keeps every deadline.
    fn wait(&mut self, span: Span) {
        let end = self.now + span;
        while let Some(due) = self.coordinator.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.coordinator.handle_timeout(self.now);
        }
        self.now = end;
    }

    fn outputs(&mut self) -> &[Output] {
        self.outputs.extend(std::iter::from_fn(|| self.coordinator.poll_output()));
        &self.outputs
    }

    fn forget(&mut self) {
        self.outputs();
        self.outputs.clear();
    }

    /// What a connection has been sent since [`Self::forget`].
    fn told(&mut self, connection: Connection) -> Vec<CoordinatorMessage> {
        let messages = self.outputs().iter().filter_map(|output| match output {
            Output::Send(to, message) if *to == connection => Some(message.clone()),
            _ => None,
        });
        messages.collect()
    }

    /// The same, without plans, digests and the meeting.
    fn news(&mut self, guest: &Guest) -> Vec<CoordinatorMessage> {
        let mut messages = self.told(guest.connection);
        messages.retain(|message| {
            !matches!(
                message,
                CoordinatorMessage::Routes(_)
                    | CoordinatorMessage::Digest(_)
                    | CoordinatorMessage::Meeting(_)
            )
        });
        messages
    }

    fn is_closed(&mut self, connection: Connection) -> bool {
        self.outputs().contains(&Output::Close(connection))
    }

    fn room(&self) -> snapshot::Room {
        self.coordinator.snapshot(&name("main")).unwrap()
    }
}
