//! The event loop of a call: feeds a [`Node`], and carries out its outputs.

use std::pin::pin;

use proto::{Span, Time};
use tokio::sync::mpsc;
use tokio::time::sleep_until;

use super::clock::Clock;
use super::error::Error;
use super::net::{NetEvent, Network, QUEUED_EVENTS};
use super::observers::Observers;
use super::sound::SoundIo;
use crate::{EncodedFrame, Event, Latency, Node, Request, Snapshot};

/// Often enough for a level meter.
const STATUS_PERIOD: Span = Span::ms(100);
/// Seldom enough that a link that flaps does not fill the log.
const REVIEW_PERIOD: Span = Span::secs(1);

/// What a [`Remote`](super::Remote) sends.
#[derive(Debug)]
pub(super) enum RemoteInput {
    Request(Request),
    Frame(EncodedFrame),
    Latency(Latency),
}

pub(super) struct Driver {
    pub node: Node,
    pub clock: Clock,
    pub network: Network,
    pub sound: SoundIo,
    pub observers: Observers,
    pub inputs: mpsc::UnboundedReceiver<RemoteInput>,
    pub leave_at_end: bool,
    pub next_review: Time,
}

impl Driver {
    pub(super) async fn run(mut self) -> Result<Snapshot, Error> {
        let outcome = self.run_loop().await;
        let snapshot = self.node.snapshot(self.clock.now());
        self.sound.microphone = None;
        self.node.handle_request(self.clock.now(), outcome.as_ref().map_or(Request::Leave, Request::clone));
        self.drain().ok();
        self.network.close().await;
        let played = self.sound.loudspeaker.map_or(Ok(()), |mut loudspeaker| loudspeaker.finish());
        let recorded = self.observers.finish();
        outcome.and(played.and(recorded).map_err(Error::Io)).map(|()| snapshot)
    }

    /// Gives the request by which the node leaves.
    async fn run_loop(&mut self) -> Result<Request, Error> {
        let mut alarm = pin!(sleep_until(self.clock.origin.into()));
        let mut next_tick = Time::ORIGIN;
        let mut next_block = self.sound.play(&mut self.node, &mut self.clock, &mut self.observers)?;
        loop {
            self.drain()?;
            let timeout = self.clock.instant(self.node.poll_timeout());
            let wake = next_block.map_or(timeout, |block| block.min(timeout)).into();
            if alarm.deadline() != wake || alarm.is_elapsed() {
                alarm.as_mut().reset(wake);
            }
            tokio::select! {
                // Packets come last, so that no flood keeps the sound waiting.
                biased;
                Some(input) = self.inputs.recv() => match input {
                    RemoteInput::Request(last @ (Request::Leave | Request::StepOut)) => return Ok(last),
                    input => self.apply(input),
                },
                captured = self.sound.read() => match captured {
                    Some(captured) => {
                        self.sound.capture(captured, &mut self.node, &mut self.clock, &mut self.observers);
                    }
                    None if self.leave_at_end => return Ok(Request::Leave),
                    None => self.sound.microphone = None,
                },
                () = &mut alarm => {
                    // What has arrived counts before a block is rendered, or a link is given up.
                    self.catch_up(None)?;
                    let now = self.clock.now();
                    if self.node.poll_timeout() <= now {
                        self.node.handle_timeout(now);
                    }
                    next_block = self.sound.play(&mut self.node, &mut self.clock, &mut self.observers)?;
                    // The node's own timeouts come this often, so ticks cost no wake-up.
                    if next_tick <= now {
                        next_tick = now.max(next_tick + STATUS_PERIOD);
                        self.tick(now);
                    }
                }
                Some(event) = self.network.events.recv() => self.catch_up(Some(event))?,
            }
        }
    }

    /// Takes in what is waiting, without the cost of a turn of the loop for each.
    fn catch_up(&mut self, mut first: Option<NetEvent>) -> Result<(), Error> {
        let now = self.clock.now();
        for _ in 0..QUEUED_EVENTS {
            let Some(event) = first.take().or_else(|| self.network.events.try_recv().ok()) else { break };
            let is_packet =
                matches!(event, NetEvent::Packet { .. } | NetEvent::Local(..) | NetEvent::Tunnelled(_));
            self.network.handle(now, event, &mut self.node)?;
            // The next event may end the session that this one's answer is for.
            if !is_packet {
                self.drain()?;
            }
        }
        self.node.flush(self.clock.now());
        Ok(())
    }

    /// Carries out the node's outputs, and passes its events on.
    fn drain(&mut self) -> Result<(), Error> {
        let now = self.clock.now();
        self.network.perform(now, &mut self.node);
        while let Some(event) = self.node.poll_event() {
            if let (Event::Welcomed { .. }, Some(loudspeaker)) = (&event, &mut self.sound.loudspeaker) {
                loudspeaker.admitted()?;
            }
            self.observers.tell(now, &event, &self.node);
        }
        Ok(())
    }

    fn apply(&mut self, input: RemoteInput) {
        match input {
            RemoteInput::Request(request) => self.node.handle_request(self.clock.now(), request),
            RemoteInput::Frame(frame) => self.node.handle_frame(self.clock.now(), frame),
            RemoteInput::Latency(latency) => self.node.handle_latency(latency),
        }
    }

    fn tick(&mut self, now: Time) {
        let is_review = now >= self.next_review;
        if is_review {
            self.next_review = now + REVIEW_PERIOD;
        }
        if is_review && !self.observers.quiet {
            self.observers.review(now, &self.node.snapshot(now));
        }
        if let Some(microphone) = &mut self.sound.microphone {
            microphone.start_if(|| has_listener(&self.node.snapshot(now)));
        }
        self.network.review(now);
        if self.observers.recorder.as_mut().is_some_and(|recorder| recorder.has_just_failed()) {
            self.node.stop_recording();
            self.network.reconnect();
        }
        // A relay has no level to show.
        if is_review || !self.node.is_relay() {
            self.observers.publish(now, &self.node);
        }
    }
}

/// Whether speech would reach a person.
fn has_listener(status: &Snapshot) -> bool {
    let is_linked = |id| status.peers.iter().any(|peer| peer.id == id && peer.link.is_some());
    status.peers.iter().any(|peer| !peer.profile.relay && peer.via.is_some_and(is_linked))
}
