//! A real coordinator with a state directory of its own.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use proto::invite::Invite;
use tempfile::TempDir;

use super::{Process, Response, request, turnwise, wait_for};

pub(crate) struct Coordinator {
    pub(crate) process: Process,
    /// The default room's.
    pub(crate) invite: Invite,
    home: TempDir,
}

impl Coordinator {
    /// On loopback.
    pub(crate) fn start() -> Self {
        Self::start_with(turnwise(), &["--listen", "127.0.0.1:0"])
    }

    /// By a command that runs the binary, with these flags.
    pub(crate) fn start_with(binary: Command, flags: &[&str]) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), binary, flags)
    }

    /// The same with the state directory `state` in this folder.
    pub(crate) fn start_in(home: TempDir, binary: Command, flags: &[&str]) -> Self {
        let (process, invite) = launch(binary, flags, &home);
        Self { process, invite, home }
    }

    /// Kills one on loopback, and starts it again with the same key and port.
    pub(crate) fn restart(&mut self) {
        self.process.kill();
        self.process = launch(turnwise(), &["--listen", &self.invite.coordinators[0]], &self.home).0;
    }

    pub(crate) fn home(&self) -> &Path {
        self.home.path()
    }

    pub(crate) fn state_dir(&self) -> PathBuf {
        self.home.path().join("state")
    }

    /// Another with a copy of its key.
    pub(crate) fn twin(&self, flags: &[&str]) -> Self {
        let home = tempfile::tempdir().unwrap();
        fs::create_dir(home.path().join("state")).unwrap();
        fs::copy(self.state_dir().join("key"), home.path().join("state/key")).unwrap();
        Self::start_in(home, turnwise(), flags)
    }

    /// What `turnwise invite` prints with these flags.
    pub(crate) fn new_invite(&self, flags: &[&str]) -> String {
        let made = turnwise().arg("invite").args(flags).arg("--state-dir").arg(self.state_dir()).output();
        String::from_utf8(made.unwrap().stdout).unwrap().trim().into()
    }

    pub(crate) fn invite_to(&self, room: &str) -> Invite {
        self.new_invite(&["--room", room]).parse().unwrap()
    }

    pub(crate) fn link(&self, flags: &[&str]) -> String {
        self.new_invite(&[&["--link"], flags].concat())
    }

    /// What its invite file holds now.
    pub(crate) fn invite_in_file(&self) -> Invite {
        fs::read_to_string(self.home.path().join("invite")).unwrap().parse().unwrap()
    }

    /// Where it serves its metrics, page and API.
    pub(crate) fn http(&self) -> SocketAddr {
        self.process.logged(" http=").split(' ').next().unwrap().parse().unwrap()
    }

    pub(crate) fn admin_token(&self) -> String {
        fs::read_to_string(self.state_dir().join("admin-token")).unwrap().trim().into()
    }

    /// A request as the admin. `line` is a method and a path.
    pub(crate) fn api(&self, line: &str, body: &str) -> Response {
        request(self.http(), line, &[&format!("Authorization: Bearer {}", self.admin_token())], body)
    }
}

fn launch(mut binary: Command, flags: &[&str], home: &TempDir) -> (Process, Invite) {
    let file = home.path().join("invite");
    fs::remove_file(&file).ok();
    binary.env("TURNWISE_HTTP", "0");
    binary.arg("coordinator").args(flags).arg("--state-dir").arg(home.path().join("state"));
    let process = Process::spawn("coordinator", binary.arg("--invite-file").arg(&file));
    let invite = wait_for("the invite file", || fs::read_to_string(&file).ok());
    (process, invite.parse().unwrap())
}
