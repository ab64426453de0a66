//! A node on a real network, as its caller sees it.

use std::path::PathBuf;
use std::time::Instant;

use proto::invite::Invite;
use proto::net::{Endpoint, Identity, Purpose, Socket};
use tokio::sync::{mpsc, watch};

use super::driver::Driver;
use super::keep::{Recorder, Tracer};
use super::net::Task;
use super::{Error, Sound};
use crate::{Advice, Command, Event, Settings, Status};

/// About ten seconds of a busy call.
const QUEUED_EVENTS: usize = 8192;

/// What a call does besides being one.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The folder to save the mix and each speaker's track in. The room is told.
    pub record: Option<PathBuf>,
    /// The folder to save each link's delays and losses in.
    pub trace: Option<PathBuf>,
    /// Whether to leave when the microphone's input ends.
    pub leave_at_end: bool,
}

/// One node's call. Take what you want to watch or steer it by, then [`run`](Self::run) it.
pub struct Call {
    driver: Driver,
    remote: Remote,
}

/// Steers a call from any thread.
#[derive(Clone, Debug)]
pub struct Remote(mpsc::UnboundedSender<Command>);

impl Remote {
    /// Hands the node a command, unless the call is over. [`Command::Leave`] ends the call.
    pub fn send(&self, command: Command) {
        self.0.send(command).ok();
    }
}

impl Call {
    /// Sets a call up on the current tokio runtime, under a new key.
    pub fn new(
        invite: Invite,
        mut settings: Settings,
        socket: Socket,
        sound: Sound,
        options: Options,
    ) -> Result<Self, Error> {
        let endpoint = Endpoint::new(socket, &Identity::random(), Purpose::Link)?;
        let tracer = options.trace.as_deref().map(Tracer::start).transpose()?;
        let own_name = &settings.profile.name;
        let recorder =
            options.record.as_deref().map(|folder| Recorder::start(folder, own_name)).transpose()?;
        settings.profile.recording |= recorder.is_some();

        let (remote, commands) = mpsc::unbounded_channel();
        let mut driver = Driver::new(invite, settings, endpoint, sound, commands);
        driver.leave_at_end = options.leave_at_end;
        (driver.audience.recorder, driver.audience.tracer) = (recorder, tracer);
        Ok(Self { driver, remote: Remote(remote) })
    }

    /// The moment that the times in its events know as [`Time::ORIGIN`](proto::Time::ORIGIN).
    pub fn origin(&self) -> Instant {
        self.driver.origin
    }

    /// A way to send it commands.
    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Its status, renewed ten times a second for as long as anybody holds one of these.
    pub fn status(&self) -> watch::Receiver<Status> {
        self.driver.audience.status.subscribe()
    }

    /// What its user should be told about their microphone, for as long as that holds.
    pub fn advice(&self) -> watch::Receiver<Option<Advice>> {
        self.driver.audience.advice.subscribe()
    }

    /// Its events from the start. A reader that falls far behind misses some.
    pub fn events(&mut self) -> mpsc::Receiver<Event> {
        let (sender, receiver) = mpsc::channel(QUEUED_EVENTS);
        self.driver.audience.subscribers.push(sender);
        receiver
    }

    /// Joins, and holds the call until the node leaves or is put out. Gives the last status.
    ///
    /// Dropping the future hangs up with no goodbye.
    pub async fn run(self) -> Result<Status, Error> {
        // Waking a task costs nothing; waking the future that a runtime blocks on costs a system call.
        let driver = tokio::spawn(self.driver.run());
        let _hang_up = Task::from(&driver);
        driver.await.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
    }
}
