//! Calls through sound devices.

use std::time::Instant;

use crate::harness::{Card, Coordinator, Participant, Process, failure, node, turnwise};

/// Joins with these devices and flags.
fn join(coordinator: &Coordinator, name: &str, devices: &[(&str, &str, &Card)], flags: &[&str]) -> Process {
    let mut command = node(&coordinator.invite, name);
    Card::install(&mut command, devices);
    Process::spawn(name, command.args(flags))
}

#[test]
fn speech_into_one_microphone_comes_out_of_another_loudspeaker_whatever_their_rates() {
    let Some(here) = Card::first() else { return };
    let (there, coordinator) = (Card::new(), Coordinator::start());
    let oslo = join(&coordinator, "oslo", &[("default", "Laptop", &here)], &["--device-rate", "44100"]);
    let lima = join(&coordinator, "lima", &[("default", "Laptop", &there)], &["--device-rate", "16000"]);
    assert!(oslo.logged("opened the microphone").contains("44100 Hz"));
    assert!(lima.logged("opened the loudspeaker").contains("16000 Hz"));
    let _talking = here.talk();
    there.plays_speech();
}

#[test]
fn an_unplugged_headset_is_replaced_by_the_default_until_it_comes_back_at_another_rate() {
    let Some(laptop) = Card::first() else { return };
    let (mut headset, coordinator) = (Card::new(), Coordinator::start());
    let devices = [("default", "Laptop", &laptop), ("usb", "USB Headset", &headset)];
    let oslo = join(&coordinator, "oslo", &devices, &["--input", "headset", "--output", "headset"]);
    let lima = Participant::join(&coordinator.invite, "lima");
    let works = |card: &Card| {
        lima.talk(true);
        card.plays_speech();
        lima.talk(false);
        let (start, _talking) = (Instant::now(), card.talk());
        lima.hears_speech(start);
    };
    works(&headset);

    headset.unplug();
    for end in ["microphone", "loudspeaker"] {
        oslo.logged(&format!("lost the {end}"));
        oslo.logged(&format!("using the default {end} until the chosen one is back"));
    }
    works(&laptop);

    headset.plug_in(16_000);
    oslo.logged_times("opened the microphone device=\"USB Headset\"", 2);
    oslo.logged_times("opened the loudspeaker device=\"USB Headset\"", 2);
    works(&headset);
    assert!(!oslo.log().contains("ALSA lib"));
}

#[test]
fn a_desktops_sound_server_is_spoken_to_without_alsas_plugin_and_found_again_after_its_restart() {
    let Some(mut desktop) = Card::first() else { return };
    let coordinator = Coordinator::start();
    let mut command = node(&coordinator.invite, "oslo");
    desktop.install_as_desktop(&mut command);
    let (oslo, lima) = (Process::spawn("oslo", &mut command), Participant::join(&coordinator.invite, "lima"));
    for starts in 1..=2 {
        oslo.logged_times("opened the microphone", starts);
        oslo.logged_times("opened the loudspeaker", starts);
        let clients = desktop.clients();
        assert!(clients.contains(r#"name = "turnwise""#) && !clients.contains("ALSA plug-in"), "{clients}");
        lima.talk(true);
        desktop.plays_speech();
        lima.talk(false);
        let (start, talking) = (Instant::now(), desktop.talk());
        lima.hears_speech(start);
        drop(talking);
        desktop.unplug();
        desktop.plug_in(44_100);
    }
}

#[test]
fn a_loudspeaker_that_stalls_without_a_word_is_replaced() {
    let Some(laptop) = Card::first() else { return };
    let (headset, coordinator) = (Card::new(), Coordinator::start());
    let devices = [("default", "Laptop", &laptop), ("usb", "USB Headset", &headset)];
    let oslo = join(&coordinator, "oslo", &devices, &["--input", "none", "--output", "usb"]);
    let lima = Participant::join(&coordinator.invite, "lima");
    lima.talk(true);
    headset.plays_speech();
    headset.stall();
    oslo.logged("lost the loudspeaker: it has stalled");
    laptop.plays_speech();
}

#[test]
fn with_no_microphone_you_can_listen_and_speak_once_there_is_one() {
    let Some(speakers) = Card::first() else { return };
    let (mut laptop, coordinator) = (Card::new(), Coordinator::start());
    laptop.unplug();
    let devices = [("default", "Laptop", &laptop), ("hdmi", "Monitor", &speakers)];
    let oslo = join(&coordinator, "oslo", &devices, &["--output", "monitor"]);
    let lima = Participant::join(&coordinator.invite, "lima");
    oslo.logged("going on without a microphone");
    lima.talk(true);
    speakers.plays_speech();
    lima.talk(false);

    laptop.plug_in(44_100);
    let (start, _talking) = (Instant::now(), laptop.talk());
    lima.hears_speech(start);
    assert_eq!(oslo.log().matches("going on without").count(), 1);
}

#[test]
fn devices_are_listed_and_a_name_that_picks_none_or_several_is_refused_with_the_candidates() {
    let Some(card) = Card::first() else { return };
    let devices = [("default", "Laptop", &card), ("one", "USB Headset", &card), ("two", "USB Camera", &card)];
    let mut list = turnwise();
    Card::install(&mut list, &devices);
    let output = list.arg("devices").output().unwrap();
    let list = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
    for text in ["* Default", "USB Headset", "USB Camera"] {
        let lines = list.lines().filter(|line| line.contains(text) && line.contains("48000 Hz stereo"));
        assert_eq!(lines.count(), 2, "{list}");
    }

    let coordinator = Coordinator::start();
    let refusal = |name| {
        let mut command = node(&coordinator.invite, "oslo");
        Card::install(&mut command, &devices);
        failure(command.args(["--input", name]))
    };
    assert!(
        refusal("usb").contains(r#"fits more than one microphone; choose from "USB Headset", "USB Camera""#)
    );
    assert!(refusal("bluetooth").contains(r#"choose from "Laptop", "USB Headset", "USB Camera""#));
}

#[test]
fn one_channel_of_a_microphone_can_be_chosen_and_two_of_opposite_sign_do_not_cancel() {
    let Some(card) = Card::first() else { return };
    let (coordinator, devices) = (Coordinator::start(), [("default", "Laptop", &card)]);
    let lima = Participant::join(&coordinator.invite, "lima");
    let mut oslo = join(&coordinator, "oslo", &devices, &["--input-channel", "2"]);
    let talking = card.talk_on([1.0, 0.0]);
    oslo.logged("your microphone is silent");
    drop(talking);
    let (start, talking) = (Instant::now(), card.talk_on([0.0, 1.0]));
    lima.hears_speech(start);
    drop(talking);
    oslo.child.kill().unwrap();

    let pune = Participant::join(&coordinator.invite, "pune");
    let _quito = join(&coordinator, "quito", &devices, &["--output", "none"]);
    let (start, _talking) = (Instant::now(), card.talk_on([1.0, -1.0]));
    pune.hears_speech(start);

    let mut command = node(&coordinator.invite, "rome");
    Card::install(&mut command, &devices);
    assert!(
        failure(command.args(["--input-channel", "99"])).contains("has no channel 99; choose from 1 to 32")
    );
}

#[test]
fn a_sound_check_is_heard_from_the_loudspeaker_and_ends_with_a_verdict() {
    let Some(card) = Card::first() else { return };
    let check = || {
        let mut command = turnwise();
        Card::install(&mut command, &[("default", "Laptop", &card)]);
        String::from_utf8(command.args(["devices", "--test"]).output().unwrap().stdout).unwrap()
    };
    assert_eq!(check(), "▲ Your microphone is silent; check its switch, or choose another.\n");
    // A line that came again during its own playback would be a perfect echo.
    let _talking = card.talk_at_length();
    let verdict = std::thread::scope(|scope| {
        let check = scope.spawn(check);
        card.plays_speech();
        check.join().unwrap()
    });
    assert!(verdict.starts_with("Voice: -2") && verdict.contains("✓ You sound fine."), "{verdict}");
}
