//! The processes under test, and what Linux says that they cost.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::io::{BufRead, BufReader};
use std::process::{Child, Command};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

/// Whether this is a benchmark's run. `cargo test --all-targets` runs the programs too.
pub(crate) fn is_bench() -> bool {
    env::args().any(|argument| argument == "--bench")
}

/// A command that runs this build's binary, or the one that `TURNWISE_BINARY` names.
pub(crate) fn turnwise() -> Command {
    Command::new(env::var("TURNWISE_BINARY").unwrap_or(env!("CARGO_BIN_EXE_turnwise").into()))
}

/// A process, which ends when this is dropped.
pub(crate) struct Process(pub Child);

impl Process {
    /// The ids of its threads.
    pub(crate) fn threads(&self) -> Result<Vec<String>> {
        let threads =
            fs::read_dir(format!("/proc/{}/task", self.0.id())).context("this benchmark needs Linux")?;
        threads.map(|thread| Ok(thread?.file_name().to_string_lossy().into())).collect()
    }

    pub(crate) fn cpu_time(&self) -> Result<Duration> {
        let of = |thread: String| self.figure(&format!("task/{thread}/schedstat"), "");
        Ok(Duration::from_nanos(self.threads()?.into_iter().map(of).sum::<Result<_>>()?))
    }

    /// The most memory that it has held so far.
    pub(crate) fn peak_megabytes(&self) -> Result<f64> {
        Ok(self.figure("status", "VmHWM:")? as f64 / 1000.0)
    }

    /// Reads its piped standard error up to a line with this text in it, and gives the rest of that line.
    pub(crate) fn logged(&mut self, text: &str) -> Result<String> {
        // A byte at a time, so that the next call misses nothing.
        let log = BufReader::with_capacity(1, self.0.stderr.as_mut().context("no pipe")?);
        let mut lines = log.lines().map_while(Result::ok);
        lines
            .find_map(|line| Some(line.split_once(text)?.1.to_owned()))
            .with_context(|| format!("no {text:?} was logged"))
    }

    fn figure(&self, file: &str, label: &str) -> Result<u64> {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.0.id()))?;
        Ok(text
            .split_once(label)
            .and_then(|(_, rest)| rest.split_whitespace().next())
            .context("no figure")?
            .parse()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}
