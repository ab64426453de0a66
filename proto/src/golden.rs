//! Pins the bytes of every message of protocol 1 to `golden.txt`, and tries the decoders on damaged copies of them.
//!
//! Protocol 1 is frozen: a difference means that this build cannot talk to a released one.

use std::fmt::Debug;

use bytes::Bytes;
use data_encoding::HEXLOWER;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::control::*;
use crate::packet::*;
use crate::plan::*;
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

fn to_coordinator() -> Vec<ToCoordinator> {
    let hello = |second_paths| {
        ToCoordinator::Hello(Hello {
            token: Token(vec![1, 2, 3]),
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
    hellos.into_iter().chain([ToCoordinator::Report(report), ToCoordinator::Bye]).collect()
}

fn to_node() -> Vec<ToNode> {
    let member = Member {
        id: A,
        key: PublicKey([0x77; 32]),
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
        ToNode::Welcome(Welcome { room, id: A, pass: Token(vec![4, 5]), roster: vec![member.clone()] }),
        ToNode::Joined(member),
        ToNode::Left(B),
        ToNode::Vanished(C),
        ToNode::Routes(Routes {
            number: 300,
            neighbours: [A, B].into(),
            speakers: [(A, route)].into(),
            narrowest: Some(Bitrate::kbps(48)),
        }),
        ToNode::Digest(Digest {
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
    ];
    news.into_iter().chain(refusals.map(ToNode::Refused)).collect()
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

/// A line for each message, which must also decode to itself, and not when it is cut or extended.
fn lines<T: Serialize + DeserializeOwned + PartialEq + Debug>(kind: &str, messages: &[T]) -> String {
    let line = |message: &T| {
        let bytes = encode(message);
        assert_eq!(decode::<T>(&bytes).unwrap(), *message);
        assert!((0..bytes.len()).all(|length| decode::<T>(&bytes[..length]).is_err()));
        assert!(decode::<T>(&[&bytes[..], &[0]].concat()).is_err());
        format!("{kind} {}\n", HEXLOWER.encode(&bytes))
    };
    messages.iter().map(line).collect()
}

/// Any bytes are either refused, or a message that survives another trip.
fn is_refused_or_stable<T: Serialize + DeserializeOwned + PartialEq>(bytes: &[u8]) -> bool {
    decode::<T>(bytes)
        .ok()
        .is_none_or(|message| decode::<T>(&encode(&message)).is_ok_and(|again| again == message))
}

#[test]
fn every_message_has_the_bytes_that_it_had() {
    let text = [
        lines("to-coordinator", &to_coordinator()),
        lines("to-node", &to_node()),
        lines("packet", &packets()),
    ];
    assert!(text.concat().lines().eq(GOLDEN.lines()), "the messages are now:\n{}", text.concat());
}

#[test]
fn a_few_bytes_cannot_claim_a_huge_list() {
    let huge = [0xfd, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f];
    let after = |head: &[u8]| [head, &huge].concat();
    assert!(decode::<ToCoordinator>(&after(&[0])).is_err(), "a token");
    assert!(decode::<ToCoordinator>(&after(&[1])).is_err(), "links");
    assert!(decode::<ToNode>(&after(&[0])).is_err(), "a name");
    assert!(decode::<Packet>(&after(&[0; 8])).is_err(), "frames");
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
        prop_assert!(is_refused_or_stable::<ToCoordinator>(&bytes));
        prop_assert!(is_refused_or_stable::<ToNode>(&bytes));
        prop_assert!(is_refused_or_stable::<Packet>(&bytes));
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
