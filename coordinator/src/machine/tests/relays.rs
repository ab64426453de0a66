//! Regional relays: who may enrol, which rooms they are sent to, and when they are sent away.

use proto::relay::{Enrolment, FromRelay, Load, ToRelay};

use super::*;

fn relay_invite() -> Token {
    secret().token_for(Role::Relay, &name("main"), None, 1)
}

/// Oslo and Lima, and any relays that have joined them.
struct Call {
    bench: Bench,
    members: Vec<Guest>,
    /// The delay in ms between the two, and from either to a relay.
    direct_ms: i64,
    relay_ms: i64,
}

impl Bench {
    fn enrol(&mut self, number: u8, token: Token, max_rooms: usize) -> Connection {
        let (connection, mut load) = (self.connect(number), Load::default());
        load.max_rooms = max_rooms;
        for message in [FromRelay::Enrol(Enrolment::new(token, name("relay"))), FromRelay::Load(load)] {
            self.coordinator.handle_message(self.now, connection, NodeMessage::Relay(message));
        }
        connection
    }

    /// The names and the tokens by which a relay has been asked into rooms.
    fn offers(&mut self, relay: Connection) -> Vec<(Name, Token)> {
        let offers = self.told(relay).into_iter().filter_map(|message| match message {
            CoordinatorMessage::Relay(ToRelay::Serve(_, name, token)) => Some((name, token)),
            _ => None,
        });
        offers.collect()
    }

    fn knock_as_relay(&mut self, number: u8, (name, token): (Name, Token)) -> Result<Guest, Refusal> {
        let mut hello = hello(name.as_str(), token);
        hello.profile.relay = true;
        self.knock(number, hello)
    }
}

impl Call {
    fn new(direct_ms: i64, relay_ms: i64) -> Self {
        let mut bench = Bench::new();
        let members = vec![bench.join(1, "oslo"), bench.join(2, "lima")];
        Self { bench, members, direct_ms, relay_ms }
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds {
            for (to, member) in self.members.iter().enumerate() {
                let delay =
                    |from: usize| Span::ms(if from.max(to) < 2 { self.direct_ms } else { self.relay_ms });
                let link = |(from, other): (_, &Guest)| {
                    (other.id, LinkFigures { delay: delay(from), ..LinkFigures::default() })
                };
                self.bench.report(
                    member,
                    Report {
                        links: self.members.iter().enumerate().map(link).collect(),
                        ..Report::default()
                    },
                );
            }
            self.bench.wait(Span::secs(1));
        }
    }

    /// Enrols a relay, which takes the offer that it gets.
    fn with_relay(mut self) -> (Self, Connection) {
        let relay = self.bench.enrol(7, relay_invite(), 5);
        self.run(5);
        let offer = self.bench.offers(relay).remove(0);
        self.members.push(self.bench.knock_as_relay(8, offer).unwrap());
        (self, relay)
    }

    fn has_relay(&mut self) -> bool {
        !self.bench.is_closed(self.members[2].connection)
    }
}

#[test]
fn a_relay_stays_where_the_plan_uses_it_and_is_tried_again_later_where_it_does_not() {
    for (relay_ms, stays, offers) in [(30, true, 1), (70, false, 2)] {
        let (mut call, relay) = Call::new(100, relay_ms).with_relay();
        call.run(20);
        assert_eq!((call.has_relay(), call.bench.offers(relay).len()), (stays, 1));
        call.run(300);
        assert_eq!((call.has_relay(), call.bench.offers(relay).len()), (stays, offers));
    }
}

#[test]
fn neighbours_are_offered_no_relay_and_a_full_relay_no_room() {
    for (direct_ms, max_rooms) in [(5, 5), (100, 0)] {
        let mut call = Call::new(direct_ms, 1);
        let relay = call.bench.enrol(7, relay_invite(), max_rooms);
        call.run(20);
        assert_eq!(call.bench.told(relay), [CoordinatorMessage::Relay(ToRelay::Enrolled)]);
    }
}

#[test]
fn a_relay_does_not_keep_a_room_open() {
    let (mut call, _) = Call::new(100, 30).with_relay();
    call.run(10);
    for person in &call.members[..2] {
        call.bench.say(person.connection, NodeMessage::Bye);
    }
    call.run(20);
    assert_eq!(call.bench.coordinator.rooms().count(), 0);
}

#[test]
fn a_relays_tokens_open_nothing_but_what_they_are_for() {
    let (mut call, relay) = Call::new(100, 30).with_relay();
    let (bench, pass) = (&mut call.bench, call.members[2].welcome.pass.clone());
    let (_, offered) = bench.offers(relay).remove(0);
    for token in [invite("main"), offered.clone(), pass] {
        let refused = bench.enrol(8, token, 5);
        assert_eq!(bench.told(refused), [CoordinatorMessage::Refused(Refusal::Invalid)]);
    }
    assert_eq!(bench.knock(9, hello("listener", offered.clone())).err(), Some(Refusal::Invalid));
    assert_eq!(bench.knock_as_relay(9, (name("unasked"), relay_invite())).err(), Some(Refusal::Invalid));
    call.run(61);
    assert_eq!(call.bench.knock_as_relay(9, (name("late"), offered)).err(), Some(Refusal::Expired));
}

#[test]
fn only_an_operator_withdraws_a_relays_invite_and_that_puts_it_out_of_its_rooms() {
    let (mut call, relay) = Call::new(100, 30).with_relay();
    assert!(call.bench.coordinator.remove(
        call.bench.now,
        &name("main"),
        call.members[2].id,
        Refusal::Removed
    ));
    let twin = call.bench.enrol(9, relay_invite(), 5);
    assert!(!call.bench.is_closed(relay) && !call.bench.is_closed(twin));
    assert!(call.bench.coordinator.relays.named(&name("relay-2")).is_some());

    let (mut call, _) = Call::new(100, 30).with_relay();
    call.run(10);
    assert!(call.bench.coordinator.withdraw_relay(call.bench.now, &name("relay")));
    call.run(10);
    let pass = call.members[2].welcome.pass.clone();
    assert!(!call.has_relay());
    assert_eq!(call.bench.knock_as_relay(8, (name("relay"), pass)).err(), Some(Refusal::Withdrawn));
}

#[test]
fn a_relay_is_sent_away_when_its_invite_ends_and_its_passes_end_with_it() {
    let mut call = Call::new(200, 50);
    let invite = secret().token_for(Role::Relay, &name("main"), Some(WALL + Span::secs(10)), 1);
    let enrolled = call.bench.enrol(7, invite, 5);
    call.run(6);
    let (relay_name, token) = call.bench.offers(enrolled).remove(0);
    let relay = call.bench.knock_as_relay(8, (relay_name.clone(), token)).unwrap();
    call.run(5);
    call.bench.say(enrolled, NodeMessage::Relay(FromRelay::Load(Load::default())));
    assert_eq!(call.bench.told(enrolled).last(), Some(&CoordinatorMessage::Refused(Refusal::Expired)));

    call.members
        .iter()
        .chain([&relay])
        .for_each(|member| call.bench.say(member.connection, NodeMessage::Bye));
    assert_eq!(call.bench.knock_as_relay(8, (relay_name, relay.welcome.pass)).err(), Some(Refusal::Expired));
}

#[test]
fn a_relays_invite_opens_no_room_when_it_is_shown_as_a_pass() {
    let mut hello = Hello { pass: Some(relay_invite()), ..hello("relay", Token(Vec::new())) };
    hello.profile.relay = true;
    assert_eq!(Bench::new().knock(1, hello).err(), Some(Refusal::Invalid));
}
