//! [`Node`], the state machine that joins the parts of this crate.

mod control;
mod meeting;
mod report;
mod review;
mod sealing;
mod snapshot;
mod speech;

use std::collections::VecDeque;

use proto::audio::{Block, SILENCE};
use proto::control::Token;
use proto::message::NodeMessage;
use proto::{NodeId, Span, Time};

use crate::chat::Transcript;
use crate::chime::Chime;
use crate::equalize::Equalizer;
use crate::interface::{Event, LastHop, Latency, Output, Request};
use crate::link::Neighbours;
use crate::mix::Mixer;
use crate::playout::{Passthrough, Streams};
use crate::room::Room;
use crate::route::Router;
use crate::seal::Keyring;
use crate::settings::{Sealing, Settings};
use crate::talk::Talk;
use crate::voice::{FrameSource, VoiceEncoder};

/// What a browser usually adds before it sends a frame, and with its jitter buffer after it gets one.
const REMOTE_CAPTURE: Span = Span::ms(20);
const REMOTE_PLAYOUT: Span = Span::ms(70);

/// One participant or relay. It has no socket, clock, thread or randomness.
///
/// A driver feeds it, always with a time that does not go back:
///
/// - [`handle_session`](Self::handle_session), [`handle_message`](Self::handle_message) and
///   [`handle_disconnected`](Self::handle_disconnected), for the control stream;
/// - [`handle_packet`](Self::handle_packet), for each datagram from a neighbour;
/// - [`handle_microphone`](Self::handle_microphone), for each block captured, or [`handle_frame`](Self::handle_frame);
/// - [`handle_latency`](Self::handle_latency), when the sound devices report their delay;
/// - [`handle_request`](Self::handle_request), for what the user asks;
/// - [`handle_timeout`](Self::handle_timeout), when [`poll_timeout`](Self::poll_timeout) has come.
///
/// It calls [`render`](Self::render) whenever the loudspeaker wants a block; a relay needs neither sound call.
/// After any of these it drains [`poll_output`](Self::poll_output) and [`poll_event`](Self::poll_event), and
/// asks for the timeout again. Microphone and loudspeaker may each keep their own time, drift and stall.
///
/// ```
/// use proto::{Time, control::Token};
/// use turnwise_node::{Node, Output, Session, Settings};
///
/// let seed = ring::rand::generate(&ring::rand::SystemRandom::new()).unwrap().expose();
/// let mut node = Node::new(Settings::new("ada".parse()?), Token(Vec::new()), seed, Time::ORIGIN);
/// node.handle_session(Time::ORIGIN, Session::default());
/// assert!(matches!(node.poll_output(), Some(Output::Control(_)))); // for the coordinator
/// # Ok::<(), proto::NameError>(())
/// ```
pub struct Node {
    settings: Settings,
    room: Room,
    voice: VoiceEncoder,
    frame_source: FrameSource,
    /// None in a relay, and where the user [seals elsewhere](Sealing::Remote).
    keyring: Option<Keyring>,
    /// Frames whose keys have yet to come.
    keyless: VecDeque<speech::Arrival>,
    router: Router,
    neighbours: Neighbours,
    streams: Streams,
    passthrough: Passthrough,
    equalizer: Equalizer,
    mixer: Mixer,
    /// The latest block of the others' voices, without any chime.
    pub(crate) mix: Block,
    chime: Chime,
    talk: Talk,
    chat: Transcript,
    latency: Latency,
    last_hop: LastHop,
    outputs: VecDeque<Output>,
    events: VecDeque<Event>,
    next_review: Time,
    next_packet: Option<Time>,
}

impl Node {
    /// A node that will ask to join with this token.
    ///
    /// Its keys come from `seed`, which must be secret, random and new: two nodes of one seed repeat nonces.
    pub fn new(settings: Settings, token: Token, seed: [u8; 32], now: Time) -> Self {
        let holds_keys = settings.sealing == Sealing::Required && !settings.profile.relay;
        Self {
            room: Room::new(token),
            voice: VoiceEncoder::new(settings.input),
            frame_source: FrameSource::default(),
            passthrough: Passthrough::default(),
            keyring: holds_keys.then(|| Keyring::new(&seed)),
            keyless: VecDeque::new(),
            router: Router::default(),
            neighbours: Neighbours::default(),
            streams: Streams::default(),
            equalizer: Equalizer::new(settings.equalize),
            mixer: Mixer::new(),
            mix: SILENCE,
            chime: Chime::default(),
            talk: Talk::default(),
            chat: Transcript::default(),
            latency: Latency::default(),
            last_hop: LastHop::default(),
            outputs: VecDeque::new(),
            events: VecDeque::new(),
            next_review: now,
            next_packet: None,
            settings,
        }
    }

    /// Does what the user asks.
    pub fn handle_request(&mut self, now: Time, request: Request) {
        match request {
            Request::Mute(muted) => self.set_muted(muted),
            Request::Deafen(deafened) => self.mixer.deafened = deafened,
            Request::Volume(speaker, volume) => self.mixer.set_volume(speaker, volume),
            Request::LastHop(hop) => {
                self.last_hop = hop;
                self.handle_latency(Latency::new(hop.delay + REMOTE_CAPTURE, hop.delay + REMOTE_PLAYOUT));
            }
            Request::Mail(letters) => self.send_mail(letters),
            Request::Chat(text) => self.write_chat(now, text),
            Request::Hand(raised) => self.tell_coordinator(NodeMessage::Hand(raised)),
            Request::Host(action) => self.tell_coordinator(NodeMessage::Host(action)),
            Request::Drain => self.room.draining = true,
            Request::Leave => self.outputs.push_back(Output::Control(NodeMessage::Bye)),
            Request::StepOut => self.outputs.push_back(Output::Control(NodeMessage::StepOut)),
        }
    }

    /// Takes the sound devices' delay, which is part of the mouth-to-ear delay at both ends.
    pub fn handle_latency(&mut self, latency: Latency) {
        self.latency = latency;
        self.equalizer.devices = latency.input + latency.output;
    }

    /// Does all that is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        if now >= self.next_review {
            self.review(now);
        }
        self.flush(now);
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next needed.
    pub fn poll_timeout(&self) -> Time {
        self.next_packet.into_iter().chain(self.passthrough.next_due()).fold(self.next_review, Time::min)
    }

    /// The next thing that the driver must do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Each audible speaker's part of the block just rendered, before their volume is applied.
    pub fn tracks(&self) -> impl Iterator<Item = (NodeId, &Block)> {
        self.streams.tracks()
    }

    /// The microphone's latest block as it went to the encoder, and how long before that it was spoken.
    pub fn own_track(&self) -> (&Block, Span) {
        (&self.voice.microphone.block, self.latency.input + self.voice.microphone.latency())
    }

    pub(crate) fn flush(&mut self, now: Time) {
        self.pass_frames_on(now);
        self.neighbours.flush(now, &mut self.outputs);
        self.next_packet = self.neighbours.next_packet_at(now);
    }
}
