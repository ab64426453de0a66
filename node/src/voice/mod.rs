//! The send side: cuts the microphone's blocks into talkspurts, and encodes those as Opus frames.

mod band;
mod dtx;
mod frame_source;
mod microphone;

use proto::audio::{Block, FRAME, SILENCE, level_db};
use proto::packet::{Opening, Sound};
use proto::{Bitrate, NodeId, Span, Time};

use crate::block_clock::BlockClock;
use crate::frame::Frame;
use crate::link::FULL_RATE;
use crate::settings::Input;
use audio::opus::Encoder;
use band::BandDetector;
pub(crate) use dtx::HANGOVER_FRAMES;
use dtx::{OPENING_FRAMES, TalkspurtDetector};
pub(crate) use frame_source::{FrameSource, Talker};
pub(crate) use microphone::Microphone;

/// The bit rate of music when nothing limits it: transparent in mono, and within a frame's limit of bytes.
const MUSIC_RATE: Bitrate = Bitrate::kbps(96);

pub(crate) struct VoiceEncoder {
    pub microphone: Microphone,
    /// Whether all sound is sent, and none of it is a pause.
    music: bool,
    encoder: Encoder,
    bitrate: Bitrate,
    band: BandDetector,
    detector: TalkspurtDetector,
    block_clock: BlockClock,
    /// The block before this one: the first half of a frame, or in silence the pre-roll of the next talkspurt.
    previous: Block,
    talkspurt: Option<Talkspurt>,
    next_number: i64,
    /// When the latest frame was captured.
    pub spoke: Option<Time>,
    pub muted: bool,
}

struct Talkspurt {
    opening: Opening,
    /// Whether `previous` is still to be sent.
    half_full: bool,
    /// The delay before the encoder as it began. Listeners would take a change for jitter.
    latency: Span,
}

impl VoiceEncoder {
    pub(crate) fn new(input: Input) -> Self {
        let music = input == Input::Music;
        Self {
            microphone: Microphone::new(input),
            music,
            encoder: if music { Encoder::for_music() } else { Encoder::default() },
            bitrate: Bitrate::default(),
            band: BandDetector::default(),
            detector: TalkspurtDetector::default(),
            block_clock: BlockClock::default(),
            previous: SILENCE,
            talkspurt: None,
            next_number: 0,
            spoke: None,
            muted: false,
        }
    }

    /// Encodes the microphone's latest block, which its device gave `now`, so long after hearing it.
    /// `heard_after` goes with any talkspurt that it starts.
    pub(crate) fn encode(
        &mut self,
        now: Time,
        device_latency: Span,
        me: NodeId,
        heard_after: Span,
    ) -> Option<Frame> {
        let (beat, block) = (self.block_clock.tick(now), self.microphone.block);
        let loud = (self.detector.rises_above_noise(level_db(&block)) || self.music) && !self.muted;

        let blocks = [self.previous, if self.muted { SILENCE } else { block }];
        self.previous = blocks[1];

        if loud && self.talkspurt.is_none() {
            let opening = Opening { position: 0, heard_after_ms: heard_after.as_ms() as u16 };
            let latency = device_latency + self.microphone.latency();
            self.talkspurt = Some(Talkspurt { opening, half_full: true, latency });
        }
        let talkspurt = self.talkspurt.as_mut()?;
        talkspurt.half_full = !talkspurt.half_full;
        if talkspurt.half_full {
            return None;
        }

        let samples = blocks.as_flattened().try_into().expect("a frame is two blocks");
        let opening = Some(talkspurt.opening).filter(|opening| opening.position < OPENING_FRAMES);
        talkspurt.opening.position = talkspurt.opening.position.saturating_add(1);
        let captured = beat - FRAME - talkspurt.latency;
        let sound = match (!self.muted).then(|| self.detector.classify(blocks.as_flattened())) {
            None => Sound::Last,
            Some(Sound::Hangover | Sound::Last) if self.music => Sound::Speech,
            Some(sound) => sound,
        };
        if sound == Sound::Last {
            self.talkspurt = None;
        }
        self.encoder.set_wideband(!self.music && self.band.is_wideband(blocks));
        self.next_number += 1;
        Some(Frame {
            speaker: me,
            number: self.next_number - 1,
            captured,
            sound,
            copy: false,
            quietness: -self.detector.loudness_db() as u8,
            opening,
            payload: self.encoder.encode(samples).into(),
        })
    }

    pub(crate) fn set_bitrate(&mut self, bitrate: Bitrate) {
        if std::mem::replace(&mut self.bitrate, bitrate) != bitrate {
            self.encoder.set_bitrate(bitrate.as_bps());
        }
    }

    pub(crate) fn bitrate(&self) -> Bitrate {
        self.bitrate
    }

    /// The bit rate when nothing limits it.
    pub(crate) fn full_rate(&self) -> Bitrate {
        if self.music { MUSIC_RATE } else { FULL_RATE }
    }

    pub(crate) fn is_speaking(&self) -> bool {
        self.talkspurt.is_some()
    }
}
