//! The media path: from the microphone to the wire, and from the wire to the loudspeaker.

use proto::audio::{Block, FRAME};
use proto::limits::{LINKS, PAYLOAD_BYTES};
use proto::packet::{self, Serial};
use proto::{NodeId, Span, Time};

use super::Node;
use crate::frame::{Frame, STALE};
use crate::interface::{EncodedFrame, Event, Path};
use crate::link::{self, Link, Measurement};
use crate::route::FrameCheck;
use crate::seal::is_sealed;
use crate::settings::Delivery;
use crate::voice::Talker;

/// A speaker whose frames have stopped for this long is silent, and probes stand in for them.
const SILENT_AFTER: Span = Span::ms(90);

/// A frame that has come, and whether the second path brought it.
pub(super) struct Arrival {
    pub frame: Frame,
    pub second: bool,
}

impl Node {
    /// Takes the block that the microphone has completed `now`.
    pub fn handle_microphone(&mut self, now: Time, block: &Block) {
        self.voice.microphone.capture(block, self.voice.muted);
        let Some(me) = self.room.me().filter(|_| !self.settings.profile.relay) else { return };
        let wanted = self.voice.full_rate();
        let narrowest = self.router.narrowest.map(|capacity| link::bitrate_within(capacity, wanted));
        let used = self.neighbours.iter().filter(|&(id, link)| self.sends(now, me, id, link));
        let bitrates = used.filter_map(|(_, link)| link.bitrate(now, wanted)).chain(narrowest);
        self.voice.set_bitrate(bitrates.min().unwrap_or(wanted));

        let heard_after = self.equalizer.answering(now);
        let Some(frame) = self.voice.encode(now, self.latency.input, me, heard_after) else { return };
        self.speak(now, frame);
    }

    /// Takes a frame from an encoder outside the node, in place of a microphone's blocks.
    ///
    /// Frames may be late, out of order or missing. Those that are too quiet to be speech are not sent.
    pub fn handle_frame(&mut self, now: Time, frame: EncodedFrame) {
        let Some(me) = self.room.me().filter(|_| !self.settings.profile.relay) else { return };
        let level_db = if self.voice.muted { f32::MIN } else { frame.level_db };
        let talker =
            Talker { id: me, latency: self.latency.input, heard_after: self.equalizer.answering(now) };
        self.voice.microphone.level_db = frame.level_db;
        if let Some(frame) = self
            .frame_source
            .take(now, EncodedFrame { level_db, ..frame }, talker)
            .filter(|_| !self.voice.muted)
        {
            self.speak(now, frame);
        }
    }

    fn speak(&mut self, now: Time, mut frame: Frame) {
        self.voice.spoke = self.voice.spoke.max(Some(frame.captured));
        let me = frame.speaker;
        let hangover = frame.is_hangover();
        self.events.extend(self.talk.observe(now, me, &frame).map(Event::Collision));
        self.events.push_back(Event::Spoke {
            number: Serial::of(frame.number),
            captured: frame.captured,
            hangover,
        });
        if !hangover {
            self.streams.release();
            self.passthrough.release();
        }
        self.equalizer.speak(&frame);
        if self.router.has_floor(now, &frame)
            && let Some(payload) =
                self.seal(now, frame.payload.clone()).filter(|payload| payload.len() <= PAYLOAD_BYTES)
        {
            frame.payload = payload;
            self.forward(now, &frame, me);
            self.flush(now);
        }
    }

    /// Takes a datagram from a neighbour. One that cannot be read is counted and dropped.
    pub fn handle_packet(&mut self, now: Time, path: Path, bytes: &[u8]) {
        self.take_packet(now, path, bytes);
        self.flush(now);
    }

    /// The same, but what it calls for waits for a flush, so that frames which have queued up can share packets.
    pub(crate) fn take_packet(&mut self, now: Time, path: Path, bytes: &[u8]) {
        if let Some((measured, frames)) = self.neighbours.receive(now, path, bytes) {
            let Measurement { sent, delay, lost } = measured;
            self.events.push_back(Event::Packet { from: path.peer, sent, delay, lost });
            for frame in frames {
                self.receive(now, path.peer, sent, frame);
            }
            self.probe(now, path, delay);
        }
    }

    /// The block that the loudspeaker is handed `now`.
    pub fn render(&mut self, now: Time) -> Block {
        let mut played = std::collections::VecDeque::new();
        let hold = |start| self.equalizer.hold(start, &self.room.digest);
        self.streams.render(now, self.latency.output, hold, &mut played);
        for event in played {
            if let Event::Played { speaker, captured, delay, concealed: false, hangover: false, .. } = event {
                self.equalizer.hear(speaker, captured + delay, delay);
            }
            self.events.push_back(event);
        }
        self.mix = self.mixer.mix(self.streams.tracks());
        let mut block = self.mix;
        self.chime.add_to(&mut block);
        self.voice.microphone.played(&block);
        block
    }

    /// Hands over the frames that are due at a listener that takes them undecoded.
    pub(super) fn pass_frames_on(&mut self, now: Time) {
        while let Some((frame, index)) = self.passthrough.take_due(now) {
            let (speaker, captured, hangover) = (frame.speaker, frame.captured, frame.is_hangover());
            let delay = now + self.latency.output - captured;
            if !hangover && !frame.copy {
                self.equalizer.hear(speaker, captured + delay, delay);
            }
            let number = Serial::of(frame.number);
            self.events.push_back(Event::Played {
                speaker,
                number,
                captured,
                delay,
                concealed: false,
                hangover,
            });
            let level_db = -f32::from(frame.quietness);
            let frame = EncodedFrame {
                index,
                level_db,
                repaired: frame.copy,
                last: frame.sound == packet::Sound::Last,
                payload: frame.payload,
            };
            self.events.extend((!self.mixer.deafened).then_some(Event::Frame { speaker, frame }));
        }
    }

    fn receive(&mut self, now: Time, from: NodeId, sent: Time, frame: packet::Frame) {
        let speaker = frame.speaker;
        if (now - sent).abs() + Span::ms(frame.age_ms.into()) > STALE {
            return;
        }
        let may_pass = self.room.member(speaker).is_some_and(|member| !member.profile.relay)
            && !self.room.is_muted(speaker)
            && is_sealed(&frame.payload);
        let is_suspect = |id| self.neighbours.get(id).is_none_or(|link| link.is_suspect(now));
        let (number, first) =
            match may_pass.then(|| self.router.check(now, from, speaker, frame.number, is_suspect)) {
                Some(FrameCheck::New(number)) => (number, true),
                Some(FrameCheck::Duplicate(number)) => (number, false),
                Some(FrameCheck::Refused) | None => return self.neighbours.traffic.refused += 1,
            };
        let frame = Frame::from_wire(frame, number, sent);
        if first {
            if !self.router.has_floor(now, &frame) {
                return;
            }
            self.neighbours.traffic.forwarded += self.forward(now, &frame, from);
            self.events.push_back(Event::Arrived {
                speaker,
                number: Serial::of(number),
                captured: frame.captured,
                copy: frame.copy,
            });
        }
        let second = self.router.route(speaker).is_some_and(|route| route.second == Some(from));
        if self.decodes() && first && from == speaker && !frame.copy {
            self.streams.of(speaker, &self.settings).capture_latency.observe(&frame, sent);
        }
        if first && !self.settings.profile.relay && self.settings.delivery != Delivery::Discard {
            self.open(now, Arrival { frame, second });
        } else if self.decodes() {
            self.streams.of(speaker, &self.settings).receive(now, frame, false, second);
        }
    }

    /// Hands the first copy of a frame, opened, to playout.
    pub(super) fn play(&mut self, now: Time, Arrival { frame, second }: Arrival) {
        self.equalizer.receive(&frame);
        let collision =
            self.room.me().and_then(|me| self.talk.observe(now + self.latency.output, me, &frame));
        self.events.extend(collision.map(Event::Collision));
        if self.decodes() {
            self.streams.of(frame.speaker, &self.settings).receive(now, frame, true, second);
        } else {
            self.passthrough.receive(now, frame, self.latency.output, |start| {
                self.equalizer.hold(start, &self.room.digest)
            });
        }
    }

    fn decodes(&self) -> bool {
        !self.settings.profile.relay && self.settings.delivery == Delivery::Mix
    }

    /// Queues a frame for every neighbour that it goes to, and counts them.
    fn forward(&mut self, now: Time, frame: &Frame, from: NodeId) -> u64 {
        let onward = |&(id, link): &(NodeId, &Link)| id != from && self.sends(now, frame.speaker, id, link);
        let mut targets = Vec::with_capacity(LINKS);
        targets.extend(self.neighbours.iter().filter(onward).map(|(id, _)| id));
        for (_, link) in self.neighbours.iter_mut().filter(|(id, _)| targets.contains(id)) {
            link.send(now, frame);
        }
        targets.len() as u64
    }

    /// Whether a speaker's frames go to this neighbour. Our own also go to one that no plan has reached yet.
    pub(super) fn sends(&self, now: Time, speaker: NodeId, neighbour: NodeId, link: &Link) -> bool {
        let listens = || self.room.member(neighbour).is_some_and(|member| !member.profile.relay);
        let has_failed = |node| {
            link.lost_by_neighbour(now).contains(&node)
                || self.neighbours.get(node).is_some_and(|link| link.has_failed(now))
        };
        self.router.leads_to(speaker, neighbour, has_failed)
            || Some(speaker) == self.room.me() && self.router.route(neighbour).is_none() && listens()
    }

    /// Shows a silent neighbour's policy how a frame would have fared, so that it is ready for their next turn.
    /// If their speech comes by another way, that shares both ends with the link, and most of its jitter.
    fn probe(&mut self, now: Time, Path { peer: neighbour, tunnelled }: Path, delay: Span) {
        // A tunnel that only stands by is slower than the way that speech will take.
        if self.neighbours.get(neighbour).is_none_or(|link| link.is_tunnelled(now) != tunnelled) {
            return;
        }
        let silent = self.router.last_heard(neighbour).is_none_or(|at| now - at > SILENT_AFTER);
        let speaks = self.room.member(neighbour).is_some_and(|member| !member.profile.relay);
        if !self.decodes() || !speaks || !silent || delay.abs() + FRAME > STALE {
            return;
        }
        let route = self.router.route(neighbour).filter(|route| route.from != Some(neighbour));
        let link = self.neighbours.get(neighbour).and_then(|link| link.status(now));
        let detour = route.zip(link).map_or(Span::ZERO, |(route, link)| route.delay - link.inbound.delay);
        self.streams.of(neighbour, &self.settings).probe(now, delay + detour);
    }
}
