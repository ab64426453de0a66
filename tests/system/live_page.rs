//! The live page in a real browser, showing a call whose reports the test makes up.

use std::time::Duration;

use proto::control::{Hearing, LinkFigures, Refusal, Report, Silence};
use proto::invite::Invite;
use proto::message::NodeMessage;
use proto::{NodeId, Share, Span};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::sleep;

use crate::harness::{Browser, Coordinator, Puppet, wait_for};

const HOSTILE: &str = r#""><img src=x onerror=document.title=1><script>alert(1)</script>"#;
/// The last is a relay.
const SITES: [&str; 5] = ["Berlin", "Lagos", "São Paulo", "Singapore", "Lisbon"];
/// Between Lagos and São Paulo, the way through Lisbon is the shorter.
const DELAY_MS: [[i64; 5]; 5] = [
    [0, 58, 104, 82, 24],
    [58, 0, 190, 136, 38],
    [104, 190, 0, 168, 62],
    [82, 136, 168, 0, 98],
    [24, 38, 62, 98, 0],
];

/// What a site would report while Lagos speaks, and its link to Singapore is lossy.
fn report(site: usize, ids: &[NodeId]) -> Report {
    let others = || (0..ids.len()).filter(move |&other| other != site);
    let link = |other: usize| LinkFigures {
        delay: Span::ms(DELAY_MS[other][site]),
        jitter: Span::ms(3),
        loss: Share::new(if [other.min(site), other.max(site)] == [1, 3] { 0.06 } else { 0.001 }),
        ..LinkFigures::default()
    };
    let hearing = |other: usize| {
        let delay = DELAY_MS[other][site].min(DELAY_MS[other][4] + DELAY_MS[4][site]);
        Hearing { need: Span::ms(delay + 60), centi_mos: 450 - (delay * delay / 400) as u16 }
    };
    let silence = |turn: usize| Silence {
        length: Span::ms(500 + 4 * DELAY_MS[(turn * turn + turn / 2) % 4][site]),
        own: (turn + site).is_multiple_of(4),
    };
    Report {
        links: others().map(|other| (ids[other], link(other))).collect(),
        speaking: site == 1,
        silences: (0..8).map(silence).collect(),
        hearings: others().filter(|&other| other < 4).map(|other| (ids[other], hearing(other))).collect(),
    }
}

/// Each site reports until it is sent away, and then gives the reason.
async fn call(invite: &Invite, names: &[&str]) -> Vec<JoinHandle<Refusal>> {
    let mut puppets = Vec::new();
    for (site, name) in names.iter().enumerate() {
        puppets.push(Puppet::knock(invite, name, site == 4).await.unwrap());
    }
    let ids: Vec<_> = puppets.iter().map(|puppet| puppet.welcome.id).collect();
    let play = |(site, mut puppet): (usize, Puppet)| {
        let message = NodeMessage::Report(report(site, &ids));
        tokio::spawn(async move {
            loop {
                puppet.control.write(&message).await.ok();
                tokio::select! {
                    refusal = puppet.refusal() => return refusal,
                    () = sleep(Duration::from_millis(500)) => {}
                }
            }
        })
    };
    puppets.into_iter().enumerate().map(play).collect()
}

fn shows_the_call(browser: &Browser) {
    browser.shows("#people .name", &SITES[..4]);
    browser.shows("#relays .name", &["Lisbon"]);
    browser.shows("#totals", &["6 people in 2 rooms"]);
    browser.shows("#graph .speaking title", &["Lagos"]);
    browser.shows("#quality tbody tr:first-child .mos", &["4.4118 ms", "4.3146 ms", "4.3142 ms"]);
    browser.shows("#graph .labels .lossy text", &["136 ms", "6.0%"]);
    let detour = "Lisbon to São Paulo: 62 ms, 0.1% lost".to_owned();
    wait_for("the detour", || browser.texts("#graph .lines .tree title").contains(&detour).then_some(()));
    browser.picture("live-page");
}

fn keeps_names_as_text(browser: &Browser) {
    browser.click("#rooms li:last-child a");
    browser.shows("#name", &[&format!("x{HOSTILE}")]);
    browser.shows("#people .name", &[HOSTILE, "Oslo"]);
    assert_eq!(
        browser.run("return [document.title, document.images.length, document.scripts.length]").to_string(),
        r#"["turnwise",0,1]"#
    );
    browser.picture("live-page-hostile");
}

fn invites_removes_and_closes(browser: &Browser) -> Invite {
    browser.click("#invite");
    browser.click("#request .primary");
    let invite = wait_for("an invite", || browser.texts("#command")[0].parse().ok());
    browser.picture("live-page-invite");
    browser.click("#done");

    browser.click("#people tr:first-child button");
    browser.confirm();
    browser.shows("#people .name", &["Oslo"]);
    assert_eq!(browser.errors(), "");

    browser.click("#close");
    browser.confirm();
    browser.shows("#name", &["main"]);
    invite
}

#[tokio::test]
async fn the_page_shows_a_call_keeps_names_as_text_and_carries_out_commands() {
    let Some(browser) = Browser::start() else { return };
    let mut coordinator = Coordinator::start();
    let _call = call(&coordinator.invite, &SITES).await;
    let mut hostile = call(&coordinator.invite_to(&format!("x{HOSTILE}")), &[HOSTILE, "Oslo"]).await;

    let url = format!("http://admin:{}@{}/", coordinator.admin_token(), coordinator.http());
    let visit = spawn_blocking(move || {
        browser.open(&url);
        shows_the_call(&browser);
        keeps_names_as_text(&browser);
        (invites_removes_and_closes(&browser), browser)
    });
    let (invite, browser) = visit.await.unwrap();
    assert_eq!(hostile.remove(0).await.unwrap(), Refusal::Removed);
    assert_eq!(hostile.remove(0).await.unwrap(), Refusal::RoomClosed);
    assert_eq!(Puppet::join(&invite, "Pune").await.welcome.room.as_str(), format!("x{HOSTILE}"));

    coordinator.process.kill();
    wait_for("a warning", || browser.texts("#trouble")[0].starts_with("These figures are old").then_some(()));
}
