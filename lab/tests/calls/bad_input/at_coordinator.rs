//! The lies of a room's members.

use coordinator::planner::Planner;
use coordinator::{Connection, Coordinator, Output, Peer, Secret, Settings};
use fastrand::Rng;
use proto::control::{Hearing, Hello, LinkFigures, Report, SecondPaths, Token};
use proto::meeting::{HostAction, Role, Ticket};
use proto::message::{CoordinatorMessage, Letter, NodeMessage};
use proto::relay::{Enrolment, FromRelay, Load};
use proto::{Name, NodeId, PublicKey, Span, Time};

use super::{Liar, PEERS};

impl Liar {
    fn hello(&mut self, id: NodeId, token: &Token) -> Hello {
        Hello {
            token: token.clone(),
            pass: self.maybe(|liar| Token(liar.bytes(80))),
            profile: self.profile(id),
            sealing_key: self.sealing_key(id),
            addresses: self.list(2, |liar| ([192, 0, 2, 1], liar.below(9000) as u16).into()),
            former: Some(id),
            max_upload: self.maybe(Self::bitrate),
            second_paths: self.pick(&[SecondPaths::WhereTheyPay, SecondPaths::Always, SecondPaths::Never]),
        }
    }

    fn report(&mut self) -> Report {
        let figures = |liar: &mut Self| LinkFigures {
            delay: liar.span(),
            jitter: liar.span(),
            loss: liar.share(),
            burstiness: liar.share(),
            capacity: liar.maybe(Self::bitrate),
            tunnelled: liar.rng.bool(),
        };
        let hearing = |liar: &mut Self| Hearing { need: liar.span(), centi_mos: liar.below(500) as u16 };
        Report {
            links: self.list(16, |liar| (liar.id(), figures(liar))),
            speaking: self.rng.bool(),
            silences: self.list(8, Self::silence),
            hearings: self.list(4, |liar| (liar.id(), hearing(liar))),
        }
    }

    fn host_action(&mut self, tickets: &[Ticket]) -> HostAction {
        use HostAction::*;
        let (id, ticket) =
            (self.id(), self.rng.choice(tickets).copied().unwrap_or(Ticket(self.below(9) as u64)));
        // These two would soon leave nobody to lie.
        let drastic = if self.rng.u8(..8) == 0 { self.pick(&[Remove(id), End]) } else { Unlock };
        let about_one =
            [Mute(id), Unmute(id), Promote(id), LowerHand(id), Restore(ticket), Admit(ticket), Deny(ticket)];
        self.pick(&[&about_one[..], &[MuteAll, UnmuteAll, Lock, Unlock, drastic]].concat())
    }

    fn relay_load(&mut self) -> FromRelay {
        let mut load = Load::default();
        load.rooms = self.below(3) as usize;
        load.max_rooms = self.below(9) as usize;
        load.draining = self.number(0) != 0;
        FromRelay::Load(load)
    }

    /// Anything that a member may say.
    fn members_message(&mut self, tickets: &[Ticket]) -> NodeMessage {
        match self.rng.u8(..20) {
            0 => NodeMessage::Presence(self.presence()),
            1 => NodeMessage::Mail(self.list(4, |liar| Letter::new(liar.id(), liar.bytes(60).into()))),
            2 => NodeMessage::History(self.history()),
            3 => NodeMessage::Hand(self.rng.bool()),
            4..6 => NodeMessage::Host(self.host_action(tickets)),
            6 if self.number(0) != 0 => NodeMessage::Relay(self.relay_load()),
            6 => NodeMessage::Unknown,
            _ => NodeMessage::Report(self.report()),
        }
    }

    /// Lies to a coordinator so many times, and counts the routes that it sends.
    fn pester(&mut self, planner: Planner, steps: u64) -> usize {
        let (room, secret): (Name, _) = ("room".parse().unwrap(), Secret::from([1; 32]));
        let mut settings = Settings::new(secret.clone());
        settings.planner = planner;
        let mut coordinator = Coordinator::new(settings, self.now, Span::ZERO);
        let (mut connections, mut routes) = ([Connection(0); PEERS as usize + 1], 0);
        for step in 1..=steps {
            self.now += Span::ms(self.rng.i64(0..200));
            let (now, site) = (self.now, self.rng.u16(..=PEERS));
            let connection = &mut connections[usize::from(site)];
            match self.rng.u8(..40) {
                0..3 => {
                    *connection = Connection(step);
                    // A removal shuts a key out, so each site takes a new one now and then.
                    let key = PublicKey([(site + 4 * (step / 200) as u16) as u8; 32]);
                    coordinator.handle_peer(now, *connection, Peer::new(key, ([192, 0, 2, 1], 4433).into()));
                    let role = self.pick(&[
                        Role::Participant,
                        Role::Participant,
                        Role::Host,
                        Role::Host,
                        Role::Lobby,
                    ]);
                    let token = secret.token_for(
                        role,
                        &room,
                        self.maybe(|liar| now - Time::ORIGIN + liar.span() * 100),
                        step as u32,
                    );
                    let hello = self.hello(NodeId::new(site), &token);
                    coordinator.handle_message(now, *connection, NodeMessage::Hello(hello));
                }
                3 if self.rng.bool() => coordinator.handle_message(
                    now,
                    *connection,
                    self.pick(&[NodeMessage::Bye, NodeMessage::StepOut]),
                ),
                3 => coordinator.handle_disconnected(now, *connection),
                4..8 => {
                    let packet = vec![0; usize::from(self.below(200) as u16)];
                    coordinator.handle_tunnel(now, *connection, self.id(), packet.into());
                }
                8 => {
                    let (relay, token) = (Connection(step), secret.token_for(Role::Relay, &room, None, 0));
                    let check = FromRelay::Check(0, Token(self.bytes(60)), PublicKey([0; 32]));
                    coordinator.handle_peer(
                        now,
                        relay,
                        Peer::new(PublicKey([0xff; 32]), ([192, 0, 2, 2], 4433).into()),
                    );
                    for message in
                        [FromRelay::Enrol(Enrolment::new(token, room.clone())), self.relay_load(), check]
                    {
                        coordinator.handle_message(now, relay, NodeMessage::Relay(message));
                    }
                }
                _ => {
                    let meeting = coordinator.meeting(&room).unwrap_or_default();
                    let tickets = Vec::from_iter(
                        meeting.waiting.iter().chain(&meeting.removed).map(|applicant| applicant.ticket),
                    );
                    coordinator.handle_message(now, *connection, self.members_message(&tickets));
                }
            }
            coordinator.handle_timeout(now);
            assert!(coordinator.poll_timeout().is_none_or(|due| due > now), "the coordinator would spin");
            coordinator.snapshot(&room);
            while let Some(output) = coordinator.poll_output() {
                if let Output::Send(_, CoordinatorMessage::Routes(sent)) = output {
                    routes += sent.speakers.values().filter(|route| route.from.is_some()).count();
                }
            }
        }
        routes
    }
}

#[test]
fn no_message_makes_a_coordinator_panic() {
    for (seed, &planner) in (0..24).zip(Planner::ALL.iter().cycle()) {
        let wildness = [0.003, 0.03, 0.3][seed as usize % 3];
        let routes = Liar { rng: Rng::with_seed(seed), wildness, now: Time::ORIGIN }.pester(planner, 8000);
        assert!(routes > 100, "seed {seed} got only {routes} routes out of {planner}");
    }
}
