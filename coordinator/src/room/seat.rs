//! A member's record in a room, with its rate limits, and the validation of its reports.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use proto::control::{Member, Report};
use proto::history::History;
use proto::limits::{ADDRESSES, LINKS, SILENCES};
use proto::meeting::Meeting;
use proto::message::CoordinatorMessage;
use proto::{NodeId, Quota, Span, Time};

use crate::outbox::{Connection, Outbox};
use crate::token::{Ban, Grant};

/// Four times what a node sends while its links keep changing.
const MESSAGES_PER_SECOND: u32 = 20;
/// After a stall, the stream delivers its backlog at once.
const MESSAGE_BURST: Span = Span::secs(5);
/// 2 Mbit/s: speech with redundancy on every link that a node can have.
const TUNNEL_BYTES_PER_SECOND: u32 = 250_000;
/// Speech that was held up for longer is too late anyway.
const TUNNEL_BURST: Span = Span::ms(500);

/// What one member may send another: keys and chat, and too little to hold up the news of a leave behind it.
const MAIL_BYTES: Quota = Quota::new(3000, Span::secs(4));
/// A node has its own links, those on trial, and for a moment those of the last two rounds of trials.
const REPORTED_LINKS: usize = 4 * LINKS;
/// No conversation is possible over a longer delay.
const LONGEST_DELAY: Span = Span::secs(5);
/// A longer silence is a break in the conversation.
const LONGEST_SILENCE: Span = Span::secs(60);

pub(crate) struct Seat {
    pub(crate) member: Member,
    /// What its name looks like.
    pub(crate) skeleton: String,
    /// None once the node has vanished.
    pub(crate) connection: Option<Connection>,
    /// What its invite or pass entitles it to.
    pub(crate) grant: Grant,
    /// What a policy knows it by.
    pub(crate) person: Ban,
    /// The meeting as it was last told of it.
    pub(crate) told: Option<Meeting>,
    pub(crate) joined: Time,
    /// For a relay: when a listener last depended on it, and since when it has been on its way out.
    pub(crate) used: Option<Time>,
    pub(crate) draining_since: Option<Time>,
    pub(crate) heard: Time,
    pub(crate) spoke: Option<Time>,
    pub(crate) report: Report,
    pub(crate) history: Option<History>,
    pub(crate) has_digest: bool,
    pub(crate) messages: Quota,
    pub(crate) tunnel: Quota,
    /// For each recipient.
    pub(crate) mail: BTreeMap<NodeId, Quota>,
}

impl Seat {
    pub(crate) fn new(now: Time, connection: Connection, mut member: Member, grant: Grant) -> Self {
        let seen = member.address;
        member.claimed.retain(|&claimed| is_plausible(claimed, seen));
        member.claimed.truncate(ADDRESSES);
        member.claimed.shrink_to_fit();
        Self {
            skeleton: member.profile.name.skeleton(),
            person: Ban::of_key(&grant.room, member.key),
            member,
            connection: Some(connection),
            grant,
            told: None,
            joined: now,
            used: None,
            draining_since: None,
            heard: now,
            spoke: None,
            report: Report::default(),
            history: None,
            has_digest: false,
            messages: Quota::new(MESSAGES_PER_SECOND, MESSAGE_BURST),
            mail: BTreeMap::new(),
            tunnel: Quota::new(TUNNEL_BYTES_PER_SECOND, TUNNEL_BURST),
        }
    }

    /// Sends a message, if the node is connected.
    pub(crate) fn send(&self, message: CoordinatorMessage, out: &mut Outbox) {
        if let Some(connection) = self.connection {
            out.send(connection, message);
        }
    }

    /// Counts a letter against what this member may send its recipient.
    pub(crate) fn may_mail(&mut self, now: Time, to: NodeId, bytes: usize) -> bool {
        self.mail.entry(to).or_insert(MAIL_BYTES).spend(now, bytes)
    }

    pub(crate) fn record(&mut self, now: Time, report: Report) {
        self.heard = now;
        self.report = report;
        if self.member.profile.relay {
            self.report = Report { links: std::mem::take(&mut self.report.links), ..Report::default() };
        } else if self.report.speaking {
            self.spoke = Some(now);
        }
    }
}

/// Cuts a report down to what can be true: short lists and sane figures. Links to nodes that are not
/// `known` stay if there is space, since after a restart they show who has yet to come back.
pub(crate) fn bounded(report: Report, known: impl Fn(NodeId) -> bool) -> Report {
    let delay = |span: Span| span.clamp(Span::ZERO, LONGEST_DELAY);
    let (ours, others): (Vec<_>, Vec<_>) = report.links.into_iter().partition(|&(id, _)| known(id));
    let mut report = Report {
        links: ours.into_iter().chain(others).take(REPORTED_LINKS).collect(),
        silences: report.silences[report.silences.len().saturating_sub(SILENCES)..].to_vec(),
        ..report
    };
    report.hearings.retain(|&id, _| known(id));

    for link in report.links.values_mut() {
        (link.delay, link.jitter) = (delay(link.delay), delay(link.jitter));
    }
    for silence in &mut report.silences {
        silence.length = silence.length.clamp(-LONGEST_SILENCE, LONGEST_SILENCE);
    }
    for hearing in report.hearings.values_mut() {
        (hearing.need, hearing.centi_mos) = (delay(hearing.need), hearing.centi_mos.clamp(100, 500));
    }
    report
}

/// The others will send to a claimed address, so it must be one host's, and not their own.
fn is_plausible(claimed: SocketAddr, seen: SocketAddr) -> bool {
    let ip = claimed.ip().to_canonical();
    let special = match ip {
        IpAddr::V4(ip) => ip.is_broadcast() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    };
    let strangers_loopback = ip.is_loopback() && !seen.ip().to_canonical().is_loopback();
    !(special || strangers_loopback || ip.is_multicast() || ip.is_unspecified() || claimed.port() == 0)
}
