//! A child process and its log.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::wait_for;

/// A command that runs the binary under test.
pub(crate) fn turnwise() -> Command {
    isolated(Command::new(env!("CARGO_BIN_EXE_turnwise")))
}

/// The same command with no proxy, and with nowhere to keep a key unless a test gives it a folder.
pub(crate) fn isolated(mut command: Command) -> Command {
    for variable in ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy", "NO_PROXY", "no_proxy"] {
        command.env_remove(variable);
    }
    command.env("TURNWISE_KEY_DIR", "/dev/null");
    command
}

/// Runs a command that must fail with one line and no output, and gives the line.
#[track_caller]
pub(crate) fn failure(command: &mut Command) -> String {
    let mut process = Process::spawn("failing", command.stdout(Stdio::null()));
    let (status, log) = (process.wait(), process.log());
    assert_eq!(status.code(), Some(1), "{log}");
    assert!(log.starts_with("turnwise: ") && log.lines().count() == 1, "{log}");
    log
}

pub(crate) struct Process {
    pub(crate) child: Child,
    label: String,
    log: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Process {
    pub(crate) fn spawn(label: &str, command: &mut Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let log = Arc::new(Mutex::new(String::new()));
        let written = log.clone();
        let reader =
            thread::spawn(move || lines.for_each(|line| written.lock().unwrap().push_str(&(line + "\n"))));
        Self { child, label: label.into(), log, reader: Some(reader) }
    }

    /// Its standard error so far.
    pub(crate) fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Waits for a text in the log, and gives the rest of its line.
    #[track_caller]
    pub(crate) fn logged(&self, text: &str) -> String {
        wait_for(&format!("{} to log {text:?}", self.label), || {
            self.log().lines().find_map(|line| Some(line.split_once(text)?.1.to_owned()))
        })
    }

    /// Waits until a text is in the log so many times.
    #[track_caller]
    pub(crate) fn logged_times(&self, text: &str, times: usize) {
        wait_for(&format!("{} to log {text:?} {times} times", self.label), || {
            (self.log().matches(text).count() >= times).then_some(())
        });
    }

    /// Sends it a signal, such as `TERM`.
    pub(crate) fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Waits for it to end, and for the last of its log.
    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        let status = wait_for(&format!("{} to end", self.label), || self.child.try_wait().unwrap());
        if let Some(reader) = self.reader.take() {
            reader.join().unwrap();
        }
        status
    }

    /// Ends it with no chance to say goodbye.
    pub(crate) fn kill(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            eprintln!("--- {}\n{}", self.label, self.log());
        }
    }
}
