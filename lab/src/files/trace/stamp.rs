//! Time stamps in a log, and the period that they show.

use proto::Span;

use super::mean_period;

/// A stamp is among a line's first words, as in `Wed May 1 10:00:00 UTC 2024`.
const OPENING_WORDS: usize = 7;
/// A time of day starts again at midnight, or at noon too.
const HALF_DAY_S: f64 = 43_200.0;
/// A stamp that steps back by less is out of order, or follows a change of the clock.
const WRAP_S: f64 = 7_200.0;
/// Over so long, stamps of whole seconds give the period to 5%.
const ENOUGH_S: f64 = 20.0;

#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) seconds: f64,
    /// Whether it tells fractions of a second.
    pub(super) is_fine: bool,
}

impl Stamp {
    /// The finest at the start of a line: `[1723489200.167948]` from `ping -D`, or a time of day among any date.
    pub(super) fn find(line: &str) -> Option<Self> {
        let words = line.split_whitespace().take(OPENING_WORDS).enumerate();
        let stamps = words.filter_map(|(at, word)| {
            let bare = word.trim_matches(['[', ']', '(', ')', ':', ',', ';', '|']);
            Self::time_of_day(bare).or_else(|| Self::count(bare).filter(|_| at == 0 || word.starts_with('[')))
        });
        stamps.min_by_key(|stamp| !stamp.is_fine)
    }

    fn time_of_day(word: &str) -> Option<Self> {
        let time = word.rsplit(['T', '_']).next()?.split(['Z', '+', '-']).next()?.replace(',', ".");
        let [hours, minutes, seconds] = Vec::from_iter(time.splitn(3, ':'))[..] else { return None };
        let whole = 60 * u32::from(hours.parse::<u8>().ok()?) + u32::from(minutes.parse::<u8>().ok()?);
        let fraction = seconds.parse::<f64>().ok().filter(|seconds| (0.0..61.0).contains(seconds))?;
        Some(Self { seconds: 60.0 * f64::from(whole) + fraction, is_fine: seconds.contains('.') })
    }

    /// Seconds with a fraction, or Unix time in any usual unit.
    fn count(word: &str) -> Option<Self> {
        let (value, has_fraction) = (word.replace(',', ".").parse::<f64>().ok()?, word.contains(['.', ',']));
        let unix = [1.0, 1e3, 1e6, 1e9].into_iter().find(|unit| (1e9..1e10).contains(&(value / unit)));
        let unit = unix.or(has_fraction.then_some(1.0))?;
        Some(Self { seconds: value / unit, is_fine: has_fraction || unit > 1.0 })
    }
}

/// The pace of packets, going by their stamps.
#[derive(Default)]
pub(super) struct Pace {
    /// The first and the latest packet: its number, and when it was sent.
    ends: Option<[(i64, f64); 2]>,
    /// What makes up for each midnight so far.
    wrapped_s: f64,
    is_fine: bool,
}

impl Pace {
    /// Notes a packet that was sent so long before its stamp.
    pub(super) fn add(&mut self, number: i64, stamp: Stamp, earlier: Span) {
        let mut sent = stamp.seconds + self.wrapped_s - if stamp.is_fine { earlier.as_secs() } else { 0.0 };
        let ends = self.ends.get_or_insert([(number, sent); 2]);
        if ends[1].1 - sent > WRAP_S {
            let wrap = ((ends[1].1 - sent) / HALF_DAY_S).ceil() * HALF_DAY_S;
            (self.wrapped_s, sent) = (self.wrapped_s + wrap, sent + wrap);
        }
        ends[1] = (number, sent);
        self.is_fine |= stamp.is_fine;
    }

    pub(super) fn estimate(&self) -> Option<Span> {
        let [(first, from), (last, to)] = self.ends?;
        mean_period((to - from) * 1e3, (last - first) as f64)
    }

    /// The estimate, if the stamps are fine enough to rely on.
    pub(super) fn period(&self) -> Option<Span> {
        self.estimate()
            .filter(|_| self.is_fine || self.ends.is_some_and(|[(_, from), (_, to)]| to - from >= ENOUGH_S))
    }
}
