//! Pins the bytes of messages and packets to `golden.txt`, and tries the decoders on damaged copies of them.
//!
//! If a difference is more than a new field or message, the protocol needs a new version.

use std::fmt::Debug;

use bytes::Bytes;
use data_encoding::HEXLOWER;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::control::*;
use crate::history::*;
use crate::meeting::*;
use crate::message::*;
use crate::packet::*;
use crate::plan::*;
use crate::relay::*;
use crate::*;

const GOLDEN: &str = include_str!("golden.txt");

const A: NodeId = NodeId::new(0x0a01);
const B: NodeId = NodeId::new(0x0b02);
const C: NodeId = NodeId::new(0x0c03);

fn profile() -> Profile {
    Profile { name: "São Paulo".parse().unwrap(), relay: false, recording: true }
}

fn silences() -> Vec<Silence> {
    vec![Silence { length: Span::ms(640), own: true }, Silence { length: Span::ms(-80), own: false }]
}

fn history() -> History {
    History { speakers: [(A, Partner(100, 32))].into(), response_ms: Some(-40), longest_share_ms: 300 }
}

fn letters() -> Vec<Letter> {
    vec![Letter::new(B, Bytes::from_static(b"sealed"))]
}

fn to_coordinator() -> Vec<NodeMessage> {
    let hello = |second_paths| {
        NodeMessage::Hello(Hello {
            token: Token(vec![1, 2, 3]),
            pass: Some(Token(vec![4, 5])),
            sealing_key: Some(SealingKey([9; 32])),
            profile: profile(),
            addresses: vec!["[2001:db8::1]:7401".parse().unwrap()],
            former: Some(A),
            max_upload: Some(Bitrate::kbps(500)),
            second_paths,
        })
    };
    let link = LinkFigures {
        delay: Span::ms(82),
        jitter: Span::ms(7),
        loss: Share::new(0.02),
        burstiness: Share::new(0.3),
        capacity: Some(Bitrate::kbps(96)),
        tunnelled: true,
    };
    let report = Report {
        links: [(B, link)].into(),
        speaking: true,
        silences: silences(),
        hearings: [(C, Hearing { need: Span::ms(150), centi_mos: 412 })].into(),
    };
    let hellos = [SecondPaths::WhereTheyPay, SecondPaths::Always, SecondPaths::Never].map(hello);
    let others = [
        NodeMessage::Report(report),
        NodeMessage::Presence(Presence { muted: true, ..Presence::default() }),
        NodeMessage::Mail(letters()),
        NodeMessage::History(history()),
        NodeMessage::Hand(true),
        NodeMessage::Host(HostAction::Mute(B)),
        NodeMessage::Bye,
        NodeMessage::StepOut,
        NodeMessage::Relay(FromRelay::Enrol(Enrolment::new(Token(vec![1]), profile().name))),
        NodeMessage::Relay(FromRelay::Load(Load { max_rooms: 5, ..Load::default() })),
        NodeMessage::Relay(FromRelay::Check(1, Token(vec![1]), PublicKey([7; 32]))),
    ];
    hellos.into_iter().chain(others).collect()
}

fn to_node() -> Vec<CoordinatorMessage> {
    let member = Member {
        id: A,
        key: PublicKey([7; 32]),
        sealing_key: Some(SealingKey([9; 32])),
        presence: Presence::default(),
        transport: Transport::Udp,
        profile: profile(),
        address: "192.0.2.1:7401".parse().unwrap(),
        claimed: vec!["198.51.100.2:7402".parse().unwrap()],
    };
    let route = Route {
        from: Some(A),
        second: Some(B),
        fallback: Some(C),
        to: vec![B, C],
        standby: vec![Standby { listener: B, instead_of: C }],
        delay: Span::ms(90),
        delay_back: Span::ms(95),
    };
    let room = "main".parse().unwrap();
    let news = [
        CoordinatorMessage::Welcome(Welcome {
            room,
            id: A,
            pass: Token(vec![4, 5]),
            roster: vec![member.clone()],
        }),
        CoordinatorMessage::Joined(member),
        CoordinatorMessage::Waiting,
        CoordinatorMessage::Presence(B, Presence { deafened: true, ..Presence::default() }),
        CoordinatorMessage::Histories([(B, history())].into()),
        CoordinatorMessage::Mail(letters()),
        CoordinatorMessage::Meeting(Meeting {
            muted: vec![B],
            waiting: vec![Applicant::new(Ticket(7), "a")],
            ..Meeting::default()
        }),
        CoordinatorMessage::Reconnect,
        CoordinatorMessage::Relay(ToRelay::Enrolled),
        CoordinatorMessage::Relay(ToRelay::Serve(profile().name, profile().name, Token(vec![1]))),
        CoordinatorMessage::Relay(ToRelay::Checked(1, Ok(Access { room: profile().name, role: Role::Host }))),
        CoordinatorMessage::Left(B),
        CoordinatorMessage::Vanished(C),
        CoordinatorMessage::Routes(Routes {
            number: 300,
            neighbours: [A, B].into(),
            speakers: [(A, route)].into(),
            narrowest: Some(Bitrate::kbps(48)),
        }),
        CoordinatorMessage::Digest(Digest {
            silences: [(A, silences())].into(),
            bottlenecks: [(B, Span::ms(210))].into(),
        }),
    ];
    let refusals = [
        Refusal::Invalid,
        Refusal::Expired,
        Refusal::NameTaken(profile().name),
        Refusal::RoomFull,
        Refusal::TooManyRooms,
        Refusal::Removed,
        Refusal::RoomClosed,
        Refusal::Misbehaved,
        Refusal::Elsewhere,
        Refusal::Withdrawn,
        Refusal::TooManyJoins,
        Refusal::CannotSeal,
        Refusal::ByHost(Dismissal::Locked),
    ];
    news.into_iter().chain(refusals.map(CoordinatorMessage::Refused)).collect()
}

fn packets() -> Vec<Packet> {
    let frame = |sound| Frame {
        speaker: A,
        number: Serial::of(0x1234),
        age_ms: 300,
        sound,
        copy: sound == Sound::Speech,
        quietness: 26,
        opening: (sound == Sound::Onset).then_some(Opening { position: 2, heard_after_ms: 180 }),
        payload: Bytes::from_static(&[0xf8, 0xff, 0xfe]),
    };
    let feedback = Feedback {
        newest: Serial::of(513),
        transit: Stamp::of(Span::ms(-40)),
        loss: Share::new(0.1),
        copies: Copies::at([1, 4]),
        capacity: Some(Bitrate::kbps(64)),
        lost: vec![C],
    };
    let (sequence, sent) = (Serial::of(70_000), Stamp::of(Span::secs(3)));
    let probe = Packet { sequence, sent, feedback: None, missing: Vec::new(), frames: Vec::new() };
    let full = Packet {
        feedback: Some(feedback),
        missing: vec![Serial::of(511)],
        frames: [Sound::Onset, Sound::Speech, Sound::Hangover, Sound::Last].map(frame).into(),
        ..probe.clone()
    };
    vec![probe, full]
}

/// How one kind of thing is written and read.
struct Codec<T> {
    kind: &'static str,
    encode: fn(&T) -> Vec<u8>,
    decode: fn(&[u8]) -> Result<T, DecodeError>,
}

const TO_COORDINATOR: Codec<NodeMessage> =
    Codec { kind: "to-coordinator", encode: Message::encode, decode: Message::decode };
const TO_NODE: Codec<CoordinatorMessage> =
    Codec { kind: "to-node", encode: Message::encode, decode: Message::decode };
const PACKET: Codec<Packet> = Codec { kind: "packet", encode, decode };

impl<T: PartialEq + Debug> Codec<T> {
    /// A line for each message, which must also decode to itself, and not when it is cut.
    fn lines(&self, messages: &[T]) -> String {
        let line = |message: &T| {
            let bytes = (self.encode)(message);
            assert_eq!((self.decode)(&bytes).unwrap(), *message);
            assert!((0..bytes.len()).all(|length| (self.decode)(&bytes[..length]).is_err()));
            format!("{} {}\n", self.kind, HEXLOWER.encode(&bytes))
        };
        messages.iter().map(line).collect()
    }

    /// Any bytes are either refused, or a message that survives another trip.
    fn is_refused_or_stable(&self, bytes: &[u8]) -> bool {
        (self.decode)(bytes)
            .ok()
            .is_none_or(|message| (self.decode)(&(self.encode)(&message)).is_ok_and(|again| again == message))
    }
}

#[test]
fn every_message_has_the_bytes_that_it_had() {
    let text = [TO_COORDINATOR.lines(&to_coordinator()), TO_NODE.lines(&to_node()), PACKET.lines(&packets())];
    assert!(text.concat().lines().eq(GOLDEN.lines()), "the messages are now:\n{}", text.concat());
}

#[test]
fn a_few_bytes_cannot_claim_a_huge_list() {
    let huge = [0xfd, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f];
    assert!(
        decode::<Token>(&huge).is_err() && decode::<Name>(&huge).is_err() && decode::<Report>(&huge).is_err()
    );
    let huge_cbor = |head: &[u8]| [head, &[0x7f; 8]].concat();
    assert!(NodeMessage::decode(&huge_cbor(b"\xa1\x64Mail\x9b")).is_err(), "letters");
    assert!(NodeMessage::decode(&huge_cbor(b"\xa1\x66Report\x5b")).is_err(), "bytes");
    assert!(decode::<Packet>(&[&[0; 8][..], &huge].concat()).is_err(), "frames");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_damage_upsets_a_decoder(
        line in select(GOLDEN.lines().collect::<Vec<_>>()),
        damage in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), 0..4u8, 250..=255u8]), 1..5),
    ) {
        let mut bytes = HEXLOWER.decode(line.split_once(' ').unwrap().1.as_bytes()).unwrap();
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        prop_assert!(TO_COORDINATOR.is_refused_or_stable(&bytes));
        prop_assert!(TO_NODE.is_refused_or_stable(&bytes));
        prop_assert!(PACKET.is_refused_or_stable(&bytes));
    }

    #[cfg(feature = "net")]
    #[test]
    fn a_tunnel_datagram_is_refused_or_is_what_its_parts_make(
        datagram in prop::collection::vec(any::<u8>(), 0..8),
        padding in prop_oneof![Just(0), limits::PACKET_BYTES - 4..limits::PACKET_BYTES + 4],
    ) {
        let datagram = [datagram, vec![0; padding]].concat();
        let again = net::tunnel::unwrap(&datagram).map(|(peer, packet)| net::tunnel::wrap(peer, packet));
        let fits = (2..=limits::PACKET_BYTES + 2).contains(&datagram.len());
        prop_assert_eq!(again, fits.then_some(datagram.into()));
    }
}
