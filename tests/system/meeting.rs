//! Meetings among a terminal and real browsers.

use node::runtime::{Call, CallConfig, SharedSocket};
use node::{Delivery, Request, Settings};
use serde_json::json;

use crate::harness::Brand::{Chromium, Firefox};
use crate::harness::*;

const PITCH: [f32; 1] = [650.0];
const HOSTILE: &str = "<b>I can't hear you</b>";
/// The Enter key, in WebDriver.
const ENTER: char = '\u{e007}';

fn write(guest: &Guest, text: &str) {
    guest.browser.click("#open-chat");
    guest.browser.press(&format!("{text}{ENTER}"));
    guest.browser.click("#close-chat");
}

/// Presses one of a host's buttons beside a person.
fn rule(host: &Guest, name: &str, action: &str) {
    host.browser.run(&format!("document.querySelector('[title={name}] details').open = true"));
    let button = format!("[title={name}] [data-action={action}]");
    wait_for(&button, || host.browser.texts(&button).pop());
    host.browser.click(&button);
}

#[test]
fn knock_admit_chat_raise_a_hand_mute_remove_lock_and_end() {
    let Some(mut coordinator) = coordinator_for_guests() else { return };
    let record = tempfile::tempdir().unwrap();
    let flags = format!("--listen '[::]:0' --record {}", record.path().display());
    let Some(oslo) = Tmux::join(&coordinator.link(&["--host"]), &flags) else { return };
    let keys = |keys: &str| keys.split(' ').for_each(|key| _ = oslo.run(&["send-keys", key]));
    let (ada, finn, lobby) = (
        Guest::join(Chromium, &coordinator.link(&[]), "Ada"),
        Guest::start(Firefox),
        coordinator.link(&["--lobby"]),
    );
    let _beeping = finn.card.beep(PITCH[0]);

    finn.knock(&lobby, "Finn", "#join");
    finn.is_on("#waiting");
    oslo.shows("◆ Finn is waiting");
    write(&ada, "before Finn");
    oslo.shows("Ada: before Finn");
    ada.ear.hears_only(&[], &PITCH);
    assert!(
        finn.browser.texts("#people li, #messages li").is_empty()
            && ada.browser.texts("#lobby li").is_empty()
    );
    keys("y");
    finn.is_on("#during");
    ada.ear.hears_only(&PITCH, &PITCH);

    write(&finn, HOSTILE);
    oslo.shows(&format!("Finn: {HOSTILE}"));
    keys("c Welcome Enter Escape");
    ada.browser.shows("#messages p", &["before Finn", HOSTILE, "Welcome"]);
    finn.browser.shows("#messages p", &[HOSTILE, "Welcome"]);
    finn.browser.click("#hand");
    oslo.shows("hands: Finn");
    keys("h");
    ada.browser.shows("#people .name, .raised", &["Ada", "Finn", "Hand 1", "oslo", "Hand 2"]);
    oslo.picture("meeting-3-terminal");
    ada.browser.pictures("meeting-3");

    // The cursor is on whoever has the lower id.
    if !oslo.shows("›").contains("› ○ Ada") {
        keys("j");
    }
    oslo.shows("› ○ Ada");
    keys("o p y");
    ada.is_on("#open-host");
    rule(&ada, "Finn", "mute");
    finn.browser.shows("#mute:disabled", &["Unmute"]);
    ada.ear.hears_only(&[], &PITCH);
    ada.browser.click("#open-chat");
    ada.browser.pictures("meeting-3-host");
    ada.browser.click("#close-chat");

    keys("o l");
    ada.is_on("#locked");
    coordinator.restart();
    keys("c Back Enter Escape");
    finn.browser.shows("#messages p", &[HOSTILE, "Welcome", "Back"]);
    ada.browser.shows("#messages p", &["before Finn", HOSTILE, "Welcome", "Back"]);
    assert_eq!(
        coordinator.api("GET /api/rooms/main/meeting", "").json()["muted"].as_array().unwrap().len(),
        1
    );
    rule(&ada, "Finn", "unmute");
    finn.browser.shows("#mute:enabled", &["Unmute"]);
    ada.ear.hears_only(&[], &PITCH);
    finn.browser.click("#mute");
    ada.ear.hears_only(&PITCH, &PITCH);

    rule(&ada, "Finn", "remove");
    ada.browser.confirm();
    finn.browser.shows("#ending", &["You have been removed from the call"]);
    let locked_out =
        failure(turnwise().args(["join", &coordinator.link(&[]), "--input=none", "--output=none"]));
    assert!(locked_out.contains("a host has locked the room"), "{locked_out}");
    ada.browser.click("#open-host");
    ada.browser.pictures("meeting-controls");
    ada.browser.click("#removed button");
    ada.browser.shows("#removed li", &[]);
    finn.knock(&lobby, "Finn", "#join");
    finn.is_on("#during");

    keys("o e y");
    [&ada, &finn].into_iter().for_each(|guest| guest.browser.shows("#ending", &["The call has ended"]));
    let after = oslo.shows("restored");
    assert!(after.contains("A host ended the call.") && after.contains("status 0"), "{after}");
    let chat = std::fs::read_to_string(record.path().join("chat.txt")).unwrap();
    let lines = Vec::from_iter(chat.lines().map(|line| line.split_once("] ").unwrap().1));
    assert_eq!(lines, ["Ada: before Finn", &format!("Finn: {HOSTILE}"), "oslo: Welcome", "oslo: Back"]);
}

#[tokio::test(flavor = "current_thread")]
async fn both_screens_hold_forty_people() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let socket = SharedSocket::bind(([0, 0, 0, 0], 0).into()).unwrap();
    let waiting: proto::invite::Invite = coordinator.link(&["--lobby"]).parse().unwrap();
    let join = |number: usize| {
        let invite = if number < 38 { &coordinator.invite } else { &waiting };
        let mut config =
            CallConfig::new(invite.clone(), Settings::new(format!("site-{number:02}").parse().unwrap()));
        (config.socket, config.settings.delivery) = (Some(socket.clone()), Delivery::Frames);
        let call = Call::with_config(config).unwrap();
        let remote = call.remote();
        tokio::spawn(call.run());
        remote
    };
    let remotes = Vec::from_iter((0..40).map(join));
    let link = coordinator.link(&["--host"]);
    let screens = move || {
        let (ada, oslo) = (Guest::join(Chromium, &link, "Ada"), Tmux::join(&link, "--listen '[::]:0'")?);
        ada.browser.shows("#count", &["40 people"]);
        oslo.shows("40 people");
        for (number, remote) in remotes.iter().enumerate() {
            remote.request(Request::Mute(number % 3 > 0));
        }
        remotes[5].request(Request::Chat(
            "The agenda is in the usual place. Shall we start with its second point?".parse().unwrap(),
        ));
        for (place, number) in [31, 7, 19].into_iter().enumerate() {
            remotes[number].request(Request::Hand(true));
            wait_for("a hand", || (ada.browser.texts(".raised").len() > place).then_some(()));
        }
        oslo.shows("hands: site-31, site-07, site-19");
        oslo.shows("site-05: The agenda");
        assert_eq!(ada.browser.texts("#people .name")[..4], ["Ada", "site-31", "site-07", "site-19"]);
        assert_eq!(ada.browser.run("return lobby.children.length"), json!(2));
        oslo.picture("meeting-40-terminal");
        ada.browser.pictures("meeting-40");
        Some(())
    };
    tokio::task::spawn_blocking(screens).await.unwrap();
}
