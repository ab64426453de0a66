//! Delay adjustment inside a talkspurt: when to cut or pad a pause, and when to time-stretch speech.
//! Its goal is the policy's target, plus any hold that is to stay.
//!
//! Time is added and taken for nothing in a real pause. Speech itself is scaled only where the policy or the
//! equalizer asks for that, or where no pause comes and two sound cards drift apart.

use proto::Span;
use proto::audio::{BLOCK, FRAME};

use super::policy::Target;
use crate::frame::Frame;

/// Blocks leave every 10 ms, so a delay up to a block above the goal is as near as can be. So is one this far
/// outside that, or every wobble of the clocks would edit the sound.
const NEAR: Span = Span::ms(3);
/// A shorter quiet stretch than this is part of a word, such as the closure before a plosive, and its length is heard.
pub(crate) const REAL_PAUSE: Span = Span::ms(100);
/// After so long without a real pause, speech is scaled if it is early at all, or late by more than [`DRIFT`].
const NO_PAUSE: Span = Span::secs(8);
const DRIFT: Span = Span::ms(15);
/// Where scaling is gentle, it is done to one frame in so many: by about 4%.
const GENTLE_SCALING_PERIOD: i64 = 8;
/// The same for a steady release, which has only a short turn to work in.
const STEADY_SCALING_PERIOD: i64 = 2;
/// A brisk release scales speech while so much is still held.
const BRISK_EXCESS: Span = Span::ms(140);
/// But only after so long without a pause: scaling is heard far more than a shorter pause.
const BRISK_AFTER: Span = Span::secs(1);

/// What is done to a frame as it is played.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Edit {
    None,
    /// Leave so much of its start out.
    Cut(Span),
    /// Make a pause so much longer.
    Pad(Span),
    /// Add whole pitch periods, up to so much.
    Stretch(Span),
    /// Remove whole pitch periods, up to so much.
    Shorten(Span),
}

/// Delay that the equalizer adds to a talkspurt.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Hold {
    pub length: Span,
    /// How much of it stays to the end of the talkspurt, and how the rest is won back.
    pub kept: Span,
    pub release: Release,
}

impl Hold {
    /// One that is not won back.
    pub(crate) fn lasting(length: Span) -> Self {
        Self { length, kept: length, release: Release::InPauses }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Release {
    /// In pauses.
    #[default]
    InPauses,
    /// In pauses, and from speech too.
    Steadily,
    /// In pauses, and gently from speech that has none.
    Briskly,
}

#[derive(Default)]
pub(super) struct DelayAdjuster {
    pub hold: Hold,
    /// How long the quiet stretch has lasted that is being played.
    quiet: Span,
    /// How much has been played since the last real pause.
    unbroken: Span,
}

impl DelayAdjuster {
    /// Takes each frame that is played, with its delay and the frames that follow it, as far as they have come.
    pub(super) fn edit<'a>(
        &mut self,
        frame: &Frame,
        delay: Span,
        target: Target,
        ahead: impl Iterator<Item = &'a Frame>,
    ) -> Edit {
        let mut ahead = ahead.peekable();
        let next = ahead.peek().copied();
        self.quiet = if frame.is_hangover() { self.quiet + FRAME } else { Span::ZERO };
        let whole = self.quiet + FRAME * ahead.take_while(|frame| frame.is_hangover()).count() as i64;
        // The first two frames of a pause, and its last, hold the edges of its words.
        let in_pause = self.quiet > FRAME * 2 && whole >= REAL_PAUSE && next.is_none_or(Frame::is_hangover);
        self.unbroken = if in_pause { Span::ZERO } else { self.unbroken + FRAME };

        let excess = delay - target.delay - self.hold.kept;
        let drifted = self.unbroken > NO_PAUSE && !(Span::ZERO..=DRIFT).contains(&excess);
        let too_early = excess < if drifted { Span::ZERO } else { -NEAR };
        // Shortening calls for the next frame sooner, so it must be here.
        let too_late = excess >= BLOCK + NEAR && next.is_some_and(|next| next.number == frame.number + 1);
        let hurried =
            self.hold.release == Release::Briskly && excess > BRISK_EXCESS && self.unbroken > BRISK_AFTER;
        let steady =
            self.hold.release == Release::Steadily && too_late && frame.number % STEADY_SCALING_PERIOD == 0;
        let scales = target.scale_speech
            || steady
            || (drifted || hurried) && frame.number % GENTLE_SCALING_PERIOD == 0;
        match () {
            () if target.scale_speech && too_late => Edit::Shorten(excess),
            () if in_pause && too_early => Edit::Pad(BLOCK),
            () if in_pause && too_late => Edit::Cut(if excess >= FRAME { FRAME } else { BLOCK }),
            () if scales && too_early => Edit::Stretch(BLOCK - excess),
            () if scales && too_late => Edit::Shorten(excess),
            () => Edit::None,
        }
    }

    /// Whether the last frame was in a real pause.
    pub(super) fn is_in_pause(&self) -> bool {
        self.unbroken == Span::ZERO
    }
}

#[cfg(test)]
mod tests {
    use proto::packet::Sound;

    use super::*;

    const IN_PAUSES: Hold = Hold { length: Span::ms(240), kept: Span::ZERO, release: Release::InPauses };
    const BRISKLY: Hold = Hold { release: Release::Briskly, ..IN_PAUSES };

    /// Plays speech (`#`) and quiet stretch (`.`) that is 240 ms too late, and shows cut frames as `x` and scaled ones as `s`.
    fn edited(sounds: &str, hold: Hold, scale_speech: bool) -> String {
        let frame = |(number, sound)| Frame {
            sound: if sound == '.' { Sound::Hangover } else { Sound::Speech },
            ..Frame::example(number)
        };
        let frames: Vec<Frame> = (0..).zip(sounds.chars()).map(frame).collect();
        let mut adjuster = DelayAdjuster { hold, ..DelayAdjuster::default() };
        let target = Target { scale_speech, ..Target::at(Span::ms(50)) };
        let show = |(index, sound): (usize, char)| match adjuster.edit(
            &frames[index],
            Span::ms(290),
            target,
            frames[index + 1..].iter(),
        ) {
            Edit::None => sound,
            Edit::Cut(_) => 'x',
            _ => 's',
        };
        sounds.chars().enumerate().map(show).collect()
    }

    #[test]
    fn time_is_won_back_from_the_middle_of_a_pause_and_not_from_inside_a_word() {
        assert_eq!(edited("##....##.......##", IN_PAUSES, false), "##....##..xxxx.##");
    }

    #[test]
    fn a_brisk_release_scales_speech_that_has_no_pause() {
        assert_eq!(edited("##.....##", BRISKLY, false), "##..xx.##");
        assert_eq!(edited(&"#".repeat(100), BRISKLY, false).find('s'), Some(56));
    }

    #[test]
    fn a_hold_that_is_to_stay_is_not_won_back() {
        assert_eq!(edited("##.......##", Hold::lasting(Span::ms(240)), false), "##.......##");
    }

    #[test]
    fn speech_is_scaled_if_the_policy_asks_or_no_pause_comes() {
        assert_eq!(edited("##.......##", IN_PAUSES, true), "ssssssssss#");
        let music = edited(&"#".repeat(480), IN_PAUSES, false);
        assert_eq!((music.find('s'), music.matches('s').count()), (Some(400), 10));
    }
}
