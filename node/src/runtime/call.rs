//! [`Call`], the entry point for a program that takes part in a call.

use std::net::Ipv6Addr;
use std::time::Instant;

use proto::Time;
use ring::rand::{SystemRandom, generate};
use tokio::sync::{mpsc, watch};

use super::clock::Clock;
use super::config::CallConfig;
use super::credentials::Credentials;
use super::driver::{Driver, RemoteInput};
use super::error::Error;
use super::net::{Network, SharedSocket, Task};
use super::observers::Observers;
use super::recording::{ChatLog, Recorder, Tracer};
use super::sound::SoundIo;
use crate::{Delivery, EncodedFrame, Event, Latency, Node, Request, Snapshot};

/// About ten seconds of a busy call.
const QUEUED_EVENTS: usize = 8192;

/// One node's call. Take what you want to watch or steer it by, then [`run`](Self::run) it.
///
/// This joins a room, says a file, and shows the level of what the others say:
///
/// ```no_run
/// use turnwise_node::Settings;
/// use turnwise_node::runtime::{Call, CallConfig};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let invite = std::env::var("TURNWISE_INVITE")?.parse()?;
/// let mut config = CallConfig::new(invite, Settings::new("announcer".parse()?));
/// config.microphone = Some(audio::file_microphone(audio::AudioFile::open("news.wav".as_ref())?)?);
/// config.loudspeaker = Some(audio::callback_loudspeaker(|block| {
///     println!("{:.0} dB", proto::audio::level_db(&block));
/// })?);
/// config.leave_at_end = true;
/// Call::with_config(config)?.run().await?;
/// # Ok(())
/// # }
/// ```
pub struct Call {
    driver: Driver,
    remote: Remote,
}

/// Steers a call from any thread. Once the call is over it does nothing.
#[derive(Clone, Debug)]
pub struct Remote(mpsc::UnboundedSender<RemoteInput>);

impl Remote {
    /// Hands the node a request. [`Request::Leave`] and [`Request::StepOut`] end the call.
    pub fn request(&self, request: Request) {
        self.0.send(RemoteInput::Request(request)).ok();
    }

    /// Says a frame that is already encoded, in a call that has no microphone. Give frames in real time.
    pub fn send_frame(&self, frame: EncodedFrame) {
        self.0.send(RemoteInput::Frame(frame)).ok();
    }

    /// Says how long encoded frames take to come from the mouth, and to reach the ear.
    pub fn set_latency(&self, latency: Latency) {
        self.0.send(RemoteInput::Latency(latency)).ok();
    }
}

impl Call {
    /// Sets a call up on the current tokio runtime.
    pub fn with_config(config: CallConfig) -> Result<Self, Error> {
        let CallConfig { invite, mut settings, microphone, loudspeaker, leave_at_end, .. } = config;
        let socket = match config.socket {
            Some(socket) => socket,
            None => SharedSocket::bind((Ipv6Addr::UNSPECIFIED, 0).into())?,
        };
        let mut observers = Observers::default();
        observers.quiet = config.quiet;
        observers.tracer = config.trace.as_deref().map(Tracer::start).transpose()?;
        let record = |folder| Recorder::start(folder, &settings.profile.name);
        observers.recorder = config.record.as_deref().map(record).transpose()?;
        observers.chat_log = config.record.as_deref().map(ChatLog::start).transpose()?;
        settings.profile.recording |= observers.recorder.is_some();

        let sound = match settings.delivery {
            _ if settings.profile.relay => SoundIo::default(),
            Delivery::Frames | Delivery::Discard => SoundIo { microphone, ..SoundIo::default() },
            // Playout needs a clock even if nobody listens.
            _ => {
                let loudspeaker = Some(loudspeaker.unwrap_or_else(audio::null_loudspeaker));
                SoundIo { microphone, loudspeaker, ..SoundIo::default() }
            }
        };
        let credentials = config.credentials.and_then(|folder| {
            let opened = Credentials::open(&folder, &invite, &settings.profile.name);
            // A second node of one user, or one that can write nowhere, is nothing to warn of.
            let tell = |cause: &std::io::Error| match cause.kind() {
                std::io::ErrorKind::InvalidData => {
                    tracing::warn!("using a new key: {cause}; delete it to keep one again")
                }
                _ => tracing::debug!(?folder, %cause, "using a new key"),
            };
            opened.inspect_err(tell).ok()
        });
        let seed = generate(&SystemRandom::new()).expect("the system has randomness").expose();
        let mut node = Node::new(settings, invite.token.clone(), seed, Time::ORIGIN);
        node.set_pass(credentials.as_ref().map_or(config.pass, |kept| kept.pass.clone()));
        let identity = credentials.as_ref().map_or(&config.identity, |kept| &kept.identity);
        let mut network = Network::start(&socket, identity, &invite, config.tcp_fallback)?;
        network.credentials = credentials;
        let ((remote, inputs), clock) = (mpsc::unbounded_channel(), Clock::start());
        let driver = Driver {
            node,
            clock,
            network,
            sound,
            observers,
            inputs,
            leave_at_end,
            next_review: Time::ORIGIN,
        };
        Ok(Self { driver, remote: Remote(remote) })
    }

    /// The moment that the times in its events know as [`Time::ORIGIN`].
    pub fn origin(&self) -> Instant {
        self.driver.clock.origin
    }

    /// A way to steer it.
    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Its state, renewed ten times a second for as long as anybody holds one of these. A relay's is renewed once.
    pub fn snapshots(&self) -> watch::Receiver<Snapshot> {
        self.driver.observers.snapshot.subscribe()
    }

    /// Its events from the start. A reader that falls far behind misses some.
    pub fn events(&mut self) -> mpsc::Receiver<Event> {
        let (sender, receiver) = mpsc::channel(QUEUED_EVENTS);
        self.on_event(move |event| _ = sender.try_send(event.clone()));
        receiver
    }

    /// The same with no queue: `observe` is called in the call's own loop, and must not wait.
    pub fn on_event(&mut self, observe: impl FnMut(&Event) + Send + Sync + 'static) {
        self.driver.observers.subscribers.push(Box::new(observe));
    }

    /// Joins, and holds the call until the node leaves or is put out. Gives its last state.
    ///
    /// Dropping the future hangs up with no goodbye.
    pub async fn run(self) -> Result<Snapshot, Error> {
        // Waking a task costs nothing; waking the future that a runtime blocks on costs a system call.
        let driver = tokio::spawn(self.driver.run());
        let _hang_up = Task::from(&driver);
        driver.await.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
    }
}
