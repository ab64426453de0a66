//! Released names: items that have moved, and types that cannot grow, as adapters over their successors.

use std::net::SocketAddr;
use std::path::PathBuf;

use audio::{DeviceConfig, DeviceError, Loudspeaker, Microphone, open_loudspeaker, open_microphone};
use proto::audio::Block;
use proto::control::{Member, ToCoordinator, ToNode};
use proto::invite::Invite;
use proto::message::NodeMessage;
use proto::net::Socket;
use proto::{NodeId, Span, Time, Version};

use crate::runtime::{Call, CallConfig, Error, Remote, SharedSocket, Stage};
use crate::{Cleanup, Input, Node, Output, Path, Request, Session, Settings, voice};

/// What `runtime` still exports.
pub(crate) mod runtime {
    pub use audio::{
        AUDIO_EXTENSIONS, AudioFile, AudioFileError, DeviceEntry, DeviceError, Direction, Feed, Loudspeaker,
        Microphone, decode_audio, encode_audio, file_microphone, list_devices, panic_is_contained,
        pipe_loudspeaker, pipe_microphone, read_audio, wav_loudspeaker,
    };

    pub use super::{DeviceChoice, Options, Sound, device_loudspeaker, device_microphone, serve_metrics};
    pub use crate::Cleanup;
}

/// An [`Output`] of protocol 1.
#[derive(Debug)]
pub enum Action {
    /// Send this on the control stream.
    Control(ToCoordinator),
    /// Send this as one datagram, or drop it if the path has no connection just now.
    Send(Path, Vec<u8>),
    /// Keep a connection with this member from now on. Repeated when its addresses change.
    Link(Member),
    /// Close any connection with this member, and refuse new ones.
    Unlink(NodeId),
}

/// A [`Request`] that can be copied.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Command {
    /// Stop or resume sending speech.
    Mute(bool),
    /// Stop or resume playing the others.
    Deafen(bool),
    /// Play one speaker with this gain, where 1 leaves them as they are.
    Volume(NodeId, f32),
    /// Say goodbye to the coordinator.
    Leave,
}

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        match command {
            Command::Mute(muted) => Self::Mute(muted),
            Command::Deafen(deafened) => Self::Deafen(deafened),
            Command::Volume(speaker, volume) => Self::Volume(speaker, volume),
            Command::Leave => Self::Leave,
        }
    }
}

impl Node {
    /// [`handle_session`](Self::handle_session) for a stream of protocol 1.
    pub fn handle_connected(&mut self, now: Time, addresses: Vec<SocketAddr>) {
        self.handle_session(now, Session { addresses, ..Session::new(Version::V1) });
    }

    /// [`handle_message`](Self::handle_message) for protocol 1.
    pub fn handle_control(&mut self, now: Time, message: ToNode) {
        self.handle_message(now, message.into());
    }

    /// [`handle_request`](Self::handle_request) for a [`Command`].
    pub fn handle_command(&mut self, now: Time, command: Command) {
        self.handle_request(now, command.into());
    }

    /// The next [`poll_output`](Self::poll_output) that protocol 1 has.
    pub fn poll_action(&mut self) -> Option<Action> {
        std::iter::from_fn(|| self.poll_output()).find_map(|output| match output {
            Output::Control(NodeMessage::V1(message)) => Some(Action::Control(message)),
            Output::Send(path, packet) => Some(Action::Send(path, packet)),
            Output::Link(member) => Some(Action::Link(member)),
            Output::Unlink(peer) => Some(Action::Unlink(peer)),
            _ => None,
        })
    }
}

/// The sound of a [`CallConfig`], as a literal. A relay has none.
#[derive(Default)]
pub struct Sound {
    /// Where its speech comes from.
    pub microphone: Option<Microphone>,
    /// Where the mix goes.
    pub loudspeaker: Option<Box<dyn Loudspeaker>>,
    /// What stands between the microphone and the node.
    pub stage: Option<Box<dyn Stage>>,
}

/// The recordings, traces and end of a [`CallConfig`], as a literal.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The folder to save the mix and each speaker's track in. The room is told.
    pub record: Option<PathBuf>,
    /// The folder to save each link's delays and losses in.
    pub trace: Option<PathBuf>,
    /// Whether to leave when the microphone's input ends.
    pub leave_at_end: bool,
}

impl Call {
    /// [`with_config`](Self::with_config), on a socket of its own and under a new key.
    pub fn new(
        invite: Invite,
        settings: Settings,
        socket: Socket,
        sound: Sound,
        options: Options,
    ) -> Result<Self, Error> {
        let mut config = CallConfig::new(invite, settings);
        config.socket = Some(SharedSocket::new(socket)?);
        Sound { microphone: config.microphone, loudspeaker: config.loudspeaker, stage: config.stage } = sound;
        Options { record: config.record, trace: config.trace, leave_at_end: config.leave_at_end } = options;
        Self::with_config(config)
    }
}

/// [`serve_node_metrics`](crate::runtime::serve_node_metrics) from [`Call::status`].
pub fn serve_metrics(
    address: SocketAddr,
    status: tokio::sync::watch::Receiver<crate::Status>,
) -> std::io::Result<SocketAddr> {
    crate::runtime::serve_node_metrics(address, status)
}

impl Remote {
    /// [`request`](Self::request) for a [`Command`].
    pub fn send(&self, command: Command) {
        self.request(command.into());
    }
}

impl Cleanup {
    /// The stage that does it, unless there is nothing to do.
    ///
    /// [`Input::Microphone`] does the same inside the node, which can then count its delay and give advice.
    pub fn stage(self) -> Option<Box<dyn Stage>> {
        (self.echo || self.noise || self.gain)
            .then(|| Box::new(voice::Microphone::new(Input::Microphone(self))) as _)
    }
}

impl Stage for voice::Microphone {
    fn played(&mut self, block: &Block) {
        voice::Microphone::played(self, block);
    }

    fn captured(&mut self, block: &mut Block) {
        self.capture(block, false);
        *block = self.block;
    }
}

impl From<DeviceChoice> for DeviceConfig {
    fn from(DeviceChoice { name, period, rate }: DeviceChoice) -> Self {
        let mut config = Self::default();
        (config.name, config.period, config.rate) = (name, period, rate);
        config
    }
}

/// [`open_microphone`] for a [`DeviceChoice`].
pub fn device_microphone(choice: DeviceChoice) -> Result<Microphone, DeviceError> {
    open_microphone(choice.into())
}

/// [`open_loudspeaker`] for a [`DeviceChoice`].
pub fn device_loudspeaker(choice: DeviceChoice) -> Result<Box<dyn Loudspeaker>, DeviceError> {
    open_loudspeaker(choice.into())
}

/// The part of a [`DeviceConfig`] that can be written as a literal.
#[derive(Clone, Debug)]
pub struct DeviceChoice {
    /// Its id, its name or a part of either; none for the system's default.
    pub name: Option<String>,
    /// How much sound it should move at a time. It gets the nearest that it can do.
    pub period: Span,
    /// The sample rate to ask for, if it has that one, in place of the one that it prefers.
    pub rate: Option<u32>,
}
