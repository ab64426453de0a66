//! The screen in a real terminal, and the summary at the end of a call.

use crate::harness::{Coordinator, Participant, Tmux};

#[test]
fn the_screen_follows_a_call_obeys_its_keys_and_gives_the_terminal_back() {
    let mut coordinator = Coordinator::start();
    let Some(oslo) = Tmux::join(&coordinator.invite.to_string(), "") else { return };
    let lima = Participant::join(&coordinator.invite, "lima");
    oslo.shows("○ lima");
    lima.talk(true);
    oslo.shows("● lima");

    oslo.run(&["send-keys", "m", "Right"]);
    oslo.shows("MUTED");
    oslo.shows("140%");
    coordinator.process.kill();
    assert!(oslo.shows("coordinator lost").contains("140%"));

    oslo.run(&["send-keys", "q"]);
    let after = oslo.shows("restored");
    assert!(after.starts_with("How they sounded") && after.contains("status 0"), "{after}");
}

#[test]
fn a_failure_is_told_after_the_terminal_is_given_back() {
    let coordinator = Coordinator::start();
    let _namesake = Participant::join(&coordinator.invite, "oslo");
    let Some(oslo) = Tmux::join(&coordinator.invite.to_string(), "") else { return };
    let after = oslo.shows("restored");
    assert!(
        after.starts_with("turnwise: the name \"oslo\" is taken") && after.contains("status 1"),
        "{after}"
    );
}

#[test]
fn closing_the_terminal_says_goodbye() {
    let coordinator = Coordinator::start();
    let Some(oslo) = Tmux::join(&coordinator.invite.to_string(), "") else { return };
    oslo.shows("quit");
    coordinator.process.logged("joined");
    drop(oslo);
    coordinator.process.logged("left room=");
}

#[test]
fn plain_logs_are_to_be_had_in_a_terminal_too() {
    let coordinator = Coordinator::start();
    let Some(oslo) = Tmux::join(&coordinator.invite.to_string(), "--plain") else { return };
    assert!(!oslo.shows("INFO in the room").contains("quit"));
}

#[test]
fn the_summary_names_a_speaker_who_left_earlier() {
    let coordinator = Coordinator::start();
    let [mut oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&coordinator.invite, name));
    lima.is_heard_by(&[&oslo]);
    lima.process.signal("TERM");
    oslo.process.logged("left name=\"lima\"");
    oslo.process.signal("TERM");
    assert!(oslo.process.wait().success());
    let mos: f64 = oslo.process.logged("  lima  ")[..3].parse().unwrap();
    assert!((1.0..=4.5).contains(&mos));
    oslo.process.logged("Worst link: lima, ");
}
