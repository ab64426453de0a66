//! Files in and out: an input, the output, recordings and traces.

use std::path::Path;
use std::time::Instant;

use audio::read_audio;
use proto::audio::{BLOCK_SAMPLES, level_db};

use crate::harness::{Coordinator, Participant, Process, node, wait_for};

const LINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/lab/speech/alto/00.opus");

/// The numbers of the blocks that hold speech.
fn speech_in(file: &Path) -> Vec<usize> {
    let samples = read_audio(file).unwrap();
    let blocks = samples.chunks(BLOCK_SAMPLES).enumerate();
    blocks.filter(|(_, block)| level_db(block) > -35.0).map(|(number, _)| number).collect()
}

#[test]
fn an_input_file_waits_for_a_listener_who_then_has_all_of_it_after_sigterm() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let flags = ["--input", LINE, "--output", "none", "--leave-at-end"];
    let mut oslo = Process::spawn("oslo", node(&coordinator.invite, "oslo").args(flags));
    oslo.logged("in the room");
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert!(!oslo.log().contains("playing"));

    let heard = folder.path().join("heard.wav");
    let mut lima = Process::spawn(
        "lima",
        node(&coordinator.invite, "lima").args(["--input=none", "--output"]).arg(&heard),
    );
    assert!(oslo.wait().success());
    lima.logged("left name=\"oslo\"");
    lima.signal("TERM");
    assert!(lima.wait().success());
    // A busy machine may conceal some of the middle or draw it out, but neither end may be missing.
    let length = |file: &Path| speech_in(file).last().unwrap() - speech_in(file)[0];
    let (said, heard) = (length(LINE.as_ref()), length(&heard));
    println!("speech of {said} blocks was heard for {heard}");
    assert!(heard + 5 >= said);
}

#[test]
fn the_end_of_the_input_does_not_end_the_call_and_a_kill_leaves_the_wav_readable() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let heard = folder.path().join("heard.wav");
    let mut command = node(&coordinator.invite, "oslo");
    let mut oslo = Process::spawn(
        "oslo",
        command.args(["--input=-", "--output"]).arg(&heard).stdin(std::process::Stdio::null()),
    );
    oslo.logged("the input has ended");
    let lima = Participant::join(&coordinator.invite, "lima");
    lima.talk(true);
    wait_for("speech in the file", || (speech_in(&heard).len() > 20).then_some(()));
    oslo.kill();
    assert!(hound::WavReader::open(&heard).unwrap().samples::<i16>().all(|sample| sample.is_ok()));
    assert!(speech_in(&heard).len() > 20);
}

#[test]
fn a_recording_is_announced_and_has_each_speaker_in_their_turn() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let mut oslo =
        Participant::start("oslo", node(&coordinator.invite, "oslo").arg("--record").arg(folder.path()));
    let lima = Participant::join(&coordinator.invite, "../lima");
    lima.process.logged("joined, and is recording name=\"oslo\"");
    lima.is_heard_by(&[&oslo]);
    oslo.is_heard_by(&[&lima]);
    oslo.process.signal("INT");
    assert!(oslo.process.wait().success());

    let [first, second, mix] =
        ["track-___lima.wav", "track-oslo.wav", "mix.wav"].map(|file| speech_in(&folder.path().join(file)));
    assert!(first.last().unwrap() < second.first().unwrap());
    assert_eq!((mix.first(), mix.last()), (first.first(), second.last()));
}

#[test]
fn the_lab_reads_the_trace_of_a_real_link() {
    let (coordinator, folder) = (Coordinator::start(), tempfile::tempdir().unwrap());
    let start = Instant::now();
    let mut oslo =
        Participant::start("oslo", node(&coordinator.invite, "oslo").arg("--trace").arg(folder.path()));
    let lima = Participant::join(&coordinator.invite, "lima");
    lima.is_heard_by(&[&oslo]);
    let blocks = oslo.blocks();
    wait_for("a second more", || (oslo.blocks() > blocks + 100).then_some(()));
    oslo.process.signal("TERM");
    assert!(oslo.process.wait().success());

    let trace = lab::files::TraceFile::read(&folder.path().join("from-lima.txt"), None).unwrap().trace;
    let slots = trace.delays.len();
    assert!((50..=start.elapsed().as_millis() as usize / 20).contains(&slots), "{slots} slots");
    assert!(trace.delays.iter().flatten().count() > slots * 9 / 10);
}
