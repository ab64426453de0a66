//! Guests in real Chromium and Firefox, on real sound cards. Each talker beeps at a pitch of their own.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::harness::Brand::{Chromium, Firefox};
use crate::harness::*;

const PITCHES: [f32; 5] = [400.0, 650.0, 1050.0, 1700.0, 2350.0];
const HOSTILE: &str = "<img src=x onerror=document.title=1>";

fn join_node(mut binary: Command, link: &str, name: &str) -> Participant {
    Participant::start(name, binary.args(["join", link, "--name", name]))
}

/// Each in turn is heard by the other.
#[track_caller]
fn hear_each_other(guest: &Guest, node: &Participant) {
    node.beep(PITCHES[0]);
    guest.ear.hears_only(&PITCHES[..1], &PITCHES);
    node.talk(false);
    let _beeping = guest.card.beep(PITCHES[1]);
    node.ear.hears_only(&PITCHES[1..2], &PITCHES);
    guest.ear.hears_only(&[], &PITCHES);
}

#[test]
fn two_browsers_and_three_nodes_hear_each_other_and_three_talkers_at_once() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let link = coordinator.link(&[]);
    let nodes = ["Lagos", "Lima", HOSTILE].map(|name| join_node(turnwise(), &link, name));
    let guests = [(Chromium, "Ada"), (Firefox, "Finn")].map(|(brand, name)| Guest::join(brand, &link, name));
    guests[0].browser.shows("#people .name", &["Ada", HOSTILE, "Finn", "Lagos", "Lima"]);
    for (talker, listener) in [(0, 1), (1, 0)] {
        hear_each_other(&guests[talker], &nodes[0]);
        let _beeping = guests[talker].card.beep(PITCHES[3]);
        guests[listener].ear.hears_only(&PITCHES[3..4], &PITCHES);
    }

    nodes.iter().zip(PITCHES).for_each(|(node, pitch)| node.beep(pitch));
    guests.iter().for_each(|guest| guest.ear.hears_only(&PITCHES[..3], &PITCHES));
    guests[0].browser.shows("#people .speaking .name", &[HOSTILE, "Lagos", "Lima"]);
    guests[0].browser.pictures("guest-call");
    guests[0]
        .browser
        .run("const lima = document.querySelector('[title=Lima] input'); lima.value = 0; lima.oninput()");
    guests[0].ear.hears_only(&[PITCHES[0], PITCHES[2]], &PITCHES);

    nodes[..2].iter().for_each(|node| node.talk(false));
    let _beeping = [guests[0].card.beep(PITCHES[3]), guests[1].card.beep(PITCHES[4])];
    nodes[0].ear.hears_only(&PITCHES[2..], &PITCHES);
    assert_eq!(guests[0].browser.run("return [document.title, document.images.length]"), json!(["main", 0]));
    assert_eq!(guests[0].browser.errors(), "");
    assert!(!coordinator.process.log().contains(&link[link.len() - 40..]), "the token is in the log");
}

#[test]
fn both_browsers_get_through_where_udp_is_blocked() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    shell(
        "nft 'add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in meta l4proto udp drop'",
    );
    let node = join_node(turnwise(), &coordinator.link(&[]), "Lagos");
    for brand in [Chromium, Firefox] {
        hear_each_other(&Guest::join(brand, &coordinator.link(&[]), &format!("{brand:?}")), &node);
    }
}

#[test]
fn a_guest_comes_back_after_an_outage_a_restart_and_a_reload_but_not_after_a_removal() {
    let Some(mut coordinator) = coordinator_for_guests() else { return };
    let link = coordinator.link(&[]);
    let (node, guest) = (join_node(turnwise(), &link, "Lagos"), Guest::join(Chromium, &link, "Ada"));
    shell(
        "nft 'add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in ip daddr 203.0.113.1 drop'",
    );
    wait_for("a notice", || guest.browser.texts("#trouble")[0].contains("Reconnecting").then_some(()));
    shell("nft flush ruleset");
    hear_each_other(&guest, &node);
    coordinator.restart();
    hear_each_other(&guest, &node);
    guest.browser.shows("#trouble", &[""]);

    let room = || coordinator.api("GET /api/rooms/main", "").json()["participants"].take();
    guest.knock(&link, "Ada L", "#join");
    hear_each_other(&guest, &node);
    assert_eq!(
        [&room()[0]["name"], &room()[1]["name"], &room()[2]],
        [&json!("Ada L"), &json!("Lagos"), &json!(null)]
    );

    node.beep(PITCHES[0]);
    guest.ear.hears_only(&PITCHES[..1], &PITCHES);
    coordinator.api(&format!("DELETE /api/rooms/main/nodes/{}", room()[0]["id"]), "");
    guest.browser.shows("#ending", &["You have been removed from the call"]);
    guest.ear.hears_only(&[], &PITCHES);
    guest.browser.click("#again");
    guest.browser.shows("#after:not([hidden]) #ending", &["You have been removed from the call"]);
}

#[test]
fn the_page_says_what_to_do_at_each_failure_and_its_controls_work() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let (link, expired) = (coordinator.link(&[]), coordinator.link(&["--expires=1ms"]));
    let (node, guest) = (join_node(turnwise(), &link, "Lagos"), Guest::start(Chromium));
    let (browser, _beeping) = (&guest.browser, guest.card.beep(PITCHES[1]));
    for (link, ending) in
        [(&*expired, "This link has expired"), (&link[..link.len() - 9], "This link is incomplete")]
    {
        browser.open("about:blank");
        browser.open(link);
        browser.shows("#ending", &[ending]);
    }
    browser.pictures("guest-ending");
    guest.knock(&link, "Lagos", "#join");
    wait_for("advice", || browser.texts("#problem")[0].contains("has that name").then_some(()));
    wait_for("the meter", || (browser.run("return level.value").as_f64() > Some(0.3)).then_some(()));
    browser.pictures("guest-before");

    guest.knock(&link, "Ada", "#listen");
    browser.shows("#people .me .tag", &["You", "Muted"]);
    browser.press("m");
    node.ear.hears_only(&PITCHES[1..2], &PITCHES);
    browser.click("#mute");
    node.ear.hears_only(&[], &PITCHES);
    let space = |way| {
        browser.run(&format!("push.dispatchEvent(new KeyboardEvent('{way}', {{ key: ' ', bubbles: true }}))"))
    };
    space("keydown");
    node.ear.hears_only(&PITCHES[1..2], &PITCHES);
    space("keyup");
    node.ear.hears_only(&[], &PITCHES);
    browser.click("#leave");
    node.process.logged("left name=\"Ada\"");

    // A browser that refuses the microphone, and cannot hand frames to a page.
    let source =
        "navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException('', 'NotAllowedError'));
        delete window.RTCRtpScriptTransform";
    browser.devtools("Page.addScriptToEvaluateOnNewDocument", json!({ "source": source }));
    guest.knock(&link, "Ada", "#join");
    wait_for("advice", || browser.texts("#problem")[0].contains("microphone is blocked").then_some(()));
    browser.click("#listen");
    node.beep(PITCHES[0]);
    guest.ear.hears_only(&PITCHES[..1], &PITCHES);

    let fuzz = "return import('./red.js').then(({ packRed, unpackRed }) => Array.from({ length: 50000 }, (_, n) =>
        crypto.getRandomValues(new Uint8Array(n % 40)).map((byte, at) => (at % 4 > 1 ? byte % 3 : byte))
    ).filter((bytes) => unpackRed(bytes).length).map((bytes) => `${packRed(unpackRed(bytes))}` === `${bytes}`))
    .then((same) => [same.length > 10000, same.every(Boolean)])";
    assert_eq!(browser.run(fuzz), json!([true, true]));
}

#[test]
fn a_first_release_node_and_a_guest_hear_each_other() {
    let Some((old, coordinator)) =
        super::released::released().and_then(|old| Some((old, coordinator_for_guests()?)))
    else {
        return;
    };
    let link = coordinator.link(&[]);
    hear_each_other(&Guest::join(Chromium, &link, "Ada"), &join_node(old(), &link, "Lagos"));
}

#[test]
fn the_demo_lets_a_visitor_hear_a_city_repeat_them() {
    let Some(_) = coordinator_for_guests() else { return };
    let mut demo = Process::spawn("demo", turnwise().args(["demo", "--join"]).stdout(Stdio::piped()));
    let link = std::io::BufRead::lines(std::io::BufReader::new(demo.child.stdout.take().unwrap())).next();
    let guest = Guest::join(Firefox, &link.unwrap().unwrap(), "Finn");
    let beeping = guest.card.beep(PITCHES[2]);
    guest.browser.shows("#people .speaking .name", &["Finn"]);
    // Long enough to outlast any line that a city has begun.
    std::thread::sleep(std::time::Duration::from_secs(6));
    drop(beeping);
    demo.logged("repeats what it heard from you");
    guest.ear.hears_only(&PITCHES[2..3], &PITCHES);
}
