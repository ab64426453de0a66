//! What a user may choose about a node.

use std::fmt;

use proto::control::Profile;
use proto::{Bitrate, DisplayName, Name, SealingKey};

use crate::{Cleanup, Playout};

/// How a node behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Who it is to the others.
    pub profile: Profile,
    /// What its microphone gives, and so what is done to that.
    pub input: Input,
    /// How it hands received speech over.
    pub delivery: Delivery,
    /// Who encrypts its speech from end to end.
    pub sealing: Sealing,
    /// How long received speech waits.
    pub playout: Playout,
    /// How the silences between turns are evened out.
    pub equalize: Equalize,
    /// How it asks its neighbours to mend loss.
    pub repair: Repair,
    /// How it fits its speech to a link.
    pub rate_control: RateControl,
    /// Whether it hears each speaker by two paths.
    pub second_path: SecondPath,
    /// The most that it sends, headers included.
    pub max_upload: Option<Bitrate>,
    /// Whether the loudspeaker chimes when somebody joins or leaves. No recording has that.
    pub chimes: bool,
}

impl Settings {
    /// The defaults, for a participant who has typed this name.
    pub fn named(name: DisplayName) -> Self {
        Self::new(name.into())
    }

    /// The defaults, for a participant of this name.
    pub fn new(name: Name) -> Self {
        Self {
            profile: Profile { name, relay: false, recording: false },
            input: Input::default(),
            delivery: Delivery::default(),
            sealing: Sealing::default(),
            playout: Playout::default(),
            equalize: Equalize::default(),
            repair: Repair::default(),
            rate_control: RateControl::default(),
            second_path: SecondPath::default(),
            max_upload: None,
            chimes: false,
        }
    }
}

/// What a node is given to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// Finished sound, as from a file or a pipe. All but its silences is sent as it is.
    #[default]
    Line,
    /// A microphone in a room. Only its owner's speech is sent, after this clean-up.
    Microphone(Cleanup),
    /// Music. All of it is sent as it is, in the full band and at a higher bit rate.
    Music,
}

/// Who holds the keys of a node's end-to-end encryption (E2EE). Speech and chat are always sealed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sealing {
    /// The node itself.
    #[default]
    Required,
    /// A user elsewhere, under this key. Their frames and letters pass through the node as they are.
    Remote(SealingKey),
}

/// How a node hands received speech over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// Decoded, buffered and mixed, for a loudspeaker.
    #[default]
    Mix,
    /// Each speaker's frames as they come, in [`Event::Frame`](crate::Event::Frame), for a program with a jitter
    /// buffer of its own. They wait only for the equalizer.
    Frames,
    /// Not at all: frames are only forwarded, and told of as [`Event::Arrived`](crate::Event::Arrived). With no playout
    /// to prepare, the node also lets the links that its plan does not use rest.
    Discard,
}

/// A name that none of a setting's choices has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name:?} is not {what}; choose from {known}")]
pub struct UnknownChoice {
    name: String,
    what: &'static str,
    known: String,
}

/// Defines a setting's choices, with the names that flags and reports give them.
macro_rules! choices {
    ($(#[$doc:meta])* $kind:ident is $what:literal { $($(#[$attribute:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[$attribute])* $variant,)*
        }

        impl $kind {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $name,)* })
            }
        }

        impl std::str::FromStr for $kind {
            type Err = $crate::UnknownChoice;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                $crate::settings::choose(name, $what, Self::ALL)
            }
        }
    };
}
pub(crate) use choices;

pub(crate) fn choose<T: Copy + fmt::Display>(
    name: &str,
    what: &'static str,
    all: &[T],
) -> Result<T, UnknownChoice> {
    let names: Vec<String> = all.iter().map(T::to_string).collect();
    match names.iter().position(|known| known == name) {
        Some(index) => Ok(all[index]),
        None => Err(UnknownChoice { name: name.into(), what, known: names.join(", ") }),
    }
}

choices! {
    /// A way to even out the silences between turns.
    Equalize is "an equalizer" {
        /// Play every turn as soon as it can be.
        Off = "off",
        /// Huang's: hold a whole turn until the silence before it is as long as expected.
        Local = "local",
        /// Huang's: the same, but never so long that another site's next silence would stand out.
        Cooperative = "cooperative",
        /// Hold the start of a turn, and win the time back in its pauses.
        #[default]
        CatchUp = "catch-up",
        /// Hold longer, and shorten the speech a little as well.
        Brisk = "brisk",
        /// Catch up, with the length of hold that Huang's listeners would probably prefer.
        Learned = "learned",
    }
}

choices! {
    /// A way to mend the loss on a link.
    Repair is "a way of repair" {
        /// Leave it to concealment.
        Off = "off",
        /// Huang's: up to three earlier frames ride in each packet.
        PiggyBack = "piggy-back",
        /// Copies spread over the listener's buffer where they pay, and asking again where there is time.
        #[default]
        Auto = "auto",
    }
}

choices! {
    /// A way to fit speech to a link that cannot carry all of it.
    RateControl is "a rate control" {
        /// The bit rate and the packing of the best predicted MOS, within the capacity that the receiver measures.
        #[default]
        Auto = "auto",
        /// Sun's: every five seconds, a step of bit rate by the change in MOS.
        Sun = "sun",
    }
}

choices! {
    /// When a listener gets each speaker by two paths, and how its playout weighs them (Gong 2012, 4.4.1).
    SecondPath is "a use of second paths" {
        /// Never.
        Off = "off",
        /// Wherever that raises the predicted MOS, as in scheme 1.
        #[default]
        Auto = "auto",
        /// Always; playout goes by whichever copy comes first.
        Scheme1 = "1",
        /// Always; playout goes by the first path, and by the second where that lost the frame.
        Scheme2 = "2",
        /// Always; each path is judged as in scheme 2, and the shorter delay is taken.
        Scheme3 = "3",
        /// Always; each path is judged as in scheme 2, and the delay of the better rating is taken.
        Scheme4 = "4",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_choice_lists_the_known_ones() {
        assert_eq!("piggy-back".parse::<Repair>(), Ok(Repair::PiggyBack));
        let message = "fec".parse::<Repair>().unwrap_err().to_string();
        assert_eq!(message, "\"fec\" is not a way of repair; choose from off, piggy-back, auto");
    }
}
