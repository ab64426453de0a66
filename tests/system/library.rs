//! Programs that embed nodes: the examples, and many nodes on one socket.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use audio::opus::{Decoder, Encoder};
use lab::files::Voice;
use node::runtime::{Call, CallConfig, Error, SharedSocket};
use node::{Delivery, EncodedFrame, Event, Settings};
use proto::audio::{FRAME_SAMPLES, level_db};
use proto::net::Identity;

use crate::harness::{Coordinator, Participant, Process, WAIT_LIMIT, can_run, wait_for};

const LINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/lab/speech/alto/00.opus");

fn example(name: &str) -> Option<Command> {
    let path = Path::new(env!("CARGO_BIN_EXE_turnwise")).with_file_name("examples").join(name);
    can_run(path.exists(), "`cargo build --examples`").then(|| Command::new(path))
}

#[test]
fn the_bot_greets_and_answers_and_the_recorder_has_its_frames() {
    let (Some(mut bot), Some(mut recorder)) = (example("bot"), example("recorder")) else { return };
    let (coordinator, start) = (Coordinator::start(), Instant::now());
    let (invite, oslo) = (coordinator.invite.to_string(), Participant::join(&coordinator.invite, "oslo"));
    let _bot = Process::spawn("bot", bot.args([&invite, LINE]));
    oslo.hears_speech(start);
    let mut recorder = Process::spawn("recorder", recorder.arg(&invite).stdout(Stdio::piped()));
    oslo.process.logged("joined, and is recording name=\"recorder\"");
    oslo.process.logged("linked directly name=\"recorder\"");
    wait_for("the greeting to end", || {
        oslo.speech_since(Instant::now() - Duration::from_secs(1)).is_empty().then_some(())
    });

    let (asked, blocks) = (Instant::now(), oslo.blocks());
    oslo.talk(true);
    wait_for("a second of speech", || (oslo.blocks() > blocks + 100).then_some(()));
    oslo.talk(false);
    oslo.hears_speech(asked);

    let lines = BufReader::new(recorder.child.stdout.take().unwrap()).lines();
    let mut frames = lines.map(|line| serde_json::from_str::<serde_json::Value>(&line.unwrap()).unwrap());
    let is_loud = |frame: &serde_json::Value| {
        let (opus, mut sound) = (frame["opus"].as_str().unwrap().as_bytes(), [0.0; FRAME_SAMPLES]);
        Decoder::default().decode(&data_encoding::BASE64.decode(opus).unwrap(), &mut sound).unwrap();
        level_db(&sound) > -50.0
    };
    for speaker in ["oslo", "bot"] {
        assert!(frames.by_ref().take(1000).any(|frame| frame["speaker"] == speaker && is_loud(&frame)));
    }
}

#[tokio::test]
async fn nodes_on_one_socket_pass_encoded_frames_to_each_other_and_to_a_node_elsewhere() {
    let (coordinator, socket) =
        (Coordinator::start(), SharedSocket::bind(([127, 0, 0, 1], 0).into()).unwrap());
    let (oslo, start) = (Participant::join(&coordinator.invite, "oslo"), Instant::now());
    let join = |name: &str, identity: &Identity| {
        let mut config = CallConfig::new(coordinator.invite.clone(), Settings::new(name.parse().unwrap()));
        (config.socket, config.identity) = (Some(socket.clone()), identity.clone());
        config.settings.delivery = Delivery::Frames;
        Call::with_config(config)
    };
    let identities = [(); 2].map(|()| Identity::random());
    let (speaker, mut listener) =
        (join("lima", &identities[0]).unwrap(), join("pune", &identities[1]).unwrap());
    assert!(matches!(join("twin", &identities[0]), Err(Error::KeyInUse)));
    let (remote, snapshots, mut events) = (speaker.remote(), listener.snapshots(), listener.events());
    let _calls = [speaker, listener].map(|call| tokio::spawn(call.run()));

    let (line, mut encoder) = (Voice::built_in(0).utterances[0].clone(), Encoder::default());
    let (mut said, mut heard, mut ticks) = (Vec::new(), 0, tokio::time::interval(Duration::from_millis(20)));
    let linked = || Vec::from_iter(snapshots.borrow().peers.iter().map(|peer| peer.link.is_some()));
    for (index, frame) in (0..).zip(line.as_chunks().0.iter().cycle()) {
        ticks.tick().await;
        said.push(encoder.encode(frame));
        remote.send_frame(EncodedFrame::new(index, level_db(frame), said[index as usize].clone().into()));
        while let Ok(event) = events.try_recv() {
            if let Event::Frame { frame, .. } = event {
                assert!(said.iter().any(|packet| *packet == frame.payload));
                heard += 1;
            }
        }
        if heard > 50 && oslo.speech_since(start).len() > 50 && linked() == [true; 2] {
            break;
        }
        assert!(start.elapsed() < WAIT_LIMIT, "{heard} frames came, over {:?}", linked());
    }
    oslo.process.logged("linked directly name=\"lima\"");
    oslo.process.logged("linked directly name=\"pune\"");
}

#[test]
fn the_manuals_program_is_the_example_that_is_compiled() {
    let (_heading, program) = include_str!("../../examples/announcer.rs").split_once("\n\n").unwrap();
    assert!(include_str!("../../docs/library.md").contains(&format!("```rust\n{program}```")));
}
