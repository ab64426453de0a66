//! How long a pass lets its holder in.

use super::*;

const MINUTE: Span = Span::secs(60);

/// An invite that ends a minute after the start.
fn short_invite(role: Role) -> Token {
    secret().token_for(role, &name("main"), Some(WALL + MINUTE), 1)
}

impl Bench {
    /// Oslo, of the team, and Lima, whose invite has just ended.
    fn with_a_visitor(role: Role) -> (Self, Guest, Guest) {
        let mut bench = Self::new();
        let (oslo, lima) =
            (bench.join(1, "oslo"), bench.knock(2, hello("lima", short_invite(role))).unwrap());
        bench.meet(&[&oslo, &lima], MINUTE);
        (bench, oslo, lima)
    }

    /// Lets time pass while these members report.
    fn meet(&mut self, members: &[&Guest], length: Span) {
        for _ in 0..length.as_secs() as u32 / 5 {
            members.iter().for_each(|member| self.report(member, Report::default()));
            self.wait(Span::secs(5));
        }
        self.forget();
    }

    /// Lima comes again with the invite and the pass, and perhaps says that it is still in the call.
    fn come_back(&mut self, lima: &Guest, former: Option<NodeId>) -> Result<Guest, Refusal> {
        let pass = Some(lima.welcome.pass.clone());
        self.knock(2, Hello { pass, former, ..hello("lima", short_invite(Role::Participant)) })
    }
}

#[test]
fn after_its_invite_a_pass_returns_only_its_own_key_to_the_meeting() {
    let (mut bench, _oslo, lima) = Bench::with_a_visitor(Role::Participant);
    assert_eq!(bench.knock(3, hello("pune", short_invite(Role::Participant))).err(), Some(Refusal::Expired));
    assert_eq!(bench.knock(3, hello("pune", lima.welcome.pass.clone())).err(), Some(Refusal::Invalid));
    bench.say(lima.connection, NodeMessage::Bye);
    assert!(bench.come_back(&lima, None).is_ok());
}

#[test]
fn an_ended_pass_opens_no_later_meeting_and_no_empty_room_whatever_its_holder_claims() {
    for role in [Role::Participant, Role::Host] {
        let (mut bench, oslo, lima) = Bench::with_a_visitor(role);
        // Coming back does not renew it.
        let lima = bench.come_back(&lima, None).unwrap();
        [&lima, &oslo].into_iter().for_each(|member| bench.say(member.connection, NodeMessage::Bye));
        for _ in ["empty", "the next meeting"] {
            for former in [None, Some(lima.id)] {
                assert_eq!(bench.come_back(&lima, former).err(), Some(Refusal::Expired));
                assert_eq!(bench.restarted().come_back(&lima, former).err(), Some(Refusal::Expired));
            }
            bench.join(1, "oslo");
        }
    }
}

#[test]
fn an_ended_pass_outlasts_a_restart_and_a_long_outage_but_not_a_meeting_that_was_abandoned() {
    let (bench, _, lima) = Bench::with_a_visitor(Role::Participant);
    assert!(bench.restarted().come_back(&lima, None).is_ok());
    let [mut revived, mut abandoned] = [(); 2].map(|()| bench.restarted());
    [&mut revived, &mut abandoned].into_iter().for_each(|bench| bench.wait(MINUTE * 180));
    assert!(revived.come_back(&lima, Some(lima.id)).is_ok());
    assert_eq!(abandoned.come_back(&lima, None).err(), Some(Refusal::Expired));
    // A refusal begins no new meeting.
    assert!(abandoned.come_back(&lima, Some(lima.id)).is_ok());
}

#[test]
fn a_meeting_that_never_ends_waits_an_hour_for_a_visitor() {
    let (mut bench, oslo, mut lima) = Bench::with_a_visitor(Role::Participant);
    bench.meet(&[&oslo, &lima], MINUTE * 120);
    bench.say(lima.connection, NodeMessage::Bye);
    bench.meet(&[&oslo], MINUTE * 59);
    lima = bench.come_back(&lima, None).unwrap();
    bench.say(lima.connection, NodeMessage::Bye);
    bench.meet(&[&oslo], MINUTE * 61);
    assert_eq!(bench.come_back(&lima, None).err(), Some(Refusal::Expired));
    bench.meet(&[&oslo], MINUTE * 60 * 23);
    assert_eq!(bench.come_back(&lima, Some(lima.id)).err(), Some(Refusal::Expired));
}

#[test]
fn a_meeting_waits_half_a_minute_for_guests_who_were_cut_off_on_whichever_coordinator() {
    let (mut bench, oslo, mut lima) = Bench::with_a_visitor(Role::Participant);
    [&lima, &oslo].into_iter().for_each(|guest| bench.say(guest.connection, NodeMessage::StepOut));
    bench.wait(Span::secs(29));
    bench.join(1, "oslo");
    lima = bench.come_back(&lima, None).unwrap();

    bench.wait(MINUTE);
    for mut next in [bench.restarted(), bench] {
        next.join(1, "oslo");
        assert_eq!(next.come_back(&lima, Some(lima.id)).err(), Some(Refusal::Expired));
    }
}

#[test]
fn a_stored_meeting_is_good_after_days_of_going_on_and_not_after_days_of_standing_still() {
    let (mut bench, oslo, lima) = Bench::with_a_visitor(Role::Participant);
    bench.meet(&[&oslo, &lima], MINUTE * 60 * 30);
    assert!(bench.restarted().come_back(&lima, None).is_ok());
    bench.now += MINUTE * 60 * 25;
    assert_eq!(bench.restarted().come_back(&lima, Some(lima.id)).err(), Some(Refusal::Expired));
}

#[test]
fn a_seat_as_a_relay_makes_nobody_an_attendee_and_ends_with_its_invite() {
    let mut bench = Bench::new();
    let mut as_relay = hello("lima", short_invite(Role::Participant));
    as_relay.profile.relay = true;
    let (oslo, lima) = (bench.join(1, "oslo"), bench.knock(2, as_relay).unwrap());
    bench.meet(&[&oslo, &lima], MINUTE);
    assert_eq!(bench.room().relays.len(), 1);
    assert_eq!(bench.come_back(&lima, None).err(), Some(Refusal::Expired));
    bench.meet(&[&oslo, &lima], Span::secs(15));
    assert_eq!(bench.room().relays, []);
}

#[test]
fn a_stored_pass_lasts_until_its_own_end_and_then_its_invite_decides() {
    // That of key 1, good for a year from the start. It does not say when its invite ends.
    let stored = "010101010101010101010101010101010101010101010101010101010101010101c0200e838846ec3e1ddec1603369af\
                  e0046d61696e01fd00c058698b030d0083b6c11d14a488fe38f05fe7b53811a9766ffd52bba8f0a04dd72df1ed63dad3";
    let (mut bench, mut pass) =
        (Bench::new(), Token(data_encoding::HEXLOWER.decode(stored.as_bytes()).unwrap()));
    let mut visit = |after: Span, token: Token| {
        bench.wait(after);
        let oslo = bench.knock(1, Hello { pass: Some(pass.clone()), ..hello("oslo", token) })?;
        bench.say(oslo.connection, NodeMessage::Bye);
        pass = oslo.welcome.pass;
        Ok(())
    };
    let (day, short) = (MINUTE * 60 * 24, || short_invite(Role::Participant));
    assert_eq!(visit(Span::ZERO, short()), Ok(()));
    assert_eq!(visit(day * 364, short()), Ok(()));
    assert_eq!(visit(day, short()), Err(Refusal::Expired));
    assert_eq!(visit(Span::ZERO, invite("main")), Ok(()));
}
