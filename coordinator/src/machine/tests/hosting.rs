use proto::meeting::{Dismissal, HostAction, Meeting};

use super::*;
use crate::Notice;

impl Bench {
    /// With a host and a participant.
    fn hosted() -> (Self, Guest, Guest) {
        let mut bench = Self::new();
        let guests = (
            bench.join_as(1, "oslo", Role::Host).unwrap(),
            bench.join_as(2, "lima", Role::Participant).unwrap(),
        );
        (bench, guests.0, guests.1)
    }

    fn act(&mut self, host: &Guest, action: HostAction) {
        self.send(host, NodeMessage::Host(action));
    }

    /// As a member was last told of it.
    fn meeting(&mut self, guest: &Guest) -> Meeting {
        let meetings = self.told(guest.connection).into_iter().filter_map(|message| match message {
            CoordinatorMessage::Meeting(meeting) => Some(meeting),
            _ => None,
        });
        meetings.last().unwrap()
    }

    fn is_dismissed(&mut self, connection: Connection, why: Dismissal) -> bool {
        self.told(connection).contains(&CoordinatorMessage::Refused(Refusal::ByHost(why)))
            && self.is_closed(connection)
    }

    /// A coordinator that starts now, with only what this one would have stored.
    pub(super) fn restarted(&self) -> Self {
        let mut bench = Self::new();
        bench.wait(self.now - bench.now);
        for (room, policy) in self.coordinator.policies.all() {
            bench.coordinator.adopt(
                bench.now,
                room,
                serde_json::from_value(serde_json::json!(policy)).unwrap(),
            );
        }
        bench
    }
}

#[test]
fn nobody_but_a_host_can_do_any_of_a_hosts_things() {
    use HostAction::*;
    let (mut bench, oslo, lima) = Bench::hosted();
    let pune = bench.join_as(3, "pune", Role::Participant).unwrap();
    bench.act(&oslo, Remove(pune.id));
    bench.join_as(4, "quito", Role::Lobby).err().unwrap();
    [MuteAll, Lock].into_iter().for_each(|action| bench.act(&oslo, action));
    bench.send(&oslo, NodeMessage::Hand(true));
    let before = bench.meeting(&oslo);
    let (waiting, removed) = (before.waiting[0].ticket, before.removed[0].ticket);
    let actions = [
        LowerHand(oslo.id),
        Unmute(lima.id),
        UnmuteAll,
        MuteAll,
        Mute(oslo.id),
        Unlock,
        Lock,
        Restore(removed),
        Admit(waiting),
        Promote(lima.id),
        Remove(oslo.id),
        End,
    ];
    bench.forget();
    for action in actions.into_iter().chain([Deny(waiting)]) {
        bench.act(&lima, action);
        let stranger = bench.connect(9);
        bench.coordinator.handle_message(bench.now, stranger, NodeMessage::Host(action));
        assert_eq!(bench.outputs(), [], "{action:?}");
    }
    assert_eq!(bench.coordinator.meeting(&name("main")), Some(before));
    // Each does something when a host asks.
    for action in actions {
        let before = bench.coordinator.meeting(&name("main"));
        bench.act(if action == End { &lima } else { &oslo }, action);
        assert_ne!(bench.coordinator.meeting(&name("main")), before, "{action:?}");
    }
}

#[test]
fn the_lobby_gets_no_roster_key_chat_or_speech_until_a_host_lets_it_in() {
    let (mut bench, oslo, lima) = Bench::hosted();
    let waiting = bench.join_as(3, "lima", Role::Lobby).err().unwrap();
    bench.coordinator.handle_disconnected(bench.now, waiting);
    let waiting = bench.join_as(3, "pune", Role::Lobby).err().unwrap();
    assert_eq!(bench.meeting(&lima).waiting, []);
    let [applicant] = &bench.meeting(&oslo).waiting[..] else { panic!("one waits") };

    // The id that it will have.
    let id = Bench::new().join(3, "pune").id;
    for _ in 0..20 {
        bench.send(&lima, NodeMessage::Mail(vec![Letter::new(id, Bytes::from_static(b"a key, or chat"))]));
        bench.coordinator.handle_tunnel(bench.now, lima.connection, id, Bytes::from_static(b"speech"));
        bench.coordinator.handle_tunnel(bench.now, waiting, lima.id, Bytes::from_static(b"speech"));
        [&oslo, &lima].into_iter().for_each(|guest| bench.report(guest, links_to(&[&oslo, &lima])));
        bench.wait(Span::secs(1));
    }
    assert_eq!(bench.told(waiting), [CoordinatorMessage::Waiting]);
    assert_eq!((bench.coordinator.counters().tunnel_bytes, bench.room().participants.len()), (0, 2));

    bench.act(&oslo, HostAction::Admit(applicant.ticket));
    let pune = bench.welcomed(waiting).unwrap();
    assert_eq!((pune.id, bench.meeting(&oslo).waiting.len()), (id, 0));
    // Its pass is good for this meeting alone.
    assert!(bench.knock(3, hello("pune", pune.welcome.pass.clone())).is_ok());
    bench.act(&oslo, HostAction::End);
    let again = bench.connect(3);
    bench.say(again, NodeMessage::Hello(hello("pune", pune.welcome.pass)));
    assert_eq!(bench.told(again), [CoordinatorMessage::Waiting]);
}

#[test]
fn one_who_waits_can_be_refused_and_is_put_out_for_saying_anything() {
    let (mut bench, oslo, _) = Bench::hosted();
    let [refused, pushy] = [3, 4].map(|number| bench.join_as(number, "pune", Role::Lobby).err().unwrap());
    let waiting = bench.meeting(&oslo).waiting;
    bench.coordinator.handle_message(
        bench.now,
        pushy,
        NodeMessage::Host(HostAction::Admit(waiting[1].ticket)),
    );
    bench.act(&oslo, HostAction::Deny(waiting[0].ticket));
    assert_eq!(
        bench.told(pushy),
        [CoordinatorMessage::Waiting, CoordinatorMessage::Refused(Refusal::Misbehaved)]
    );
    assert!(bench.is_dismissed(refused, Dismissal::Denied) && bench.meeting(&oslo).waiting.is_empty());
}

#[test]
fn a_lock_keeps_out_all_but_members_and_hosts_until_the_room_empties() {
    let (mut bench, oslo, lima) = Bench::hosted();
    bench.act(&oslo, HostAction::Lock);
    let locked_out = bench.join_as(3, "pune", Role::Participant).err().unwrap();
    assert!(bench.is_dismissed(locked_out, Dismissal::Locked));
    bench.say(lima.connection, NodeMessage::Bye);
    let back = [
        bench.join_as(2, "lima", Role::Participant).unwrap(),
        bench.join_as(5, "quito", Role::Host).unwrap(),
    ];
    back.iter().chain([&oslo]).for_each(|guest| bench.say(guest.connection, NodeMessage::Bye));
    assert!(
        bench.coordinator.policies.all().is_empty() && bench.join_as(3, "pune", Role::Participant).is_ok()
    );
}

#[test]
fn a_relay_keeps_no_meeting_going() {
    let (mut bench, oslo, lima) = Bench::hosted();
    let mut relay = hello("frankfurt", invite("main"));
    relay.profile.relay = true;
    bench.knock(7, relay).unwrap();
    bench.act(&oslo, HostAction::Lock);
    [oslo, lima].iter().for_each(|guest| bench.say(guest.connection, NodeMessage::Bye));
    assert!(bench.join_as(3, "pune", Role::Participant).is_ok());
}

#[test]
fn a_flood_of_knocks_keeps_nobody_else_out() {
    let (mut bench, ..) = Bench::hosted();
    (0..400).for_each(|_| _ = bench.join_as(3, "pune", Role::Lobby));
    assert!(bench.join_as(4, "quito", Role::Participant).is_ok());
}

#[test]
fn neither_an_outage_nor_the_goodbye_of_the_first_one_back_lifts_a_mute() {
    let (mut bench, oslo, lima) = Bench::hosted();
    bench.act(&oslo, HostAction::Mute(lima.id));
    bench.join_as(3, "pune", Role::Lobby).err().unwrap();
    bench.wait(Span::secs(20));
    assert!(bench.room().participants.is_empty());
    for _ in 0..2 {
        let lima = bench.join_as(2, "lima", Role::Participant).unwrap();
        assert_eq!(bench.meeting(&lima).muted, [lima.id]);
        bench.say(lima.connection, NodeMessage::Bye);
    }
}

#[test]
fn a_meeting_outlasts_a_restart_if_a_member_comes_back_and_not_otherwise() {
    let (mut bench, oslo, lima) = Bench::hosted();
    let pune = bench.join_as(3, "pune", Role::Participant).unwrap();
    [&pune, &lima].into_iter().for_each(|guest| bench.send(guest, NodeMessage::Hand(true)));
    [HostAction::Lock, HostAction::Mute(lima.id), HostAction::Promote(pune.id)]
        .into_iter()
        .for_each(|action| bench.act(&oslo, action));
    let before = bench.coordinator.meeting(&name("main")).unwrap();
    assert_eq!(
        (&before.hands[..], &before.muted[..], before.hosts.len()),
        (&[pune.id, lima.id][..], &[lima.id][..], 2)
    );

    let (mut revived, mut abandoned) = (bench.restarted(), bench.restarted());
    assert!(revived.join_as(4, "quito", Role::Participant).is_err());
    [&mut revived, &mut abandoned].into_iter().for_each(|bench| bench.wait(Span::secs(600)));
    for (number, who, guest) in [(2, "lima", lima), (1, "oslo", oslo), (3, "pune", pune)] {
        revived.knock(number, Hello { former: Some(guest.id), ..hello(who, guest.welcome.pass) }).unwrap();
    }
    assert_eq!(revived.coordinator.meeting(&name("main")), Some(before));
    assert!(abandoned.join_as(4, "quito", Role::Participant).is_ok());
}

#[test]
fn muting_everybody_spares_hosts_and_binds_newcomers() {
    let (mut bench, oslo, lima) = Bench::hosted();
    bench.act(&oslo, HostAction::MuteAll);
    let pune = bench.join(3, "pune");
    assert_eq!(BTreeSet::from_iter(bench.meeting(&oslo).muted), [lima.id, pune.id].into());
    bench.act(&oslo, HostAction::Unmute(pune.id));
    assert_eq!(bench.meeting(&lima).muted, [lima.id]);
}

#[test]
fn a_host_can_undo_a_hosts_removal_and_not_an_operators() {
    let (mut bench, oslo, lima) = Bench::hosted();
    let pune = bench.join_as(3, "pune", Role::Participant).unwrap();
    bench.act(&oslo, HostAction::Remove(lima.id));
    bench.coordinator.remove(bench.now, &name("main"), pune.id, Refusal::Removed);
    bench.act(&oslo, HostAction::Lock);
    assert!(
        bench.is_dismissed(lima.connection, Dismissal::Removed)
            && bench.join_as(2, "lima", Role::Participant).is_err()
    );
    for number in [2, 3] {
        bench.act(&oslo, HostAction::Restore(Ban::of_key(&name("main"), key(number)).ticket()));
    }
    assert!(
        bench.join_as(2, "lima", Role::Participant).is_ok()
            && bench.join_as(3, "pune", Role::Participant).is_err()
    );
}

#[test]
fn the_operator_is_told_of_each_opening_join_leave_and_closing_once() {
    let mut bench = Bench::new();
    bench.join_as(3, "pune", Role::Lobby).err().unwrap();
    let (oslo, lima) = (bench.join(1, "oslo"), bench.join(2, "lima"));
    bench.coordinator.handle_disconnected(bench.now, lima.connection);
    let lima = bench.knock(2, Hello { former: Some(lima.id), ..hello("lima", lima.welcome.pass) }).unwrap();
    bench.say(oslo.connection, NodeMessage::Bye);
    bench.coordinator.handle_disconnected(bench.now, lima.connection);
    bench.wait(Span::secs(60));
    let notices = bench.outputs().iter().filter_map(|output| match output {
        Output::Notify(Notice::Joined { name, .. }) => Some(format!("+{name}")),
        Output::Notify(Notice::Left { name, .. }) => Some(format!("-{name}")),
        Output::Notify(notice) => Some(serde_json::json!(notice)["type"].as_str()?.into()),
        _ => None,
    });
    assert_eq!(Vec::from_iter(notices), ["room.opened", "+oslo", "+lima", "-oslo", "-lima", "room.closed"]);
}
