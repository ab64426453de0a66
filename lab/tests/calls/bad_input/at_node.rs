//! The lies of a node's neighbours and of its coordinator. Its own id is 0.

use fastrand::Rng;
use node::{Equalize, Event, Node, Output, Path, Playout, Repair, Request, SecondPath, Session, Settings};
use proto::audio::{BLOCK, SILENCE};
use proto::control::{Digest, Member, Refusal, Token, Welcome};
use proto::meeting::Meeting;
use proto::message::{CoordinatorMessage, Letter, NodeMessage, Transport};
use proto::packet::{Copies, Extension, Feedback, Frame, Opening, Packet, Probing, Serial, Sound, Stamp};
use proto::plan::{Route, Routes, Standby};
use proto::{NodeId, PublicKey, SealingKey, Span, Time};

use super::insider::{Insider, key_note, sealed_speech};
use super::{Liar, PEERS};

/// A node that is lied to, and how far the lies have got.
struct Victim {
    node: Node,
    sealing_key: SealingKey,
    audible_blocks: usize,
    chat_read: usize,
}

impl Liar {
    fn serial(&mut self) -> Serial {
        Serial::of(self.number((self.now - Time::ORIGIN).as_micros() / 20_000))
    }

    /// A speaker takes a new key every two seconds.
    fn key_id(&mut self) -> u32 {
        self.number((self.now - Time::ORIGIN).as_micros() / 2_000_000) as u32
    }

    /// A letter that opens, with a speech key, chat, an acknowledgement or noise in it.
    fn letter(&mut self, from: NodeId, to: SealingKey) -> Vec<u8> {
        let number = (self.number((self.now - Time::ORIGIN).as_micros() / 10_000) as u32).to_be_bytes();
        let [after, age] = [0, 100].map(|usual| (self.number(usual) as u32).to_be_bytes());
        let note = match self.rng.u8(..8) {
            0 => [&[2][..], &number, &after, &age, b"hello", &self.bytes(1)].concat(),
            1 => [&[self.pick(&[1, 3])][..], &number].concat(),
            2 => self.bytes(24),
            _ => key_note(self.key_id()),
        };
        Insider(from).letter(to, &note)
    }

    fn packet(&mut self, to: SealingKey) -> Packet {
        Packet {
            sequence: self.serial(),
            sent: Stamp::at(self.now - Span::micros(self.number(20_000))),
            feedback: self.maybe(|liar| Feedback {
                newest: liar.serial(),
                transit: Stamp::of(Span::micros(liar.number(20_000))),
                loss: liar.share(),
                copies: Copies::at(liar.list::<_, Vec<_>>(2, |liar| liar.rng.u8(1..=Copies::LONGEST))),
                capacity: liar.maybe(Self::bitrate),
                lost: liar.list(1, Self::id),
            }),
            missing: self.list(1, Self::serial),
            frames: self.list(2, |liar| liar.frame(to)),
        }
    }

    fn frame(&mut self, to: SealingKey) -> Frame {
        let (speaker, mut payload) = (self.id(), Vec::new());
        if self.rng.u8(..16) == 0 {
            let letter = self.letter(speaker, to);
            payload = [vec![0x19, 0, 0, self.number(letter.len() as i64) as u8], letter].concat();
        }
        // The first byte of 20 ms of Opus.
        let speech = [vec![self.number(0xf8) as u8], self.bytes(8)].concat();
        let counter = self.number((self.now - Time::ORIGIN).as_micros() / 20_000) as u64;
        payload.extend(if self.number(0) == 0 {
            sealed_speech(self.key_id(), counter, &speech)
        } else {
            speech
        });
        Frame {
            speaker,
            number: self.serial(),
            age_ms: self.number(20) as u16,
            sound: self.pick(&[Sound::Onset, Sound::Speech, Sound::Speech, Sound::Hangover, Sound::Last]),
            copy: self.rng.bool(),
            quietness: self.below(60) as u8,
            opening: self.maybe(|liar| Opening {
                position: liar.below(25) as u8,
                heard_after_ms: liar.below(300) as u16,
            }),
            payload: payload.into(),
        }
    }

    fn member(&mut self, id: NodeId) -> Member {
        let key = PublicKey(std::array::from_fn(|byte| id.number().to_le_bytes()[byte % 2]));
        Member {
            id,
            key,
            sealing_key: self.sealing_key(id),
            profile: self.profile(id),
            presence: self.presence(),
            transport: if self.number(0) == 0 { Transport::Udp } else { Transport::Tcp },
            address: ([192, 0, 2, 1], 4433).into(),
            claimed: Vec::new(),
        }
    }

    fn meeting(&mut self) -> Meeting {
        let mut meeting = Meeting::default();
        meeting.hosts = self.list(2, Self::id);
        meeting.muted = self.list(1, Self::id);
        meeting.hands = self.list(3, Self::id);
        meeting
    }

    fn mail(&mut self, to: SealingKey) -> CoordinatorMessage {
        CoordinatorMessage::Mail(self.list(8, |liar| {
            let from = liar.id();
            Letter::new(from, if liar.number(0) == 0 { liar.letter(from, to) } else { liar.bytes(40) }.into())
        }))
    }

    fn welcome(&mut self) -> CoordinatorMessage {
        let roster = (0..=PEERS).map(|id| self.member(NodeId::new(id))).collect();
        let id = NodeId::new(self.number(0) as u16);
        CoordinatorMessage::Welcome(Welcome {
            room: "room".parse().unwrap(),
            id,
            pass: Token(Vec::new()),
            roster,
        })
    }

    fn routes(&mut self) -> CoordinatorMessage {
        let route = |liar: &mut Self| Route {
            from: liar.maybe(Self::id),
            second: liar.maybe(Self::id),
            fallback: liar.maybe(Self::id),
            to: liar.list(3, Self::id),
            standby: liar.list(2, |liar| Standby { listener: liar.id(), instead_of: liar.id() }),
            delay: liar.span(),
            delay_back: liar.span(),
        };
        CoordinatorMessage::Routes(Routes {
            number: self.below(100) as u32,
            neighbours: self.list(20, Self::id),
            speakers: self.list(8, |liar| (liar.id(), route(liar))),
            narrowest: self.maybe(Self::bitrate),
        })
    }

    fn message(&mut self) -> CoordinatorMessage {
        let id = self.id();
        match self.rng.u8(..20) {
            0 => self.welcome(),
            1 => CoordinatorMessage::Refused(self.pick(&[Refusal::Removed, Refusal::Elsewhere])),
            2 => CoordinatorMessage::Left(id),
            3 => CoordinatorMessage::Vanished(id),
            4..8 => CoordinatorMessage::Joined(self.member(id)),
            8..12 => self.routes(),
            12 => CoordinatorMessage::Meeting(self.meeting()),
            13 => self.pick(&[CoordinatorMessage::Waiting, CoordinatorMessage::Unknown]),
            14 => CoordinatorMessage::Presence(id, self.presence()),
            15..17 => CoordinatorMessage::Histories(self.list(4, |liar| (liar.id(), liar.history()))),
            _ => CoordinatorMessage::Digest(Digest {
                silences: self.list(4, |liar| (liar.id(), liar.list(8, Self::silence))),
                bottlenecks: self.list(4, |liar| (liar.id(), liar.span())),
            }),
        }
    }

    /// A node with any settings, which it has welcomed.
    fn victim(&mut self, playout: Playout) -> Victim {
        let mut settings = Settings::new("site-0".parse().unwrap());
        (settings.playout, settings.equalize) = (playout, self.pick(Equalize::ALL));
        (settings.repair, settings.second_path) = (self.pick(Repair::ALL), self.pick(SecondPath::ALL));
        settings.max_upload = self.maybe(Self::bitrate);
        let mut node = Node::new(settings, Token(Vec::new()), [1; 32], self.now);
        node.handle_session(self.now, Session::default());
        let Some(Output::Control(NodeMessage::Hello(hello))) = node.poll_output() else { panic!("no hello") };
        for message in [self.welcome(), self.routes()] {
            node.handle_message(self.now, message);
        }
        Victim { node, sealing_key: hello.sealing_key.unwrap(), audible_blocks: 0, chat_read: 0 }
    }

    /// Lies to the node for so many blocks.
    fn torment(&mut self, victim: &mut Victim, blocks: usize, listening: bool) {
        let (node, key) = (&mut victim.node, victim.sealing_key);
        for _ in 0..blocks {
            self.now += BLOCK;
            match self.rng.u8(..80) {
                0..5 => node.handle_message(self.now, self.message()),
                5..9 => node.handle_message(self.now, self.mail(key)),
                9 => node.handle_request(self.now, Request::Chat("anybody there?".parse().unwrap())),
                _ => {}
            }
            for _ in 0..3 {
                let path = Path { peer: self.id(), tunnelled: self.number(0) != 0 };
                let mut bytes = self.packet(key).encode_extended(self.list::<_, Vec<_>>(1, |liar| {
                    Extension::from(liar.pick(&[Probing::Resting, Probing::Wanted]))
                }));
                match self.rng.u8(..20) {
                    0 => self.rng.fill(&mut bytes),
                    1 => *self.rng.choice(&mut bytes).unwrap() = self.rng.u8(..),
                    _ => {}
                }
                node.handle_packet(self.now, path, &bytes);
            }
            node.handle_microphone(self.now, &SILENCE);
            if listening {
                assert!(node.render(self.now).iter().all(|sample| sample.abs() <= 1.0));
                victim.audible_blocks += usize::from(node.tracks().next().is_some());
            }
            node.handle_timeout(self.now);
            assert!(node.poll_timeout() > self.now, "the node would spin");
            node.snapshot(self.now);
            while node.poll_output().is_some() {}
            while let Some(event) = node.poll_event() {
                victim.chat_read += usize::from(
                    matches!(event, Event::Chat(read) if read.text.as_str().starts_with("hello")),
                );
            }
        }
    }
}

#[test]
fn no_packet_or_control_message_makes_a_node_panic() {
    let (mut audible, mut chat) = (0, 0);
    for (seed, &playout) in (0..).zip(Playout::ALL.iter().chain(&[Playout::Auto; 9])) {
        println!("seed {seed}, {playout}");
        let wildness = [0.003, 0.03, 0.3][seed as usize % 3];
        let mut liar = Liar { rng: Rng::with_seed(seed), wildness, now: Time::ORIGIN };
        let mut victim = liar.victim(playout);
        liar.torment(&mut victim, 500, true);
        audible += victim.audible_blocks;
        chat += victim.chat_read;
    }
    assert!(audible > 1000, "only {audible} blocks got as far as the loudspeaker");
    assert!(chat > 50, "only {chat} messages of chat were read");
}

#[test]
fn no_packet_or_control_message_makes_a_node_grow_without_bound() {
    // A loudspeaker that has stopped drains nothing, which is the worse case.
    let mut liar = Liar { rng: Rng::with_seed(1), wildness: 0.03, now: Time::ORIGIN };
    let mut victim = liar.victim(Playout::Auto);
    let mut growth = |blocks| allocation_counter::measure(|| liar.torment(&mut victim, blocks, false));
    let (first, later) = (growth(10_000).bytes_current, growth(50_000).bytes_current);
    assert!(first < 2_000_000 && later < 200_000, "{first} bytes in 100 s, and {later} more in the next 500");
}
