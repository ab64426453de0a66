//! The summary of a call: how each speaker sounded, who talked how much, and the worst link.

use std::collections::BTreeMap;
use std::fmt;

use proto::{Bitrate, Name, Share, Span};
use unicode_width::UnicodeWidthStr;

use crate::diagnosis::{self, Problem};
use crate::{CollisionCounts, Heard, LinkStatus, Snapshot};

/// A link counts as full if it was so for this share of the call.
const OFTEN_FULL: f64 = 0.1;

/// Everybody who was in the call at any time. It goes by names, since somebody who comes back has a new id.
#[derive(Default)]
pub struct Summary {
    speakers: BTreeMap<Name, Speaker>,
    links: BTreeMap<Name, Link>,
    /// How long each has talked, the user under no name: in earlier stays, and in the latest.
    talked: BTreeMap<Option<Name>, (Span, Span)>,
    collisions: CollisionCounts,
}

/// The latest figures of each of their stays.
#[derive(Default)]
struct Speaker(Vec<Heard>);

/// Sums over the snapshots in which the link worked.
#[derive(Default)]
struct Link {
    snapshots: u32,
    delay: Span,
    jitter: Span,
    loss: f64,
    full: u32,
    least_capacity: Option<Bitrate>,
}

impl Summary {
    /// Takes snapshots that are evenly spread over the call.
    pub fn observe_snapshot(&mut self, snapshot: &Snapshot) {
        let others = snapshot
            .peers
            .iter()
            .filter_map(|peer| Some((Some(&peer.profile.name), snapshot.details.get(&peer.id)?.talked)));
        for (name, talked) in
            others.chain([(None, snapshot.talked)]).filter(|&(_, talked)| talked > Span::ZERO)
        {
            let (earlier, latest) = self.talked.entry(name.cloned()).or_default();
            if talked < *latest {
                *earlier += *latest;
            }
            *latest = talked;
        }
        self.collisions = snapshot.collisions;
        for peer in &snapshot.peers {
            if let Some(heard) = peer.heard {
                self.speakers.entry(peer.profile.name.clone()).or_default().observe(heard);
            }
            if let Some(link) = &peer.link {
                self.links.entry(peer.profile.name.clone()).or_default().observe(link);
            }
        }
    }

    /// The summary as text; no lines, if the node never met anybody.
    pub fn lines(&self) -> Vec<String> {
        let width = |name: &Name| name.as_str().width();
        let widest = self.speakers.keys().map(width).max().unwrap_or(0);
        let speakers = self.speakers.iter().map(|(name, speaker)| {
            let (mos, gap) = (speaker.mos(), " ".repeat(widest - width(name)));
            format!("  {name}{gap}  {mos:.1}  {}", grade(mos))
        });
        let heading =
            (widest > 0).then(|| "How they sounded (predicted conversational MOS, 1 to 5):".to_owned());
        heading
            .into_iter()
            .chain(speakers)
            .chain(self.shares())
            .chain(self.collided())
            .chain(self.worst_link())
            .collect()
    }

    /// The greatest share first.
    fn shares(&self) -> Option<String> {
        let mut talked = Vec::from_iter(
            self.talked.iter().map(|(name, &(earlier, latest))| (name, (earlier + latest).as_secs())),
        );
        talked.sort_by(|one, other| other.1.total_cmp(&one.1));
        let total: f64 = talked.iter().map(|(_, time)| time).sum();
        let share = |(name, time): &(&Option<Name>, f64)| {
            format!("{} {:.0}%", name.as_ref().map_or("you", Name::as_str), 100.0 * time / total)
        };
        (talked.len() > 1).then(|| {
            format!("Share of the talking: {}.", Vec::from_iter(talked.iter().map(share)).join(", "))
        })
    }

    fn collided(&self) -> Option<String> {
        let CollisionCounts { all, by_network } = self.collisions;
        (all > 0).then(|| format!("Times that you and another began at once: {all}, of which the network's delay caused {by_network}."))
    }

    fn worst_link(&self) -> Option<String> {
        let links = self.links.iter().map(|(name, link)| (name, link.worst_problem()));
        let (name, problem) = links.max_by(|one, other| one.1.severity().total_cmp(&other.1.severity()))?;
        Some(format!(
            "Worst link: {name}, {problem}{}.",
            if problem.is_bad() { "" } else { ", which is fine" }
        ))
    }
}

/// A MOS in a word, by the bands of ITU-T G.109: ratings of 80, 70 and 60.
pub fn grade(mos: f64) -> Grade {
    // As it is shown, so that one figure never has two words.
    match (mos * 10.0).round() / 10.0 {
        4.0.. => Grade::Good,
        3.6.. => Grade::Fair,
        3.1.. => Grade::Poor,
        _ => Grade::Bad,
    }
}

/// A band of MOS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grade {
    /// 4.0 or more.
    Good,
    /// From 3.6.
    Fair,
    /// From 3.1.
    Poor,
    /// Less.
    Bad,
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Good => "good",
            Self::Fair => "fair",
            Self::Poor => "poor",
            Self::Bad => "bad",
        })
    }
}

impl Speaker {
    fn observe(&mut self, heard: Heard) {
        match self.0.last_mut() {
            Some(stay) if stay.frames.played <= heard.frames.played => *stay = heard,
            _ => self.0.push(heard),
        }
    }

    fn mos(&self) -> f64 {
        let frames = |stay: &Heard| (stay.frames.played + stay.frames.concealed).max(1) as f64;
        self.0.iter().map(|stay| stay.call_mos * frames(stay)).sum::<f64>()
            / self.0.iter().map(frames).sum::<f64>()
    }
}

impl Link {
    fn observe(&mut self, link: &LinkStatus) {
        self.snapshots += 1;
        self.delay += link.inbound.delay;
        self.jitter += link.inbound.jitter;
        self.loss += diagnosis::loss(link).fraction();
        self.full += u32::from(link.inbound.capacity.is_some());
        self.least_capacity = self.least_capacity.into_iter().chain(link.inbound.capacity).min();
    }

    fn worst_problem(&self) -> Problem {
        let each = 1.0 / f64::from(self.snapshots);
        Problem::worst([
            Problem::Full(self.least_capacity.filter(|_| f64::from(self.full) * each >= OFTEN_FULL)),
            Problem::Loss(Share::new(self.loss * each)),
            Problem::Jitter(self.jitter.scaled(each)),
            Problem::Delay(self.delay.scaled(each)),
        ])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnosis::tests::peer;
    use crate::{FrameCounts, PeerStatus};

    fn speaker(name: &str, call_mos: f64, played: u64) -> PeerStatus {
        let heard =
            Heard { call_mos, frames: FrameCounts { played, ..FrameCounts::default() }, ..Heard::default() };
        PeerStatus { heard: Some(heard), ..peer(1, name, (30, 2, 0.0)) }
    }

    fn lines(snapshots: impl IntoIterator<Item = Vec<PeerStatus>>) -> Vec<String> {
        let mut summary = Summary::default();
        snapshots
            .into_iter()
            .for_each(|peers| summary.observe_snapshot(&Snapshot { peers, ..Snapshot::default() }));
        summary.lines()
    }

    #[test]
    fn those_who_left_are_kept_and_two_stays_count_by_how_much_was_said() {
        let lines = lines([
            vec![speaker("東京", 2.0, 50), speaker("lima", 1.0, 100)],
            vec![speaker("lima", 4.2, 300)],
            vec![],
            vec![speaker("lima", 3.0, 100)],
        ]);
        assert_eq!(lines[1..3], ["  lima  3.9  fair", "  東京  2.0  bad"]);
    }

    #[test]
    fn the_worst_link_is_judged_over_the_whole_call() {
        let call = (0..100).map(|tenth| {
            let lima = peer(1, "lima", (30, 2, if tenth < 95 { 0.0 } else { 40.0 }));
            [lima].into_iter().chain((tenth < 50).then(|| peer(2, "pune", (110, 90, 1.0)))).collect()
        });
        assert_eq!(lines(call), ["Worst link: pune, 90 ms of jitter."]);
        assert_eq!(
            lines([vec![peer(1, "lima", (80, 2, 0.0))]]),
            ["Worst link: lima, 80 ms of delay, which is fine."]
        );
    }

    #[test]
    fn a_link_that_was_often_full_is_called_so() {
        let (roomy, mut full) = (peer(1, "lima", (300, 90, 8.0)), peer(1, "lima", (300, 90, 8.0)));
        full.link.as_mut().unwrap().inbound.capacity = Some(Bitrate::kbps(40));
        let call =
            |roomy_for| std::iter::repeat_n(vec![roomy.clone()], roomy_for).chain([vec![full.clone()]]);
        assert_eq!(lines(call(3)), ["Worst link: lima, full at 40 kbit/s."]);
        assert_eq!(lines(call(30)), ["Worst link: lima, 8.0% loss."]);
    }

    #[test]
    fn a_call_with_nobody_has_no_summary() {
        assert!(lines([vec![]]).is_empty());
    }
}
