//! Short ways to set a call up, and to ask what came of it.

use std::ops::Range;
use std::sync::mpsc;

use node::{Equalize, LinkStatus, PeerStatus, Request};
use proto::Span;
use proto::audio::SAMPLE_RATE;
use proto::packet::Packet;
use turnwise_lab::files::{Meeting, MeetingTurn, Scenario, Script, Voice};
use turnwise_lab::outcome::Hearing;
use turnwise_lab::{Call, Keep, Outcome, Sending, Setup, Turn};

pub(crate) const WEST: usize = 0;
pub(crate) const EAST: usize = 1;
/// The third site, where there is one.
pub(crate) const HUB: usize = 2;

pub(crate) fn secs(secs: f64) -> Span {
    Span::from_secs(secs)
}

pub(crate) fn scenario(toml: &str) -> Scenario {
    Scenario::parse("story", toml, ".".as_ref()).unwrap_or_else(|error| panic!("{error}"))
}

/// Two sites so many ms apart. West says so many lines of two to three seconds, a second apart, heard or not.
pub(crate) fn pair(delay_ms: u32, lines: usize, rules: &str) -> Scenario {
    scenario(&format!(
        "sites = ['west', 'east']
         delay_ms = [[0, {delay_ms}], [{delay_ms}, 0]]
         conversation = {{ order = ['west'], repeat = {lines}, paced = true }}
         {rules}"
    ))
}

/// West and east take turns. They are 150 ms apart, and 70 by way of a third participant.
pub(crate) fn detour(rounds: usize, rules: &str) -> Scenario {
    scenario(&format!(
        "sites = ['west', 'east', 'hub']
         delay_ms = [[0, 150, 30], [150, 0, 40], [30, 40, 0]]
         conversation = {{ order = ['west', 'east'], repeat = {rounds}, paced = true }}
         {rules}"
    ))
}

/// So many sites, with a delay in ms for each pair. The first says a line.
pub(crate) fn room(sites: usize, delay_ms: impl Fn(usize, usize) -> f64) -> Scenario {
    let names: Vec<String> = (0..sites).map(|site| format!("site-{site}")).collect();
    let row = |a| (0..sites).map(|b| if a == b { 0.0 } else { delay_ms(a, b) }).collect();
    let rows: Vec<Vec<f64>> = (0..sites).map(row).collect();
    scenario(&format!("sites = {names:?}\ndelay_ms = {rows:.1?}\nconversation = {{ order = ['site-0'] }}"))
}

/// Puts turns in place of the script: who speaks, from which second and for how many.
pub(crate) fn scripted(scenario: Scenario, turns: impl IntoIterator<Item = (usize, f64, f64)>) -> Scenario {
    let turn = |(speaker, start, length)| MeetingTurn { speaker, start: secs(start), length: secs(length) };
    let meeting = Meeting { speakers: scenario.sites.clone(), turns: turns.into_iter().map(turn).collect() };
    Scenario { script: Script::Meeting(meeting), ..scenario }
}

/// A chord with no pause in it. Its peak is 1 at full scale.
pub(crate) fn chord(root_hertz: f32, peak: f32) -> Voice {
    let sample = |n: u32| {
        let phase = std::f32::consts::TAU * root_hertz * n as f32 / SAMPLE_RATE as f32;
        peak / 3.0 * (phase.sin() + (1.25 * phase).sin() + (1.5 * phase).sin())
    };
    Voice { utterances: [Vec::from_iter((0..SAMPLE_RATE).map(sample))].into() }
}

/// The defaults, but with no equalizer to blur the delays.
pub(crate) fn plain() -> Setup {
    setup(|_| ())
}

pub(crate) fn setup(change: impl FnOnce(&mut Setup)) -> Setup {
    let mut setup = Setup::default();
    setup.equalize = Equalize::Off;
    change(&mut setup);
    setup
}

pub(crate) fn start(scenario: &Scenario) -> Call {
    Call::new(scenario, plain(), Keep::Frames)
}

pub(crate) fn finish(call: Call) -> Outcome {
    call.hold(|_| ())
}

pub(crate) fn hold(scenario: &Scenario, setup: Setup) -> Outcome {
    finish(Call::new(scenario, setup, Keep::Frames))
}

/// A call 5 s old in which everybody hums all the time, muted, so that a test can time speech exactly.
pub(crate) fn humming(scenario: Scenario, setup: Setup) -> Call {
    let sites = scenario.sites.len();
    // The others begin 3 s after the longest turn does, having heard nothing of it.
    let mut scenario = scripted(scenario, (0..sites).map(|site| (site, 0.0, 600.0 - site as f64)));
    scenario.voices = (0..sites).map(|site| chord(160.0 + 20.0 * site as f32, 0.1)).collect();
    let mut call = Call::new(&scenario, setup, Keep::Frames);
    (0..sites).for_each(|site| call.request(site, Request::Mute(true)));
    call.run_until(secs(5.0));
    call
}

/// Unmutes these sites for so many seconds, and gives when that was.
pub(crate) fn hum(call: &mut Call, sites: &[usize], length: f64) -> Range<Span> {
    let during = call.now()..call.now() + secs(length);
    sites.iter().for_each(|&site| call.request(site, Request::Mute(false)));
    call.run_until(during.end);
    sites.iter().for_each(|&site| call.request(site, Request::Mute(true)));
    during
}

pub(crate) fn wait(call: &mut Call, length: f64) {
    call.run_until(call.now() + secs(length));
}

/// Gives every packet from now on, with what is known of its sending.
pub(crate) fn tap(call: &mut Call) -> mpsc::Receiver<(Sending, Packet)> {
    let (tapped, packets) = mpsc::channel();
    call.tamper(move |sending| {
        let (bytes, packet) = (sending.packet.clone(), Packet::decode_extended(&sending.packet).unwrap().0);
        tapped.send((sending, packet)).unwrap();
        vec![(Span::ZERO, bytes)]
    });
    packets
}

/// What a site knows of the member of this name.
pub(crate) fn peer(call: &Call, site: usize, name: &str) -> PeerStatus {
    let peers = call.snapshot(site).expect("the node runs").peers;
    peers.into_iter().find(|peer| peer.profile.name.as_str() == name).expect("the member is in the roster")
}

pub(crate) fn link(call: &Call, site: usize, name: &str) -> LinkStatus {
    peer(call, site, name).link.expect("the link works")
}

pub(crate) fn hearing(outcome: &Outcome, turn: &Turn, listener: usize) -> Hearing {
    outcome.hearing(turn, listener).unwrap_or_else(|| panic!("site {listener} did not hear {turn:?}"))
}

/// The mouth-to-ear delay of each turn that others spoke, in ms.
pub(crate) fn delays(outcome: &Outcome, listener: usize) -> Vec<f64> {
    let turns = outcome.turns.iter().filter(|turn| turn.speaker != listener);
    turns.map(|turn| hearing(outcome, turn, listener).delay.as_ms()).collect()
}

/// The mouth-to-ear delay of each frame of speech from that time, in ms, if it was played.
pub(crate) fn frame_delays(
    outcome: &Outcome,
    speaker: usize,
    listener: usize,
    during: Range<Span>,
) -> Vec<Option<f64>> {
    let speech = outcome.frames(speaker, listener, during).filter(|(frame, _)| !frame.hangover);
    let delays: Vec<_> = speech.map(|(frame, fate)| Some((fate.played? - frame.at).as_ms())).collect();
    assert!(!delays.is_empty(), "site {speaker} did not speak then");
    delays
}

/// How many frames of speech from that time were not played.
pub(crate) fn missed(outcome: &Outcome, speaker: usize, listener: usize, during: Range<Span>) -> usize {
    frame_delays(outcome, speaker, listener, during).iter().filter(|delay| delay.is_none()).count()
}

/// Every listener played every frame of speech, once, of each turn that began at this second or later.
#[track_caller]
pub(crate) fn assert_whole_from(outcome: &Outcome, second: f64) {
    let turns: Vec<&Turn> = outcome.turns.iter().filter(|turn| turn.spoken.start >= secs(second)).collect();
    assert!(!turns.is_empty(), "nobody spoke so late");
    for turn in turns {
        for listener in outcome.listeners().filter(|&listener| listener != turn.speaker) {
            let hearing = hearing(outcome, turn, listener);
            assert_eq!(hearing.concealed, 0, "site {listener} heard {turn:?} as {hearing:?}");
            let mut frames = outcome.frames(turn.speaker, listener, turn.spoken.clone());
            assert!(frames.all(|(_, fate)| !fate.repeated), "site {listener} repeated part of {turn:?}");
        }
    }
}
