//! A sound check: record a few seconds, play them back as others would hear them, and say what is wrong.

use std::collections::{BTreeSet, VecDeque};

use proto::audio::{BLOCK, Block, FRAME_SAMPLES, SILENCE};
use proto::{NodeId, Span, Time};

use crate::cleanup::Advice;
use crate::limiter::Limiter;
use crate::settings::Input;
use crate::voice::VoiceEncoder;
use audio::opus::Decoder;

/// Time for a sentence or two, and for a microphone that gives nothing to be sure of.
const RECORDING: Span = Span::secs(6);
/// How long the microphone is still listened to after the playback, for its echo.
const AFTERWARDS: Span = Span::ms(500);

/// A call with oneself, through the same clean-up and codec as a real one. It has no I/O and no clock.
///
/// Give it each of the microphone's blocks and [`render`](Self::render) each of the loudspeaker's, until there is
/// a [`report`](Self::report).
pub struct SoundCheck {
    voice: VoiceEncoder,
    decoder: Decoder,
    limiter: Limiter,
    recorded: Span,
    /// What a listener would have heard, and is yet to be played.
    playback: VecDeque<Block>,
    afterwards: Span,
    report: SoundReport,
}

/// What a [`SoundCheck`] found. Levels are in dB relative to full scale, before any gain.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SoundReport {
    /// Whether anything would have been sent.
    pub sent: bool,
    /// The voice's level, if there was enough of it to measure.
    pub speech_db: Option<f32>,
    /// The room's level between words.
    pub noise_db: Option<f32>,
    /// How late the microphone hears the loudspeaker, if it does.
    pub echo: Option<Span>,
    /// What should be mended.
    pub advice: BTreeSet<Advice>,
}

impl SoundCheck {
    /// A check of this kind of input.
    pub fn new(input: Input) -> Self {
        let mut voice = VoiceEncoder::new(input);
        voice.set_bitrate(voice.full_rate());
        let (limiter, recorded, playback, afterwards, report) = Default::default();
        Self { voice, decoder: Decoder::default(), limiter, recorded, playback, afterwards, report }
    }

    /// Takes the microphone's next block.
    pub fn handle_microphone(&mut self, block: &Block) {
        self.voice.microphone.capture(block, false);
        let findings = self.voice.microphone.findings();
        self.report.advice.extend(self.voice.microphone.advice());
        if self.time_left().is_none() {
            self.report.echo =
                findings.and_then(|findings| findings.echo).map(|echo| echo.delay).or(self.report.echo);
            return;
        }
        self.report.speech_db = findings.and_then(|findings| findings.speech_db);
        self.report.noise_db = findings.map(|findings| findings.noise_db);
        self.recorded += BLOCK;
        self.playback.push_back(SILENCE);
        let Some(frame) =
            self.voice.encode(Time::ORIGIN + self.recorded, Span::ZERO, NodeId::new(0), Span::ZERO)
        else {
            return;
        };
        let mut samples = [0.0; FRAME_SAMPLES];
        self.report.sent |= self.decoder.decode(&frame.payload, &mut samples).is_ok();
        self.playback.truncate(self.playback.len().saturating_sub(2));
        self.playback.extend(samples.as_chunks().0);
    }

    /// The loudspeaker's next block.
    pub fn render(&mut self) -> Block {
        let mut block = SILENCE;
        if self.time_left().is_none() {
            match self.playback.pop_front().filter(|_| self.report.sent) {
                Some(recorded) => block = recorded,
                None => self.afterwards += BLOCK,
            }
        }
        self.limiter.limit(&mut block);
        self.voice.microphone.played(&block);
        block
    }

    /// How much longer it records, while it does.
    pub fn time_left(&self) -> Option<Span> {
        (self.recorded < RECORDING).then(|| RECORDING - self.recorded)
    }

    /// The microphone's latest level, in dB relative to full scale.
    pub fn level_db(&self) -> f32 {
        self.voice.microphone.level_db
    }

    /// What it found, once it is over.
    pub fn report(&self) -> Option<&SoundReport> {
        (self.afterwards >= AFTERWARDS).then_some(&self.report)
    }
}
