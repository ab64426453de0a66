//! Guests in real Chromium and Firefox, on real sound cards. Each talker beeps at a pitch of their own.

use std::process::Stdio;

use node::Sealing;
use node::runtime::{Call, CallConfig};
use serde_json::json;

use crate::harness::Brand::{Chromium, Firefox};
use crate::harness::*;

const PITCHES: [f32; 5] = [400.0, 650.0, 1050.0, 1700.0, 2350.0];
const HOSTILE: &str = "<img src=x onerror=document.title=1>";

fn join_node(link: &str, name: &str) -> Participant {
    Participant::start(name, turnwise().args(["join", link, "--name", name]))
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
    let nodes = ["Lagos", "Lima", HOSTILE].map(|name| join_node(&link, name));
    let guests = [(Chromium, "Ada"), (Firefox, "Finn")].map(|(brand, name)| Guest::join(brand, &link, name));
    guests[0].browser.shows("#people .name", &["Ada", HOSTILE, "Finn", "Lagos", "Lima"]);
    for (talker, listener) in [(0, 1), (1, 0)] {
        hear_each_other(&guests[talker], &nodes[0]);
        let _beeping = guests[talker].card.beep(PITCHES[3]);
        guests[listener].ear.hears_only(&PITCHES[3..4], &PITCHES);
    }

    let code = guests[0].browser.texts("#code").remove(0);
    assert!(code.len() == 35 && guests[1].browser.texts("#code") == [&*code], "{code}");
    nodes[0].process.logged(&format!("encrypted end to end safety_code=\"{code}\""));
    guests.iter().for_each(|guest| guest.browser.shows("#sealed, #keyless", &["End-to-end encrypted", ""]));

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
    let node = join_node(&coordinator.link(&[]), "Lagos");
    for brand in [Chromium, Firefox] {
        hear_each_other(&Guest::join(brand, &coordinator.link(&[]), &format!("{brand:?}")), &node);
    }
}

#[test]
fn a_guest_comes_back_after_an_outage_a_restart_and_a_reload_but_not_after_a_removal() {
    let Some(mut coordinator) = coordinator_for_guests() else { return };
    let link = coordinator.link(&[]);
    let (node, guest) = (join_node(&link, "Lagos"), Guest::join(Chromium, &link, "Ada"));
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
    guest.browser.reloads_after(|browser| browser.click("#again"));
    guest.browser.shows("#after:not([hidden]) #ending", &["You have been removed from the call"]);
}

#[test]
fn the_page_says_what_to_do_at_each_failure_and_its_controls_work() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let (link, expired) = (coordinator.link(&[]), coordinator.link(&["--expires=1ms"]));
    let (node, guest) = (join_node(&link, "Lagos"), Guest::start(Chromium));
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

    // A browser that refuses the microphone.
    let source =
        "navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException('', 'NotAllowedError'))";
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
fn a_browser_that_cannot_seal_is_told_what_to_do_and_never_joins() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let no_x25519 = "window.Worker = class extends EventTarget {
        constructor() { super(); setTimeout(() => this.dispatchEvent(new MessageEvent('message', { data: { sealingKey: null } }))); }
    }";
    for source in ["delete window.RTCRtpScriptTransform", no_x25519] {
        let Guest { browser, .. } = &Guest::start(Chromium);
        browser.devtools("Page.addScriptToEvaluateOnNewDocument", json!({ "source": source }));
        browser.open(&coordinator.link(&[]));
        browser.shows("#after:not([hidden]) #ending", &["This browser is too old for the call"]);
        assert!(browser.texts("#advice")[0].contains("Update it"));
        browser.pictures("guest-cannot-seal");
    }
    assert_eq!(metric(coordinator.http(), "turnwise_joins_total"), Some(0.0));
}

#[test]
fn a_page_that_is_told_of_a_member_without_a_key_neither_sends_nor_plays_unsealed_speech() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let Guest { browser, .. } = &Guest::start(Chromium);
    browser.open(&coordinator.link(&[]));
    let script = "return import('./keyring.js').then(async ({ Keyring }) => {
        const [keyring, speech] = [await Keyring.create(), new Uint8Array(40).fill(0x78)];
        await keyring.setListeners({ id: 1, name: 'Ada' }, [{ id: 2, name: 'Finn', key: null }]);
        await new Promise((wake) => setTimeout(wake, 2000));
        const [sent, played] = [await keyring.seal(speech), await keyring.open(2, speech, 0)];
        return [keyring.privacy.keyless, sent.join().includes(speech.subarray(0, 8).join()), Boolean(played)];
    })";
    assert_eq!(browser.run(script), json!([["Finn"], false, false]));
}

#[test]
fn the_address_of_a_hosts_page_gives_no_rights_and_a_reload_keeps_them() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let (host_link, plain_link) = (coordinator.link(&["--host"]), coordinator.link(&[]));
    for brand in [Chromium, Firefox] {
        let guest = Guest::join(brand, &host_link, "Ada");
        let address = || guest.browser.run("return location.href").as_str().unwrap().to_owned();
        let copied = address();
        assert_eq!(copied, host_link.split('#').next().unwrap());
        guest.browser.reload();
        guest.browser.shows("#join:enabled", &["Join"]);
        guest.browser.click("#join");
        guest.browser.shows("#open-host:not([hidden])", &["Host controls"]);
        assert_eq!(address(), copied);

        // A link that makes no host can be passed on, and replaces the host's in the same tab.
        guest.browser.reloads_after(|browser| browser.open(&plain_link));
        guest.browser.shows("#before:not([hidden]) #join:enabled", &["Join"]);
        assert_eq!(address(), plain_link);
        guest.browser.open("about:blank");
        guest.browser.open(&copied);
        guest.browser.shows("#ending", &["This address is not an invitation"]);
    }
}

#[test]
fn a_lone_guest_whose_link_has_expired_comes_back_from_a_reload_but_not_after_leaving() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let [reloader, leaver] = [Chromium; 2].map(Guest::start);
    for (guest, room) in [(&reloader, "--room=one"), (&leaver, "--room=two")] {
        guest.knock(&coordinator.link(&[room, "--expires=15s"]), "Ada", "#join");
        guest.is_on("#during");
    }
    std::thread::sleep(std::time::Duration::from_secs(15));
    leaver.browser.click("#leave");
    coordinator.process.logged("left room=\"two\"");
    for guest in [&reloader, &leaver] {
        guest.browser.reload();
        guest.browser.shows("#join:enabled", &["Join"]);
        guest.browser.click("#join");
    }
    reloader.is_on("#during");
    leaver.browser.shows("#ending", &["This link has expired"]);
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

#[test]
fn the_test_vectors_of_rfc_9605_pass_in_the_pages_code() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let script = format!(
        "const {{ sframe, headers }} = {};
        const bytes = (name) => Uint8Array.fromHex(sframe[name]);
        const check = async ({{ SealKey, OpenKey, readHeader, writeHeader }}) => {{
            const [sealing, key] = [SealKey, OpenKey].map((Key) => new Key(sframe.kid, bytes('base_key'), sframe.ctr));
            const forgeries = [...bytes('ct').keys()].map((at) => key.open(bytes('ct').with(at, bytes('ct')[at] ^ 1), bytes('metadata')));
            const readsBack = ([id, counter, hex]) => `${{Object.values(readHeader(Uint8Array.fromHex(hex)))}}` === `${{[id, counter, hex.length / 2]}}`;
            return [
                (await sealing.seal(bytes('pt'), bytes('metadata'))).toHex() === sframe.ct,
                (await key.open(bytes('ct'), bytes('metadata'))).toHex() === sframe.pt,
                !(await Promise.all(forgeries)).some(Boolean),
                headers.every(([id, counter, hex]) => writeHeader(id, counter).toHex() === hex) && headers.every(readsBack),
            ];
        }};
        return import(new URL('sframe.js', location.href).href).then(check)",
        include_str!("../../node/src/seal/rfc9605.json")
    );
    for brand in [Chromium, Firefox] {
        let guest = Guest::start(brand);
        guest.browser.open(&coordinator.link(&[]));
        assert_eq!(guest.browser.run(&script), json!([true, true, true, true]), "in {brand:?}");
    }
}

/// One listener is a node like those of the gateway, which is given all that they are and has no secret key. The
/// other holds keys, and shows that the test knows speech when it meets it.
#[tokio::test]
async fn the_gateway_cannot_decode_a_guests_speech() {
    let Some(coordinator) = coordinator_for_guests() else { return };
    let listen = |name: &str, sealing| {
        let mut config =
            CallConfig::new(coordinator.invite.clone(), node::Settings::new(name.parse().unwrap()));
        (config.settings.delivery, config.settings.sealing) = (node::Delivery::Frames, sealing);
        let mut call = Call::with_config(config).unwrap();
        let events = call.events();
        tokio::spawn(call.run());
        events
    };
    let listeners = [
        (listen("tap", Sealing::Remote(proto::SealingKey([9; 32]))), false),
        (listen("member", Sealing::Required), true),
    ];
    let link = coordinator.link(&[]);
    let guest = tokio::task::spawn_blocking(move || Guest::join(Chromium, &link, "Ada")).await.unwrap();
    let _beeping = guest.card.beep(PITCHES[1]);
    for (mut events, holds_keys) in listeners {
        while events.try_recv().is_ok() {}
        let mut frames = Vec::new();
        while frames.len() < 200 {
            if let Some(node::Event::Frame { frame, .. }) =
                tokio::time::timeout(WAIT_LIMIT, events.recv()).await.unwrap()
            {
                frames.push(frame.payload);
            }
        }
        // It skips any number of bytes that a header could take.
        let recovers = |skipped: usize| {
            let (mut decoder, ear) = (audio::opus::Decoder::default(), Ear::default());
            for frame in &frames {
                let mut samples = [0.0; 960];
                decoder.decode(frame.get(skipped..).unwrap_or_default(), &mut samples).ok();
                ear.take_in(&samples);
            }
            ear.heard_of(&PITCHES).is_some_and(|heard| heard == PITCHES[1..2])
        };
        assert_eq!((0..50).any(recovers), holds_keys);
    }
}

#[test]
fn a_guest_lands_on_the_nearest_gateway_and_there_outlives_the_coordinator() {
    let Some(mut coordinator) = coordinator_for_guests() else { return };
    // A proxy that takes its time stands for the way to the far relay.
    let (slow, far_port) = (std::net::TcpListener::bind("203.0.113.1:7403").unwrap(), 7402);
    std::thread::spawn(move || {
        for near in slow.incoming().map(Result::unwrap) {
            let far = std::net::TcpStream::connect(("127.0.0.1", far_port)).unwrap();
            for (mut from, mut to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                std::thread::spawn(move || {
                    let mut bytes = [0; 4096];
                    while let Ok(length @ 1..) = std::io::Read::read(&mut from, &mut bytes) {
                        std::thread::sleep(std::time::Duration::from_millis(100));
                        std::io::Write::write_all(&mut to, &bytes[..length]).ok();
                    }
                });
            }
        }
    });
    let relays = [("far", far_port, 7403), ("near", 7401, 7401)].map(|(name, port, web)| {
        let (listen, public) =
            (format!("--listen=0.0.0.0:{port}"), format!("--public-address=203.0.113.1:{port}"));
        Relay::enrol(&coordinator, name, &[&listen, &public, &format!("--web-url=https://203.0.113.1:{web}")])
    });
    let link = coordinator.link(&[]);
    let (node, guest) = (join_node(&link, "Lagos"), Guest::start(Chromium));
    // On a busy machine, the coordinator's own gateway may by chance answer sooner than the near relay's.
    wait_for("the guest to land on a relay", || {
        guest.knock(&link, "Ada", "#join");
        guest.is_on("#during");
        assert_eq!(relays[0].metric("guests"), 0.0);
        (relays[1].metric("guests") > 0.0).then_some(())
    });
    hear_each_other(&guest, &node);
    coordinator.process.kill();
    node.process.logged("lost the coordinator");
    hear_each_other(&guest, &node);
    assert_eq!(guest.browser.texts("#trouble"), [""]);
}
