//! A node in a real terminal.

use std::process::Command;

use tempfile::TempDir;

use super::{can_run, is_installed, wait_for};

/// A tmux of its own, with one window of 80 by 24.
pub(crate) struct Tmux(TempDir);

impl Tmux {
    /// Runs a node with no sound, and says afterwards whether the terminal's mode is as it was.
    pub(crate) fn join(invite: &str, flags: &str) -> Option<Self> {
        can_run(is_installed("tmux"), "tmux").then_some(())?;
        let script = format!(
            "mode=$(stty -g); \"$0\" join '{invite}' --name oslo --input none --output none {flags}; \
             echo \"status $?\"; [ \"$mode\" = \"$(stty -g)\" ] && echo restored; read -r _"
        );
        let tmux = Self(tempfile::tempdir().unwrap());
        let binary = env!("CARGO_BIN_EXE_turnwise");
        tmux.run(&[
            "new-session",
            "-d",
            "-e",
            "TURNWISE_LISTEN=127.0.0.1:0",
            "-x",
            "80",
            "-y",
            "24",
            "sh",
            "-c",
            &script,
            binary,
        ]);
        Some(tmux)
    }

    pub(crate) fn run(&self, args: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        tmux.args(["-u", "-f", "/dev/null", "-S"]).arg(self.0.path().join("socket"));
        String::from_utf8_lossy(&tmux.args(args).output().unwrap().stdout).into()
    }

    /// Saves the screen with its colours, where `TURNWISE_PICTURES` names a folder.
    pub(crate) fn picture(&self, name: &str) {
        if let Some(folder) = std::env::var_os("TURNWISE_PICTURES") {
            std::fs::write(
                std::path::Path::new(&folder).join(format!("{name}.txt")),
                self.run(&["capture-pane", "-pe"]),
            )
            .unwrap();
        }
    }

    /// Waits for a text, and gives the whole screen.
    #[track_caller]
    pub(crate) fn shows(&self, text: &str) -> String {
        wait_for(text, || Some(self.run(&["capture-pane", "-pJ"])).filter(|screen| screen.contains(text)))
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- screen\n{}", self.run(&["capture-pane", "-p"]));
        }
        self.run(&["kill-server"]);
    }
}
