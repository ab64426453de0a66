//! Diagnosis of bad links: what is wrong, and at whose end.
//!
//! All of a node's links share its own line to the internet. So a problem that shows on all of them is its own,
//! and one that spares any of them is the other end's. With a single link there is no telling.

use std::fmt;

use crate::{LinkStatus, PeerStatus};
use proto::{Bitrate, Share, Span};

/// Beyond this share of packets lost, repair costs delay or leaves gaps.
const BAD_LOSS: f64 = 0.03;
/// Three frames more in the buffer.
const BAD_JITTER: Span = Span::ms(60);
/// More than the way round the world takes. With a buffer on top, people talk over each other.
const BAD_DELAY: Span = Span::ms(250);
/// A link that is half-way to bad does not clear the line that it shares with bad ones.
const SUSPECT: f64 = 0.5;

/// One way in which a link can be bad, and by how much.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Problem {
    /// With what it carries, while it is full.
    Full(Option<Bitrate>),
    /// The share lost in its worse direction.
    Loss(Share),
    /// From the median delay to the 95th percentile.
    Jitter(Span),
    /// One way.
    Delay(Span),
}

/// One of each kind. A full link comes first, since it causes the others.
pub(crate) type Problems = [Problem; 4];

impl Problem {
    pub(crate) fn all_of(link: &LinkStatus) -> Problems {
        let figures = link.inbound;
        [
            Self::Full(figures.capacity),
            Self::Loss(loss(link)),
            Self::Jitter(figures.jitter),
            Self::Delay(figures.delay),
        ]
    }

    /// The one that explains most.
    pub(crate) fn worst([full, others @ ..]: Problems) -> Self {
        let worse = |one: Self, other: Self| if other.severity() > one.severity() { other } else { one };
        if full.is_bad() { full } else { others.into_iter().fold(others[0], worse) }
    }

    /// From 0, where 1 is bad.
    pub(crate) fn severity(self) -> f64 {
        match self {
            Self::Full(capacity) => f64::from(capacity.is_some()),
            Self::Loss(share) => share.fraction() / BAD_LOSS,
            Self::Jitter(jitter) => jitter.as_ms() / BAD_JITTER.as_ms(),
            Self::Delay(delay) => delay.as_ms() / BAD_DELAY.as_ms(),
        }
    }

    /// Whether people would notice.
    pub fn is_bad(self) -> bool {
        self.severity() >= 1.0
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full(Some(capacity)) => write!(f, "full at {capacity}"),
            Self::Full(None) => f.write_str("not full"),
            Self::Loss(share) => write!(f, "{:.1}% loss", share.percent()),
            Self::Jitter(jitter) => write!(f, "{jitter} of jitter"),
            Self::Delay(delay) => write!(f, "{delay} of delay"),
        }
    }
}

/// The loss in a link's worse direction.
pub fn loss(link: &LinkStatus) -> Share {
    link.inbound.loss.max(link.outbound_loss)
}

/// Whose link is the bad one.
#[derive(Debug)]
#[non_exhaustive]
pub enum Diagnosis<'a> {
    /// No link works.
    NoLinks,
    /// None is bad.
    Fine,
    /// All are bad in the same way.
    Yours(Problem),
    /// These are bad, the worst first.
    Theirs(Vec<(&'a PeerStatus, Problem)>),
    /// The only link is bad.
    Either(&'a PeerStatus, Problem),
}

/// Judges from every link, those to relays too.
pub fn diagnose(peers: &[PeerStatus]) -> Diagnosis<'_> {
    let links: Vec<_> = peers.iter().filter_map(|peer| Some((peer, Problem::all_of(&peer.link?)))).collect();
    let mut bad: Vec<_> = links.iter().map(|&(peer, problems)| (peer, Problem::worst(problems))).collect();
    bad.retain(|(_, problem)| problem.is_bad());
    bad.sort_by(|one, other| other.1.severity().total_cmp(&one.1.severity()));
    let on_all_links = |kind: usize| {
        let mut problems: Vec<Problem> = links.iter().map(|(_, problems)| problems[kind]).collect();
        problems.sort_by(|one, other| one.severity().total_cmp(&other.severity()));
        let typical = problems[(problems.len() - 1) / 2];
        (typical.is_bad() && problems[0].severity() >= SUSPECT).then_some(typical)
    };
    match (&links[..], &bad[..]) {
        ([], _) => Diagnosis::NoLinks,
        (_, []) => Diagnosis::Fine,
        ([_], &[(peer, problem)]) => Diagnosis::Either(peer, problem),
        ([(_, kinds), ..], _) => {
            (0..kinds.len()).find_map(on_all_links).map_or(Diagnosis::Theirs(bad), Diagnosis::Yours)
        }
    }
}

impl Diagnosis<'_> {
    /// Whether the bad link may be this peer's.
    pub fn blames(&self, peer: &PeerStatus) -> bool {
        match self {
            Self::NoLinks | Self::Fine | Self::Yours(_) => false,
            Self::Theirs(links) => links.iter().any(|(owner, _)| owner.id == peer.id),
            Self::Either(other, _) => other.id == peer.id,
        }
    }
}

impl fmt::Display for Diagnosis<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |peer: &PeerStatus| {
            format!("{}{}", if peer.profile.relay { "relay " } else { "" }, peer.profile.name)
        };
        match self {
            Self::NoLinks => f.write_str("No links yet"),
            Self::Fine => f.write_str("All links are good"),
            Self::Yours(problem) => write!(f, "Your link is the bad one: {problem}"),
            Self::Theirs(links) => {
                let links: Vec<_> =
                    links.iter().map(|(peer, problem)| format!("{} ({problem})", name(peer))).collect();
                write!(f, "Their link, not yours: {}", links.join(", "))
            }
            Self::Either(peer, problem) => {
                write!(f, "Bad link with {} ({problem}); it could be either end", name(peer))
            }
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use proto::NodeId;
    use proto::control::{LinkFigures, Profile};

    use super::*;

    /// Somebody on a direct link with that delay and jitter in milliseconds, and loss in per cent.
    pub(crate) fn peer(number: u16, name: &str, (delay, jitter, loss): (i64, i64, f64)) -> PeerStatus {
        let (id, delay, loss) = (NodeId::new(number), Span::ms(delay), Share::new(loss / 100.0));
        let inbound = LinkFigures { delay, jitter: Span::ms(jitter), loss, ..LinkFigures::default() };
        PeerStatus {
            id,
            profile: Profile { name: name.parse().unwrap(), relay: false, recording: false },
            sealing_key: None,
            presence: Default::default(),
            transport: Default::default(),
            speaking: false,
            volume: 1.0,
            via: Some(id),
            delay: Some(delay),
            link: Some(LinkStatus { inbound, outbound_loss: Share::default(), copies: 0 }),
            heard: None,
        }
    }

    const GOOD: (i64, i64, f64) = (140, 8, 0.5);

    fn peers(links: &[(i64, i64, f64)]) -> Vec<PeerStatus> {
        (1..)
            .zip(["lima", "pune", "oslo"])
            .zip(links)
            .map(|((id, name), &link)| peer(id, name, link))
            .collect()
    }

    fn verdict(links: &[(i64, i64, f64)]) -> String {
        diagnose(&peers(links)).to_string()
    }

    #[test]
    fn distance_alone_is_nobodys_fault() {
        assert_eq!(verdict(&[GOOD, GOOD]), "All links are good");
        assert_eq!(verdict(&[]), "No links yet");
    }

    #[test]
    fn a_flaw_on_every_link_is_yours_even_if_one_is_just_under_the_limit() {
        let lossy = [(40, 5, 2.8), (90, 5, 4.0), (20, 5, 5.0)];
        assert_eq!(verdict(&lossy), "Your link is the bad one: 4.0% loss");
        assert_eq!(verdict(&[(40, 90, 0.0), (90, 80, 0.0)]), "Your link is the bad one: 80 ms of jitter");
    }

    #[test]
    fn one_clean_link_clears_you_however_many_are_bad() {
        let links = [(40, 5, 4.0), (90, 5, 9.0), GOOD];
        assert_eq!(verdict(&links), "Their link, not yours: pune (9.0% loss), lima (4.0% loss)");
    }

    #[test]
    fn different_flaws_on_every_link_are_not_yours() {
        let links = [(40, 5, 6.0), (320, 5, 0.0)];
        assert_eq!(verdict(&links), "Their link, not yours: lima (6.0% loss), pune (320 ms of delay)");
    }

    #[test]
    fn one_link_cannot_tell_whose_end_is_bad_but_a_second_to_a_relay_can() {
        assert_eq!(verdict(&[(40, 5, 6.0)]), "Bad link with lima (6.0% loss); it could be either end");
        let mut peers = peers(&[(40, 5, 6.0), GOOD]);
        peers[1].profile.relay = true;
        assert_eq!(diagnose(&peers).to_string(), "Their link, not yours: lima (6.0% loss)");
    }

    #[test]
    fn loss_on_the_way_out_counts_and_a_full_link_explains_its_own_loss() {
        let mut peers = peers(&[GOOD, GOOD]);
        peers.iter_mut().for_each(|peer| peer.link.as_mut().unwrap().outbound_loss = Share::new(0.2));
        assert_eq!(diagnose(&peers).to_string(), "Your link is the bad one: 20.0% loss");
        peers
            .iter_mut()
            .for_each(|peer| peer.link.as_mut().unwrap().inbound.capacity = Some(Bitrate::kbps(48)));
        assert_eq!(diagnose(&peers).to_string(), "Your link is the bad one: full at 48 kbit/s");
    }
}
