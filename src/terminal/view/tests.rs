use node::{Advice, Snapshot};
use node::{Heard, PeerStatus};
use proto::NodeId;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::{Event, KeyCode};
use tracing::Level;

use super::*;
use crate::terminal::example_peer as peer;

fn meeting() -> Snapshot {
    let heard = |mos, delay| Some(Heard { mos, delay: proto::Span::ms(delay), ..Heard::default() });
    let mut peers = vec![
        PeerStatus { speaking: true, heard: heard(4.21, 131), ..peer(1, "lima", (92, 4, 0.2)) },
        peer(2, "frankfurt", (12, 1, 0.0)),
        PeerStatus {
            via: Some(NodeId::new(2)),
            heard: heard(3.8, 176),
            volume: 1.4,
            ..peer(3, "pune", (118, 9, 0.0))
        },
        PeerStatus { heard: heard(2.9, 290), ..peer(4, "nairobi", (104, 31, 7.5)) },
        PeerStatus { via: None, link: None, ..peer(5, "perth", (0, 0, 0.0)) },
    ];
    peers[1].profile.relay = true;
    peers[2].profile.recording = true;
    Snapshot {
        room: "standup".parse().ok(),
        coordinated: true,
        level_db: -30.0,
        peers,
        ..Snapshot::default()
    }
}

/// The screen after these keys.
fn screen(status: Snapshot, keys: &str, (width, height): (u16, u16)) -> String {
    let (mut status, mut controls) = (status, Controls::default());
    for key in keys.chars() {
        controls.handle(std::time::Instant::now(), &Event::Key(KeyCode::Char(key).into()), &mut status);
    }
    let me = Profile { name: "oslo".parse().unwrap(), relay: false, recording: false };
    let message = "going on without a microphone until one appears: another program holds it; close that one";
    let entry = Entry {
        at: Duration::from_secs(3),
        level: Level::WARN,
        message: message.into(),
        details: "  card=2".into(),
    };
    status.advice = (controls.microphone == Microphone::Muted).then_some(Advice::Muted);
    let view = View {
        me: &me,
        status: &status,
        controls: &controls,
        log: &[entry.into()],
        elapsed: Duration::from_secs(754),
    };
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| frame.render_widget(view, frame.area())).unwrap();
    let rows = terminal.backend().buffer().content.chunks(width.max(1).into());
    rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n")
        .collect()
}

#[track_caller]
fn assert_shows(screen: &str, texts: &[&str]) {
    texts.iter().for_each(|text| assert!(screen.contains(text), "no {text:?} in\n{screen}"));
}

#[test]
fn a_meeting_fits_eighty_columns_with_its_relay_as_a_route_and_not_a_person() {
    let screen = screen(meeting(), "", (80, 16));
    assert!(screen == include_str!("meeting.txt"), "\n{screen}");
}

#[test]
fn advice_takes_the_place_of_the_verdict_on_the_links() {
    assert_shows(&screen(meeting(), "m", (80, 16)), &["▲ You are talking while muted"]);
}

#[test]
fn a_tiny_window_keeps_what_matters_most() {
    assert_shows(&screen(meeting(), "m", (30, 8)), &["● lima", "4.2 good", "MUTED", "REC", "q quit"]);
    assert_shows(&screen(meeting(), "d", (12, 1)), &["DEAFENED"]);
}

#[test]
fn every_size_of_window_can_be_drawn_and_shows_the_state_of_the_microphone() {
    for width in [0, 1, 2, 10, 23, 24, 43, 44, 79, 400] {
        for height in (0..14).chain([120]) {
            let screen = screen(meeting(), "", (width, height));
            assert_eq!(screen.contains("MIC ON"), width >= 10 && height > 0, "{width}x{height}\n{screen}");
            assert!(screen.lines().all(|line| line.trim().chars().count() <= WIDEST.into()));
        }
    }
}

#[test]
fn a_full_room_scrolls_to_the_chosen_person() {
    let peers = (1..100).map(|id| peer(id, &format!("site-{id}"), (30, 2, 0.0))).collect();
    let screen = screen(Snapshot { peers, ..meeting() }, &"j".repeat(70), (80, 24));
    assert_shows(&screen, &["100 people", "› ○ site-71", "All links are good"]);
}

#[test]
fn a_long_name_cannot_hide_that_its_owner_records() {
    let mut status = meeting();
    status.peers[2].profile.name = "東京".repeat(10).parse().unwrap();
    assert_shows(&screen(status, "", (80, 24)), &["… REC"]);
}

#[test]
fn a_lost_coordinator_is_shown_but_not_before_the_first_welcome() {
    assert_shows(&screen(Snapshot { coordinated: false, ..meeting() }, "", (80, 24)), &["coordinator lost"]);
    let joining = screen(Snapshot::default(), "", (80, 24));
    assert_shows(&joining, &["joining…", "Only you so far", "quiet"]);
    assert!(!joining.contains("coordinator"));
}

#[test]
fn your_own_bad_link_is_marked_on_you_and_on_nobody_else() {
    let peers = vec![peer(1, "lima", (90, 4, 6.0)), peer(2, "pune", (90, 4, 8.0))];
    let screen = screen(Snapshot { peers, ..meeting() }, "", (80, 24));
    assert_shows(&screen, &["oslo (you) ▲", "▲ Your link is the bad one: 6.0% loss"]);
    assert_eq!(screen.matches('▲').count(), 2);
}

#[test]
fn a_host_sees_the_hands_in_order_and_every_key_of_the_menu_in_eighty_columns() {
    let mut status = meeting();
    let applicant = proto::meeting::Applicant::new(proto::meeting::Ticket(1), "quito");
    (status.id, status.meeting.hosts) = (Some(NodeId::new(9)), vec![NodeId::new(9)]);
    (status.meeting.hands, status.meeting.waiting) =
        ([4, 9].map(NodeId::new).into(), vec![applicant.clone()]);
    status.meeting.removed.push(applicant);
    assert_shows(
        &screen(status.clone(), "", (80, 24)),
        &["hands: nairobi, you", "quito is waiting", "o host", "volume"],
    );
    assert_shows(&screen(status.clone(), "o", (80, 24)), &["m mute", "u undo removal", "l lock", "e end"]);
    assert_shows(&screen(status, "or", (80, 24)), &["Remove lima"]);
}
