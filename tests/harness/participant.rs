//! A real node, with a mouth on its standard input and an ear on its standard output.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use lab::files::Voice;
use proto::audio::{BLOCK, BLOCK_SAMPLES, SILENCE, from_pcm, level_db, to_pcm};
use proto::invite::Invite;

use super::{Ear, Process, beep, turnwise, wait_for};

/// A block over this level is speech.
const LOUD_DB: f32 = -40.0;
/// So many such blocks are more than a click.
const A_WORD: usize = 15;
/// With no speech for this long, none is on its way.
const LULL: Duration = Duration::from_millis(800);

/// A command that runs a node on loopback.
pub(crate) fn node(invite: &Invite, name: &str) -> Command {
    let mut command = turnwise();
    command.args(["node", &invite.to_string(), "--name", name, "--listen", "127.0.0.1:0"]);
    command
}

pub(crate) struct Participant {
    pub(crate) process: Process,
    pub(crate) ear: Ear,
    /// What it says over and over, if anything.
    line: Arc<Mutex<Vec<f32>>>,
    /// When each block came out, and whether it was loud.
    heard: Arc<Mutex<Vec<(Instant, bool)>>>,
}

impl Participant {
    /// Joins on loopback, and waits until it is in the room.
    pub(crate) fn join(invite: &Invite, name: &str) -> Self {
        Self::start(name, &mut node(invite, name))
    }

    /// The same by a `node` command of your own, with no `--input`, `--output` or `--http`.
    pub(crate) fn start(name: &str, command: &mut Command) -> Self {
        command
            .args(["--input", "-", "--output", "-", "--http", "0"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let process = Process::spawn(name, command);
        let mut this = Self { process, ear: Ear::default(), line: Arc::default(), heard: Arc::default() };
        let (mouth, line) = (this.process.child.stdin.take().unwrap(), this.line.clone());
        thread::spawn(move || speak(mouth, &line));
        let (output, heard, ear) =
            (this.process.child.stdout.take().unwrap(), this.heard.clone(), this.ear.clone());
        thread::spawn(move || listen(output, &heard, &ear));
        this.process.logged("in the room");
        this
    }

    /// Where it serves its metrics.
    pub(crate) fn http(&self) -> SocketAddr {
        self.process.logged("serving metrics address=").parse().unwrap()
    }

    /// Starts or stops saying a line over and over.
    pub(crate) fn talk(&self, talking: bool) {
        *self.line.lock().unwrap() =
            if talking { Voice::built_in(0).utterances[0].to_vec() } else { Vec::new() };
    }

    /// Beeps until it is told not to talk.
    pub(crate) fn beep(&self, hertz: f32) {
        *self.line.lock().unwrap() = beep(hertz);
    }

    /// How many blocks it has put out.
    pub(crate) fn blocks(&self) -> usize {
        self.heard.lock().unwrap().len()
    }

    /// When each loud block came out since then.
    pub(crate) fn speech_since(&self, start: Instant) -> Vec<Instant> {
        self.heard
            .lock()
            .unwrap()
            .iter()
            .filter(|&&(at, loud)| loud && at > start)
            .map(|&(at, _)| at)
            .collect()
    }

    /// Waits until it has heard a word since then, and says how long after it the word began.
    #[track_caller]
    pub(crate) fn hears_speech(&self, start: Instant) -> Duration {
        wait_for("speech", || Some(self.speech_since(start)).filter(|loud| loud.len() >= A_WORD))[0] - start
    }

    /// Talks until each listener has heard it, and waits for the quiet afterwards.
    #[track_caller]
    pub(crate) fn is_heard_by(&self, listeners: &[&Self]) {
        let start = Instant::now();
        self.talk(true);
        for listener in listeners {
            listener.hears_speech(start);
        }
        self.talk(false);
        let is_quiet = |listener: &&Self| listener.speech_since(Instant::now() - LULL).is_empty();
        wait_for("quiet", || listeners.iter().all(is_quiet).then_some(()));
    }
}

#[track_caller]
pub(crate) fn hear_each_other(one: &Participant, other: &Participant) {
    let start = Instant::now();
    one.talk(true);
    other.talk(true);
    one.hears_speech(start);
    other.hears_speech(start);
    one.talk(false);
    other.talk(false);
    let is_quiet = |site: &Participant| site.speech_since(Instant::now() - LULL).is_empty();
    wait_for("quiet", || (is_quiet(one) && is_quiet(other)).then_some(()));
}

fn speak(mut mouth: ChildStdin, line: &Mutex<Vec<f32>>) {
    let (mut said, mut due) = (0, Instant::now());
    loop {
        let block = match &line.lock().unwrap()[..] {
            [] => SILENCE,
            line => SILENCE.map(|_| {
                said += 1;
                line[said % line.len()]
            }),
        };
        due += BLOCK.to_duration();
        thread::sleep(due.saturating_duration_since(Instant::now()));
        let bytes: Vec<u8> = block.iter().flat_map(|&sample| to_pcm(sample).to_le_bytes()).collect();
        if mouth.write_all(&bytes).is_err() {
            return;
        }
    }
}

fn listen(mut output: ChildStdout, heard: &Mutex<Vec<(Instant, bool)>>, ear: &Ear) {
    let mut block = [[0; 2]; BLOCK_SAMPLES];
    while output.read_exact(block.as_flattened_mut()).is_ok() {
        let block = block.map(|pair| from_pcm(i16::from_le_bytes(pair)));
        ear.take_in(&block);
        heard.lock().unwrap().push((Instant::now(), level_db(&block) > LOUD_DB));
    }
}
