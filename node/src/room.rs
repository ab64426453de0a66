//! The node's membership of a room: its token, its id, the roster, and when to report.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use proto::control::{Digest, Hello, Member, REPORT_PERIOD, SecondPaths, Token, Welcome};
use proto::history::History;
use proto::limits::{ADDRESSES, ROOM_SIZE};
use proto::meeting::Meeting;
use proto::message::{Presence, Transport};
use proto::{Name, NodeId, SealingKey, Span, Time};

use crate::settings::{SecondPath, Settings};

/// The least time between reports, however often links come and go.
const REPORT_GAP: Span = Span::ms(250);

pub(crate) struct Room {
    /// Its invite's token, and the latest pass that it was given.
    token: Token,
    pub pass: Option<Token>,
    /// The room's name and the node's id there, from its first welcome on.
    pub place: Option<(Name, NodeId)>,
    /// Whether a coordinator has welcomed it on the connection that it has now.
    pub coordinated: bool,
    /// What its latest control stream runs over.
    pub transport: Transport,
    pub digest: Digest,
    /// The history that the coordinator has been told on this connection.
    pub history: Option<History>,
    pub meeting: Meeting,
    /// Whether it is in the lobby.
    pub waiting: bool,
    /// Whether it is a relay that wants to leave.
    pub draining: bool,
    /// Whether the list has changed since this was last cleared.
    pub has_changed: bool,
    members: BTreeMap<NodeId, Entry>,
    /// When it last reported, and the neighbours whose links worked then.
    reported: Option<(Time, Vec<NodeId>)>,
    /// What the coordinator has been told on this connection.
    presence: Presence,
}

struct Entry {
    member: Member,
    /// Since when the coordinator has not known of it.
    unplanned: Option<Time>,
    /// Whether the coordinator still keeps its seat even so, and will say when it has left.
    seated: bool,
    /// Whether it was muted when the coordinator changed. Staying away from the new one does not lift that.
    was_muted: bool,
    /// Whether it is out of reach while there is no coordinator. It is not listed then, but its link is still tried.
    absent: bool,
}

impl Room {
    pub(crate) fn new(token: Token) -> Self {
        Self {
            token,
            pass: None,
            place: None,
            coordinated: false,
            transport: Transport::Udp,
            digest: Digest::default(),
            history: None,
            meeting: Meeting::default(),
            waiting: false,
            draining: false,
            has_changed: false,
            members: BTreeMap::new(),
            reported: None,
            presence: Presence::default(),
        }
    }

    /// Whether it has been without a coordinator for longer than a reconnection takes.
    pub(crate) fn is_orphaned(&self, now: Time) -> bool {
        !self.coordinated && self.reported.as_ref().is_none_or(|(at, _)| now - *at > REPORT_PERIOD * 3)
    }

    pub(crate) fn me(&self) -> Option<NodeId> {
        self.place.as_ref().map(|&(_, id)| id)
    }

    pub(crate) fn hello(
        &self,
        settings: &Settings,
        sealing_key: Option<SealingKey>,
        mut addresses: Vec<SocketAddr>,
    ) -> Hello {
        addresses.truncate(ADDRESSES);
        Hello {
            token: self.token.clone(),
            pass: self.pass.clone(),
            profile: settings.profile.clone(),
            sealing_key,
            addresses,
            former: self.me(),
            max_upload: settings.max_upload,
            second_paths: match settings.second_path {
                SecondPath::Off => SecondPaths::Never,
                SecondPath::Auto => SecondPaths::WhereTheyPay,
                _ => SecondPaths::Always,
            },
        }
    }

    /// Gives the new roster, to be entered one by one. Whoever it lacks may simply not have come back yet.
    pub(crate) fn enter(&mut self, now: Time, welcome: Welcome) -> Vec<Member> {
        self.pass = Some(welcome.pass);
        self.place = Some((welcome.room, welcome.id));
        (self.coordinated, self.reported, self.presence) = (true, None, Presence::default());
        (self.has_changed, self.waiting) = (true, false);
        for entry in self.members.values_mut() {
            entry.unplanned.get_or_insert(now);
            entry.seated = false;
            entry.was_muted |= self.meeting.muted.contains(&entry.member.id);
        }
        welcome.roster
    }

    /// The members that this one replaces: an earlier holder of its id or of its name. Under another sealing key, a
    /// member is somebody else.
    pub(crate) fn displaced_by(&self, new: &Member) -> Vec<NodeId> {
        let clashes = |old: &&Member| match old.id == new.id {
            true => old.key != new.key || old.sealing_key != new.sealing_key,
            false => old.key == new.key || old.profile.name == new.profile.name,
        };
        self.members().filter(clashes).map(|old| old.id).collect()
    }

    pub(crate) fn set_presence(&mut self, id: NodeId, presence: Presence) {
        self.members.entry(id).and_modify(|entry| entry.member.presence = presence);
    }

    /// Whether either end of the tunnel to a member is TCP.
    pub(crate) fn tunnels_over_tcp(&self, id: NodeId) -> bool {
        self.transport == Transport::Tcp
            || self.member(id).is_some_and(|member| member.transport == Transport::Tcp)
    }

    /// Whether the member is new to the list.
    pub(crate) fn add(&mut self, member: Member) -> bool {
        self.has_changed = true;
        // Members that the coordinator has lost stay for a while, beside those who take their places.
        let fits = self.members.len() < 2 * ROOM_SIZE || self.members.contains_key(&member.id);
        fits && self
            .members
            .insert(
                member.id,
                Entry { member, unplanned: None, seated: false, was_muted: false, absent: false },
            )
            .is_none_or(|old| old.absent)
    }

    /// Gives the member, if it was listed.
    pub(crate) fn remove(&mut self, id: NodeId) -> Option<Member> {
        let entry = self.members.remove(&id)?;

        self.has_changed = true;
        (!entry.absent).then_some(entry.member)
    }

    /// Gives the member, if this changes whether it is listed.
    pub(crate) fn set_absent(&mut self, id: NodeId, absent: bool) -> Option<Member> {
        let entry = self.members.get_mut(&id).filter(|entry| entry.absent != absent)?;
        (entry.absent, self.has_changed) = (absent, true);
        Some(entry.member.clone())
    }

    /// The members that the user is shown.
    pub(crate) fn listed(&self) -> impl Iterator<Item = &Member> {
        self.members.values().filter(|entry| !entry.absent).map(|entry| &entry.member)
    }

    pub(crate) fn mark_vanished(&mut self, now: Time, id: NodeId) {
        if let Some(entry) = self.members.get_mut(&id) {
            entry.unplanned.get_or_insert(now);
            entry.seated = true;
        }
    }

    /// Whether a coordinator vouches for a member that it has lost, on the word of that member's neighbours.
    pub(crate) fn is_seated(&self, id: NodeId) -> bool {
        self.coordinated && self.members.get(&id).is_some_and(|entry| entry.seated)
    }

    /// Whether a host has muted this member, or the node itself.
    pub(crate) fn is_muted(&self, id: NodeId) -> bool {
        self.meeting.muted.contains(&id) || self.members.get(&id).is_some_and(|entry| entry.was_muted)
    }

    pub(crate) fn is_unplanned(&self, id: NodeId) -> bool {
        self.members.get(&id).is_some_and(|entry| entry.unplanned.is_some())
    }

    /// The members that the coordinator does not know, and since when.
    pub(crate) fn unplanned(&self) -> impl Iterator<Item = (NodeId, Time)> {
        self.members.iter().filter_map(|(&id, entry)| Some((id, entry.unplanned?)))
    }

    pub(crate) fn member(&self, id: NodeId) -> Option<&Member> {
        self.members.get(&id).map(|entry| &entry.member)
    }

    /// Everybody but the node itself.
    pub(crate) fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.values().map(|entry| &entry.member)
    }

    /// Whether to tell the coordinator of this presence. Saying yes counts as having done it.
    pub(crate) fn take_presence_turn(&mut self, presence: Presence) -> bool {
        self.coordinated && std::mem::replace(&mut self.presence, presence) != presence
    }

    /// Whether to report now, given the links that work. Saying yes counts as having done it.
    pub(crate) fn take_report_turn(&mut self, now: Time, working: Vec<NodeId>) -> bool {
        let wait = |before: &Vec<NodeId>| if *before == working { REPORT_PERIOD } else { REPORT_GAP };
        let due =
            self.coordinated && self.reported.as_ref().is_none_or(|(at, before)| now - *at >= wait(before));
        if due {
            self.reported = Some((now, working));
        }
        due
    }
}
