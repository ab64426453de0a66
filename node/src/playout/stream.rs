//! The receive stream of one speaker: a playout policy, a jitter buffer and a renderer, joined.
//!
//! Those three see a frame's delay from the speaker's encoder to this decoder. What the sound devices add at either
//! end is put back in all that leaves here.

use std::collections::VecDeque;

use proto::audio::{BLOCK, Block, CODEC_DELAY, FRAME};
use proto::packet::Serial;
use proto::{NodeId, Span, Time};

use super::adjust::Hold;
use super::capture_latency::CaptureLatency;
use super::diversity::PathDiversity;
use super::jitter_buffer::{JitterBuffer, Operation};
use super::policy::{Arrival, ArrivalKind, Context, Progress, Target};
use super::renderer::Renderer;
use super::stats::{Playing, PlayoutStats};
use crate::frame::Frame;
use crate::interface::Event;
use crate::settings::Settings;
use crate::status::Heard;

/// The most missing frames that are put down to one gap: a longer one is an absence, not a loss.
const LONGEST_GAP: i64 = 100;

pub(crate) struct ReceiveStream {
    speaker: NodeId,
    policy: PathDiversity,
    buffer: JitterBuffer,
    /// Made at the first frame, since most of a large room never speaks.
    renderer: Option<Renderer>,
    stats: PlayoutStats,
    /// What the rest of the node has said, for the policy.
    pub context: Context,
    pub capture_latency: CaptureLatency,
    /// The target for the talkspurt that is playing or about to, and the number of its first frame.
    talkspurt: Option<(Target, i64)>,
    last_target: Option<Target>,
    /// The number of the first frame of the newest talkspurt that anything has come of.
    opened: Option<i64>,
    /// The number of the last frame played.
    played: Option<i64>,
    /// The usual delay of a frame's first sending.
    usual_delay: Option<Span>,
    block: Option<Block>,
}

/// A talkspurt that is about to be played.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TalkspurtStart {
    pub speaker: NodeId,
    /// The delay that it would be heard at with no hold, and how much of that a usual frame waits.
    pub delay: Span,
    pub buffer: Span,
    /// The delay at which its speaker heard the turn before end, if it answers one.
    pub heard_after: Option<Span>,
}

impl ReceiveStream {
    pub(super) fn new(speaker: NodeId, settings: &Settings) -> Self {
        Self {
            speaker,
            policy: PathDiversity::new(settings.playout, settings.second_path),
            buffer: JitterBuffer::default(),
            renderer: None,
            stats: PlayoutStats::default(),
            context: Context::default(),
            capture_latency: CaptureLatency::default(),
            talkspurt: None,
            last_target: None,
            opened: None,
            played: None,
            usual_delay: None,
            block: None,
        }
    }

    /// Takes the network delay that a frame would have had, while the speaker is silent.
    pub(crate) fn probe(&mut self, now: Time, delay: Span) {
        self.note_usual(delay + FRAME);
        self.policy.probe(Arrival { at: now, delay: delay + FRAME, kind: ArrivalKind::Probe });
    }

    /// Takes every copy of a frame: whether it is the `first` of them, and whether the `second` path brought it.
    pub(crate) fn receive(&mut self, now: Time, mut frame: Frame, first: bool, second: bool) {
        frame.captured += self.capture_latency.get();
        let kind = if frame.copy { ArrivalKind::Repair } else { ArrivalKind::Speech };
        let delay = now - frame.captured;
        self.policy.observe(frame.number, Arrival { at: now, delay, kind }, first, second);
        if first && !frame.copy {
            self.note_usual(delay);
        }
        // One who comes in mid-talkspurt, or after an outage, starts from whatever came last.
        if first && (frame.talkspurt() > self.opened || frame.opening.is_none() && !self.buffer.continues()) {
            (self.opened, self.context.opening) = (self.opened.max(frame.talkspurt()), delay);
        }
        if first && !self.buffer.insert(frame) {
            self.stats.came_late();
        }
    }

    fn note_usual(&mut self, delay: Span) {
        let usual = self.usual_delay.get_or_insert(delay);
        *usual += (delay - *usual).clamp(-FRAME, FRAME) / 16;
    }

    /// Makes the block that the loudspeaker is handed `now`, and asks for the `hold` of any talkspurt that comes up.
    pub(super) fn render(
        &mut self,
        now: Time,
        output_latency: Span,
        hold: &mut impl FnMut(TalkspurtStart) -> Hold,
        events: &mut VecDeque<Event>,
    ) {
        self.context.devices = self.capture_latency.get() + output_latency;
        if self.renderer.is_none() && self.buffer.first().is_none() {
            return;
        }
        let mut renderer = self.renderer.take().unwrap_or_else(Renderer::new);
        while renderer.pending() < BLOCK {
            let at = now + renderer.pending();
            let target = self.target(at, hold);
            match self.buffer.decide(at, target) {
                Operation::Silence => {
                    renderer.rest();
                    break;
                }
                Operation::Conceal => renderer.conceal(),
                Operation::Drop(frame) => {
                    renderer.drop_frame(&frame);
                    self.stats.came_late();
                }
                Operation::Play(frame, edit) => {
                    let scaled = renderer.play(&frame, edit);
                    self.buffer.changed_by(scaled);
                    let playing = Playing { at: at + CODEC_DELAY, scaled, level_db: renderer.level_db() };
                    self.account(&frame, playing, events);
                }
            }
        }
        self.block = renderer.take_block();
        self.renderer = Some(renderer);
    }

    /// Asks the policy about the frame that is next.
    fn target(&mut self, at: Time, hold: &mut impl FnMut(TalkspurtStart) -> Hold) -> Target {
        let last = self.last_target.unwrap_or(Target::at(Span::ZERO));
        let Some(frame) = self.buffer.first() else { return last };
        self.context.network_loss = self.stats.network_loss();
        self.context.now = at;

        let opened = frame.talkspurt().filter(|&first| self.talkspurt.is_none_or(|(_, known)| first > known));
        let (target, first) = match (opened, self.talkspurt) {
            (None, Some((target, first))) if self.buffer.continues() => {
                let position = (frame.number - first) as u32;
                let hangover = frame.is_hangover() && self.buffer.adjuster.is_in_pause();
                let progress = Progress { position, hangover, delay: at - frame.captured };
                (self.policy.policy().steer(&self.context, progress).unwrap_or(target), first)
            }
            (None, Some((target, first)))
                if frame.opening.is_some() && at - frame.captured <= target.delay + BLOCK =>
            {
                (target, first)
            }
            (None, Some((_, first))) => {
                // A talkspurt that goes on after an outage is held no more.
                if frame.opening.is_none() {
                    self.release();
                }
                (self.policy.start(&self.context), first)
            }
            _ => {
                let target = self.policy.start(&self.context);
                let unheld = target.delay.max(self.context.opening);
                let heard_after = frame.opening.map(|opening| Span::ms(opening.heard_after_ms.into()));
                let heard_after = heard_after.filter(|&delay| delay > Span::ZERO);
                let first = opened.unwrap_or(frame.number);
                self.buffer.adjuster.hold = hold(TalkspurtStart {
                    speaker: self.speaker,
                    buffer: unheld - self.usual_delay.unwrap_or_default(),
                    delay: unheld + CODEC_DELAY + self.context.devices,
                    heard_after,
                });
                (target, first)
            }
        };
        (self.talkspurt, self.last_target) = (Some((target, first)), Some(target));
        target
    }

    fn account(&mut self, frame: &Frame, playing: Playing, events: &mut VecDeque<Event>) {
        let inner = playing.at - frame.captured;
        let (delay, waited) =
            (inner + self.context.devices, inner - self.usual_delay.unwrap_or(inner).min(inner));
        let captured = frame.captured - self.capture_latency.get();
        let playing = Playing { at: playing.at + self.context.devices, ..playing };
        let speaker = self.speaker;
        self.stats.judge(frame, playing, |sentence| events.push_back(Event::Judged { speaker, sentence }));
        let expected = self.played.map(|played| played + 1).max(frame.talkspurt()).unwrap_or(frame.number);
        let missed =
            Some(frame.number - expected).filter(|missed| (0..LONGEST_GAP).contains(missed)).unwrap_or(0);
        self.played = Some(frame.number);
        self.stats.played(frame, missed as u32, delay, waited);
        events.extend((0..=missed).rev().map(|before| Event::Played {
            speaker: self.speaker,
            number: Serial::of(frame.number - before),
            captured: captured - FRAME * before,
            delay,
            concealed: before > 0,
            hangover: frame.is_hangover(),
        }));
    }

    /// Ends any hold: a talkspurt that waits starts now, and one that is playing catches up in its pauses.
    pub(super) fn release(&mut self) {
        self.buffer.adjuster.hold = Hold::default();
    }

    pub(super) fn block(&self) -> Option<&Block> {
        self.block.as_ref()
    }

    /// How much later than usual a frame may come and still be played.
    pub(crate) fn slack(&mut self, now: Time) -> Option<Span> {
        self.context.now = now;
        let by_last_target =
            self.last_target.zip(self.usual_delay).map(|(target, usual)| target.delay - usual);
        Some(self.policy.policy().slack(&self.context).or(by_last_target)?.max(Span::ZERO))
    }

    /// The delay that this listener needs for the speaker, on its own account.
    pub(crate) fn need(&self) -> Option<Span> {
        Some(
            self.policy.own_need().or(self.last_target.map(|target| target.delay))?
                + self.capture_latency.get(),
        )
    }

    pub(crate) fn heard(&self) -> Option<Heard> {
        self.stats.heard()
    }

    pub(crate) fn is_audible(&self) -> bool {
        self.block.is_some()
    }
}
