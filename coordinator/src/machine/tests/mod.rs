//! The coordinator in virtual time. Each test's nodes are numbered, and a number gives the key.

mod admission;
mod calls;
mod limits;
mod removal;

use std::net::SocketAddr;

use proto::control::{Hearing, LinkFigures, Profile, Report, SecondPaths, Silence, ToNode, Welcome};

use super::*;
use crate::Action;

const WALL: Span = Span::secs(1_800_000_000);

struct Bench {
    coordinator: Coordinator,
    now: Time,
    connections: u64,
    actions: Vec<Action>,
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

fn hello(who: &str, token: Token) -> Hello {
    Hello {
        token,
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
        Self { coordinator: Coordinator::new(settings, now, WALL), now, connections: 0, actions: Vec::new() }
    }

    fn connect(&mut self, number: u8) -> Connection {
        self.connections += 1;
        let connection = Connection(self.connections);
        let address = ([192, 0, 2, number], self.connections as u16).into();
        self.coordinator.handle_connected(self.now, connection, key(number), address);
        connection
    }

    fn say(&mut self, connection: Connection, message: ToCoordinator) {
        self.coordinator.handle_message(self.now, connection, message);
    }

    fn report(&mut self, guest: &Guest, report: Report) {
        self.say(guest.connection, ToCoordinator::Report(report));
    }

    /// A refused node must get the refusal and nothing else, and be closed.
    fn knock(&mut self, number: u8, hello: Hello) -> Result<Guest, Refusal> {
        let connection = self.connect(number);
        self.say(connection, ToCoordinator::Hello(hello));
        match &self.peek(connection)[..] {
            [ToNode::Welcome(welcome), ..] => {
                Ok(Guest { connection, id: welcome.id, welcome: welcome.clone() })
            }
            [ToNode::Refused(refusal)] if self.is_closed(connection) => Err(refusal.clone()),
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

    fn drain(&mut self) -> &[Action] {
        self.actions.extend(std::iter::from_fn(|| self.coordinator.poll_action()));
        &self.actions
    }

    fn forget(&mut self) {
        self.drain();
        self.actions.clear();
    }

    /// What a connection has been sent since [`Self::forget`].
    fn peek(&mut self, connection: Connection) -> Vec<ToNode> {
        let messages = self.drain().iter().filter_map(|action| match action {
            Action::Send(to, message) if *to == connection => Some(message.clone()),
            _ => None,
        });
        messages.collect()
    }

    /// The same, without plans and digests.
    fn news(&mut self, guest: &Guest) -> Vec<ToNode> {
        let mut messages = self.peek(guest.connection);
        messages.retain(|message| !matches!(message, ToNode::Routes(_) | ToNode::Digest(_)));
        messages
    }

    fn is_closed(&mut self, connection: Connection) -> bool {
        self.drain().contains(&Action::Close(connection))
    }

    fn room(&self) -> snapshot::Room {
        self.coordinator.snapshot(&name("main")).unwrap()
    }
}
