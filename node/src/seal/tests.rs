use super::*;

const NAMES: [&str; 4] = ["ada", "finn", "lima", "oslo"];
const SPEECH: Bytes = Bytes::from_static(b"a marked frame");

/// Keyrings, and a coordinator that keeps every letter.
struct Room {
    now: Time,
    keyrings: Vec<Keyring>,
    kept: Vec<(usize, Letter)>,
}

fn id(number: usize) -> NodeId {
    NodeId::new(number as u16)
}

impl Room {
    fn of(members: &[usize]) -> Self {
        let keyrings = (0..NAMES.len()).map(|number| Keyring::new(&[number as u8; 32])).collect();
        let mut room = Self { now: Time::ORIGIN, keyrings, kept: Vec::new() };
        room.show_all(members);
        room.pass_mail();
        room
    }

    /// Shows one member the others, each under the key of the keyring that `key_of` gives.
    fn show(
        &mut self,
        member: usize,
        members: &[usize],
        key_of: impl Fn(usize) -> Option<usize>,
    ) -> Option<Privacy> {
        let listener = |&other: &usize| Listener {
            id: id(other),
            name: NAMES[other],
            key: key_of(other).map(|owner| self.keyrings[owner].public),
        };
        let listeners: Vec<_> = members.iter().filter(|&&other| other != member).map(listener).collect();
        self.keyrings[member].set_listeners(self.now, NAMES[member], &listeners)
    }

    fn show_all(&mut self, members: &[usize]) {
        members.iter().for_each(|&member| _ = self.show(member, members, Some));
    }

    fn pass_mail(&mut self) {
        for from in (0..2 * NAMES.len()).map(|turn| turn % NAMES.len()) {
            self.keyrings[from].next_mail = None;
            for letter in self.keyrings[from].poll_mail(self.now) {
                self.keyrings[usize::from(letter.peer.number())].receive_letter(
                    self.now,
                    id(from),
                    &letter.body,
                );
                self.kept.push((from, letter));
            }
        }
    }

    fn say(&mut self) -> Bytes {
        self.now += Span::ms(20);
        self.keyrings[0].seal(self.now, &SPEECH, true)
    }

    fn hears(&mut self, listener: usize, frame: &Bytes) -> bool {
        self.keyrings[listener].open(self.now, id(0), id(listener), frame) == Ok(SPEECH)
    }

    /// Gives a member every letter that the coordinator has ever seen, whoever it was for.
    fn leak_to(&mut self, member: usize) {
        self.kept.iter().for_each(|(from, letter)| {
            _ = self.keyrings[member].receive_letter(self.now, id(*from), &letter.body)
        });
    }

    fn code(&self, member: usize) -> SafetyCode {
        self.keyrings[member].privacy.as_ref().unwrap().safety_code
    }
}

#[test]
fn a_joiner_cannot_open_earlier_speech_and_the_others_miss_none() {
    let mut room = Room::of(&[0, 1]);
    let earlier = room.say();
    room.show_all(&[0, 1, 2]);
    let meanwhile = room.say();
    room.pass_mail();
    room.leak_to(2);
    let later = room.say();
    assert_eq!([&earlier, &meanwhile, &later].map(|frame| room.hears(2, frame)), [false, false, true]);
    assert_eq!([&later, &earlier, &meanwhile].map(|frame| room.hears(1, frame)), [true; 3]);
    assert_eq!([room.code(1), room.code(2)], [room.code(0); 2]);
}

#[test]
fn a_leaver_cannot_open_speech_half_a_second_on_even_with_the_coordinator_gone() {
    let mut room = Room::of(&[0, 1, 2]);
    room.show_all(&[0, 1]);
    for frame in 1..500 {
        let sealed = room.say();
        assert_eq!((room.hears(1, &sealed), room.hears(2, &sealed)), (true, frame < 25), "frame {frame}");
    }
    room.pass_mail();
    room.leak_to(2);
    let sealed = room.say();
    assert!(!room.hears(2, &sealed) && sealed.len() == SPEECH.len() + OVERHEAD_BYTES);
}

#[test]
fn a_second_leave_neither_hurries_its_own_key_nor_delays_the_first() {
    let mut room = Room::of(&[0, 1, 2, 3]);
    room.show_all(&[0, 1, 2]);
    for frame in 1..100 {
        if frame == 24 {
            room.show_all(&[0, 1]);
        }
        let sealed = room.say();
        assert_eq!(
            [1, 2, 3].map(|member| room.hears(member, &sealed)),
            [true, frame < 48, frame < 25],
            "frame {frame}"
        );
    }
}

#[test]
fn a_crowd_that_leaves_one_by_one_makes_few_messages() {
    let mut room = Room::of(&[0, 1]);
    let messages = (0..100).filter(|turn| {
        room.now += Span::ms(10);
        room.show(0, &[0, 1, 2 + turn % 2], Some);
        !room.keyrings[0].poll_mail(room.now).is_empty()
    });
    assert!((10..=12).contains(&messages.count()));
}

#[test]
fn a_coordinator_that_swaps_a_key_or_hides_somebody_changes_the_safety_code() {
    let mut room = Room::of(&[0, 1, 2]);
    room.show(0, &[0, 1, 2], |member| Some(if member == 1 { 3 } else { member })).unwrap();
    assert!(room.code(0) != room.code(1) && room.code(1) == room.code(2));
    room.show(0, &[0, 1, 2, 3], Some).unwrap();
    assert_ne!(room.code(0), room.code(1));
    room.show(0, &[0, 1, 2], Some).unwrap();
    assert_eq!(room.code(0), room.code(1));
}

#[test]
fn a_member_without_a_key_is_named_and_changes_nothing_of_what_is_sent_or_played() {
    let mut room = Room::of(&[0, 1, 2]);
    for member in [0, 2] {
        let privacy = room.show(member, &[0, 1, 2], |other| (other != 1).then_some(other)).unwrap();
        assert!(privacy.warning().unwrap().starts_with("finn cannot hear you"));
    }
    assert_ne!(room.code(0), room.code(1));
    for frame in 1..500 {
        let sealed = room.say();
        assert!(!sealed.windows(SPEECH.len()).any(|part| part == SPEECH));
        assert_eq!(
            [room.hears(1, &sealed), room.hears(2, &sealed), room.hears(2, &SPEECH)],
            [frame < 25, true, false]
        );
    }
}

#[test]
fn a_forwarder_can_neither_forge_nor_replay() {
    let mut room = Room::of(&[0, 1, 2]);
    let frame = room.say();
    assert!(!room.hears(1, &SPEECH));
    assert_eq!(room.keyrings[1].open(room.now, id(2), id(1), &frame), Err(Unopened::Forged));
    assert_eq!([room.hears(1, &frame), room.hears(1, &frame)], [true, false]);
    room.leak_to(1);
    assert!(!room.hears(1, &frame));
}

#[test]
fn no_nonce_repeats_when_a_peer_is_forgotten_and_returns_or_a_frame_number_wraps() {
    let mut room = Room::of(&[0, 1]);
    room.show(0, &[0], Some);
    for stranger in 0..PEERS as u16 {
        room.keyrings[0]
            .meet(room.now, SealingKey(std::array::from_fn(|at| (stranger + 9).to_le_bytes()[at % 2])));
    }
    room.keyrings[0].review(room.now, |_| false);
    assert!(!room.keyrings[0].peers.contains_key(&room.keyrings[1].public));
    room.show_all(&[0, 1]);
    room.pass_mail();
    let letters = room
        .kept
        .iter()
        .filter(|(from, _)| *from == 0)
        .map(|(_, letter)| cipher::header(&letter.body).unwrap());
    assert!(letters.clone().count() > 2 && letters.is_sorted_by(|one, next| one < next));
    let headers = (0..70_000).map(|_| cipher::header(payload::split(&room.say(), id(1)).unwrap().1).unwrap());
    assert!(headers.is_sorted_by(|one, next| one < next));
}

#[test]
fn a_key_that_is_weak_reflected_or_shown_twice_is_no_key() {
    let (mut keyring, other) = (Keyring::new(&[0; 32]), Keyring::new(&[1; 32]).public);
    let keys = [other, SealingKey([0; 32]), keyring.public, other];
    let listeners =
        [0, 1, 2, 3].map(|number| Listener { id: id(number), name: NAMES[number], key: Some(keys[number]) });
    assert_eq!(keyring.set_listeners(Time::ORIGIN, "me", &listeners).unwrap().keyless, NAMES[1..]);
}

#[test]
fn chat_comes_once_and_in_order_whatever_the_coordinator_drops_repeats_or_reorders() {
    let (mut room, mut rng) = (Room::of(&[0, 1]), fastrand::Rng::with_seed(1));
    let texts: Vec<ChatText> = (0..60).map(|number| format!("message {number}").parse().unwrap()).collect();
    for tenth in 0..3000 {
        room.now += Span::ms(100);
        texts
            .get(tenth / 10)
            .filter(|_| tenth % 10 == 0)
            .inspect(|text| room.keyrings[0].chat(room.now, text));
        for from in [0, 1] {
            let letters = room.keyrings[from].poll_mail(room.now);
            room.kept.extend(letters.into_iter().map(|letter| (from, letter)));
        }
        let (from, letter) = &room.kept[room.kept.len().saturating_sub(rng.usize(1..12))];
        room.keyrings[1 - from].receive_letter(room.now, id(*from), &letter.body);
    }
    assert_eq!(Vec::from_iter(room.keyrings[1].inbox.iter().map(|(.., text)| text.clone())), texts);
    assert!(!room.kept.iter().any(|(_, letter)| letter.body.windows(7).any(|part| part == b"message")));
}
