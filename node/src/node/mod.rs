//! The state machine that joins the stops on a frame's way.

mod control;
mod review;
mod speech;

use std::collections::VecDeque;

use proto::audio::Block;
use proto::control::{ToCoordinator, Token};
use proto::{NodeId, Span, Time};

use crate::cleanup::Advice;
use crate::equalize::Equalizer;
use crate::interface::{Action, Command, Event, Latency};
use crate::link::Neighbours;
use crate::mix::Mixer;
use crate::playout::Streams;
use crate::room::Room;
use crate::route::Router;
use crate::settings::Settings;
use crate::voice::Voice;

/// One participant or relay. It has no socket, clock, thread or randomness.
///
/// A driver feeds it, always with a time that does not go back:
///
/// - [`handle_connected`](Self::handle_connected), [`handle_control`](Self::handle_control) and
///   [`handle_disconnected`](Self::handle_disconnected), for the control stream;
/// - [`handle_packet`](Self::handle_packet), for each datagram from a neighbour;
/// - [`handle_microphone`](Self::handle_microphone), for each block captured;
/// - [`handle_latency`](Self::handle_latency), when the sound devices report their delay;
/// - [`handle_command`](Self::handle_command), for what the user asks;
/// - [`handle_timeout`](Self::handle_timeout), when [`poll_timeout`](Self::poll_timeout) has come.
///
/// It calls [`render`](Self::render) whenever the loudspeaker wants a block; a relay needs neither sound call.
/// After any of these it drains [`poll_action`](Self::poll_action) and [`poll_event`](Self::poll_event), and
/// asks for the timeout again. Microphone and loudspeaker may each keep their own time, drift and stall.
pub struct Node {
    settings: Settings,
    room: Room,
    voice: Voice,
    router: Router,
    neighbours: Neighbours,
    streams: Streams,
    equalizer: Equalizer,
    mixer: Mixer,
    latency: Latency,
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
    next_review: Time,
    next_packet: Option<Time>,
}

impl Node {
    /// A node that will ask to join with this token.
    pub fn new(settings: Settings, token: Token, now: Time) -> Self {
        Self {
            room: Room::new(token),
            voice: Voice::new(settings.input),
            router: Router::default(),
            neighbours: Neighbours::default(),
            streams: Streams::default(),
            equalizer: Equalizer::new(settings.equalize),
            mixer: Mixer::new(),
            latency: Latency::default(),
            actions: VecDeque::new(),
            events: VecDeque::new(),
            next_review: now,
            next_packet: None,
            settings,
        }
    }

    /// Does what the user asks.
    pub fn handle_command(&mut self, _now: Time, command: Command) {
        match command {
            Command::Mute(muted) => self.voice.muted = muted,
            Command::Deafen(deafened) => self.mixer.deafened = deafened,
            Command::Volume(speaker, volume) => self.mixer.set_volume(speaker, volume),
            Command::Leave => self.actions.push_back(Action::Control(ToCoordinator::Bye)),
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
        self.next_packet.map_or(self.next_review, |packet| packet.min(self.next_review))
    }

    /// The next thing that the driver must do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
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

    /// What the user should be told about their microphone just now.
    pub fn advice(&self) -> Option<Advice> {
        self.voice.microphone.advice()
    }

    fn flush(&mut self, now: Time) {
        self.neighbours.flush(now, &mut self.actions);
        self.next_packet = self.neighbours.next_packet_at(now);
    }
}
