//! The node's membership of a room: its token, its id, the roster, and when to report.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use proto::control::{Digest, Hello, Member, REPORT_PERIOD, SecondPaths, Token, Welcome};
use proto::history::History;
use proto::limits::{ADDRESSES, ROOM_SIZE};
use proto::meeting::Meeting;
use proto::message::{MemberDetails, Presence, Transport};
use proto::{Name, NodeId, PublicKey, SealingKey, Span, Time, Version};

use crate::settings::{SecondPath, Settings};

/// The least time between reports, however often links come and go.
const REPORT_GAP: Span = Span::ms(250);

pub(crate) struct Room {
    /// The invite's, until a pass takes its place.
    pub token: Token,
    /// The room's name and the node's id there, from its first welcome on.
    pub place: Option<(Name, NodeId)>,
    /// Whether a coordinator has welcomed it on the connection that it has now.
    pub coordinated: bool,
    /// The version and the transport of its latest control stream.
    pub version: Version,
    pub transport: Transport,
    pub digest: Digest,
    /// The history that the coordinator has been told on this connection.
    pub history: Option<History>,
    pub meeting: Meeting,
    /// Whether it is in the lobby.
    pub waiting: bool,
    /// Whether it is a relay that wants to leave.
    pub draining: bool,
    /// Whether the list, or a detail of it, has changed since this was last cleared.
    pub has_changed: bool,
    members: BTreeMap<NodeId, Entry>,
    /// These come ahead of their members, and so are kept apart.
    details: BTreeMap<PublicKey, MemberDetails>,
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
            place: None,
            coordinated: false,
            version: Version::V1,
            transport: Transport::Udp,
            details: BTreeMap::new(),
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

    pub(crate) fn hello(&self, settings: &Settings, mut addresses: Vec<SocketAddr>) -> Hello {
        addresses.truncate(ADDRESSES);
        Hello {
            token: self.token.clone(),
            profile: settings.profile.clone(),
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
        (self.token, self.place) = (welcome.pass, Some((welcome.room, welcome.id)));
        (self.coordinated, self.reported, self.presence) = (true, None, Presence::default());
        (self.has_changed, self.waiting) = (true, false);
        for entry in self.members.values_mut() {
            entry.unplanned.get_or_insert(now);
            entry.seated = false;
            entry.was_muted |= self.meeting.muted.contains(&entry.member.id);
        }
        welcome.roster
    }

    /// The members that this one replaces: an earlier holder of its id or of its name.
    pub(crate) fn displaced_by(&self, new: &Member) -> Vec<NodeId> {
        let clashes = |old: &&Member| match old.id == new.id {
            true => old.key != new.key,
            false => old.key == new.key || old.profile.name == new.profile.name,
        };
        self.members().filter(clashes).map(|old| old.id).collect()
    }

    /// The members to whom these details give another sealing key, which makes them other people.
    pub(crate) fn rekeyed_by(&self, details: &[MemberDetails]) -> Vec<NodeId> {
        let differs = |new: &&MemberDetails| {
            let old = self.details.get(&new.key).and_then(|old| old.introduction.sealing_key);
            old.zip(new.introduction.sealing_key).is_some_and(|(old, new)| old != new)
        };
        let holder = |new: &MemberDetails| self.members().find(|member| member.key == new.key);
        details.iter().filter(differs).filter_map(holder).map(|member| member.id).collect()
    }

    pub(crate) fn add_details(&mut self, details: Vec<MemberDetails>) {
        if self.details.len() > 2 * self.members.len() {
            self.details.retain(|&key, _| self.members.values().any(|entry| entry.member.key == key));
        }
        self.has_changed = true;
        self.details.extend(details.into_iter().take(ROOM_SIZE).map(|details| (details.key, details)));
    }

    /// One who comes back under the same key may be another program.
    pub(crate) fn forget_details(&mut self, id: NodeId) {
        self.members.get(&id).map(|entry| self.details.remove(&entry.member.key));
    }

    pub(crate) fn details(&self, member: &Member) -> Option<&MemberDetails> {
        self.details.get(&member.key)
    }

    /// A member's whole name.
    pub(crate) fn name_of<'a>(&'a self, member: &'a Member) -> &'a str {
        let full_name = self.details(member).and_then(|details| details.introduction.full_name.as_ref());
        full_name.map_or(member.profile.name.as_str(), |name| name.as_str())
    }

    pub(crate) fn sealing_key(&self, member: &Member) -> Option<SealingKey> {
        self.details(member)?.introduction.sealing_key
    }

    /// Whether it has a coordinator of protocol 2 or later.
    pub(crate) fn takes_extensions(&self) -> bool {
        self.coordinated && self.version > Version::V1
    }

    /// Whether either end of the tunnel to a member is TCP.
    pub(crate) fn tunnels_over_tcp(&self, id: NodeId) -> bool {
        let theirs = self.member(id).and_then(|member| self.details(member)).map(|details| details.transport);
        self.transport == Transport::Tcp || theirs == Some(Transport::Tcp)
    }

    /// The newest version that both this node and a member speak, going by the coordinator's word.
    pub(crate) fn version_with(&self, member: &Member) -> Version {
        self.details(member).map_or(Version::V1, |details| details.version.min(self.version))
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
        self.takes_extensions() && std::mem::replace(&mut self.presence, presence) != presence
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
