use std::ops::Range;

use proto::Time;
use proto::audio::FRAME;
use proto::packet::{Opening, Serial, Sound};
use quality::predictor::HARMS;

use super::*;

/// A speaker whose talkspurts are 100 frames of speech and 10 of hangover, and a listener 100 ms away.
#[derive(Default)]
struct Listener {
    stats: PlayoutStats,
    finished: Vec<Sentence>,
    number: i64,
    /// The speaker's silences so far, and the time that the listener has put in.
    silences: Span,
    inserted: Span,
}

impl Listener {
    fn frame(&mut self, position: u8, sound: Sound, played: bool) {
        let captured = Time::ORIGIN + FRAME * self.number + self.silences;
        let opening = (position < 25).then_some(Opening { position, heard_after_ms: 0 });
        let frame = Frame { captured, sound, opening, ..Frame::example(self.number) };
        let playing =
            Playing { at: captured + Span::ms(100) + self.inserted, scaled: Span::ZERO, level_db: -26.0 };
        if played {
            self.stats.judge(&frame, playing, |sentence| self.finished.push(sentence));
        }
        self.number += 1;
    }

    fn talkspurt(&mut self, lost: Range<u8>, then_silent_ms: i64) -> &mut Self {
        for position in 0..110 {
            let sound = match position {
                ..100 => Sound::Speech,
                100..109 => Sound::Hangover,
                _ => Sound::Last,
            };
            self.frame(position, sound, !lost.contains(&position));
        }
        self.silences += Span::ms(then_silent_ms);
        self
    }

    fn sentences(&self) -> Vec<Sentence> {
        self.finished.iter().copied().chain(self.stats.heard().unwrap().unfinished).collect()
    }

    /// Each sentence's frames of speech, and how many frames' worth of this harm it has.
    fn counts(&self, name: &str) -> Vec<(u32, u32)> {
        let harm = HARMS.iter().position(|&harm| harm == name).unwrap();
        let count =
            |sentence: &Sentence| (sentence.harms[harm].powi(2) * f64::from(sentence.frames)).round() as u32;
        self.sentences().iter().map(|sentence| (sentence.frames, count(sentence))).collect()
    }
}

#[test]
fn nothing_is_said_of_a_speaker_who_has_not_spoken() {
    let mut listener = Listener::default();
    listener.frame(0, Sound::Hangover, true);
    assert!(listener.stats.heard().is_none());
}

#[test]
fn a_sentence_goes_on_over_a_breath_and_ends_at_a_long_silence() {
    let mut listener = Listener::default();
    listener.talkspurt(0..0, 100).talkspurt(40..43, 1000).talkspurt(0..0, 0);
    assert_eq!(listener.counts("concealed"), [(200, 3), (100, 0)]);
    assert_eq!(listener.sentences()[1].first, Serial::of(220));
    assert_eq!(listener.sentences()[1].delay, Span::ms(100));
}

#[test]
fn speech_without_a_pause_is_judged_every_ten_seconds() {
    let mut listener = Listener::default();
    (0..1100).for_each(|_| listener.frame(u8::MAX, Sound::Speech, true));
    assert_eq!(listener.counts("concealed"), [(500, 0), (500, 0), (100, 0)]);
}

#[test]
fn speech_cut_off_at_either_edge_counts_in_its_own_sentence_and_lost_hangover_does_not() {
    let mut listener = Listener::default();
    listener.talkspurt(85..110, 1000).talkspurt(0..7, 1000).talkspurt(102..110, 1000).talkspurt(0..0, 0);
    assert_eq!(listener.counts("clipped"), [(100, 15), (100, 7), (100, 0), (100, 0)]);
}

#[test]
fn a_talkspurt_that_never_came_weighs_as_much_as_one_that_did() {
    let mut listener = Listener::default();
    listener.talkspurt(0..0, 1000).talkspurt(0..110, 1000).talkspurt(0..0, 0);
    assert_eq!(listener.counts("clipped"), [(100, 0), (100, 100), (100, 0)]);

    let (heard, sentences) = (listener.stats.heard().unwrap(), listener.sentences());
    let (clean, lost) = (sentences[0].listening_mos, sentences[1].listening_mos);
    assert!((heard.call_listening_mos - (2.0 * clean + lost) / 3.0).abs() < 1e-9);
    assert_eq!(heard.listening_mos, clean);
    assert!(heard.call_mos < heard.call_listening_mos);
}

#[test]
fn a_change_of_delay_counts_inside_a_sentence_and_not_between_two() {
    let mut listener = Listener::default();
    listener.talkspurt(0..0, 1000).inserted = Span::ms(200);
    for position in 0..100 {
        listener.inserted += Span::ms(if position == 50 { 60 } else { 0 });
        listener.frame(position, Sound::Speech, true);
    }
    assert_eq!(listener.counts("stalled"), [(100, 0), (100, 3)]);
    assert_eq!(listener.counts("long_pauses_moved"), [(100, 0), (100, 0)]);
}
