//! Passes a call's events and status to the log, screens, subscribers and recorders.

use std::collections::BTreeMap;
use std::io;

use proto::audio::Block;
use proto::meeting::Meeting;
use proto::{Name, NodeId, Span, Time};
use tokio::sync::watch;
use tracing::{info, warn};

use super::recording::{ChatLog, Recorder, Tracer};
use crate::{Advice, Event, Node, Snapshot};

/// The same advice is logged no more often than this.
const ADVICE_PERIOD: Span = Span::secs(60);

type Subscriber = Box<dyn FnMut(&Event) + Send + Sync>;

#[derive(Default)]
pub(super) struct Observers {
    pub(super) snapshot: watch::Sender<Snapshot>,
    /// When the node was first let in. Until then there is no call to record.
    admitted: Option<Time>,
    /// The meeting as it was last logged.
    meeting: Meeting,
    pub(super) quiet: bool,
    cut_off: bool,
    /// When each advice was last logged.
    advised: BTreeMap<Advice, Time>,
    pub(super) subscribers: Vec<Subscriber>,
    pub(super) recorder: Option<Recorder>,
    pub(super) chat_log: Option<ChatLog>,
    pub(super) tracer: Option<Tracer>,
    names: BTreeMap<NodeId, Name>,
    /// How each peer was last said to be linked.
    ways: BTreeMap<NodeId, &'static str>,
}

impl Observers {
    pub(super) fn tell(&mut self, now: Time, event: &Event, node: &Node) {
        if !self.quiet {
            log(event, node);
        }
        match event {
            Event::Welcomed { .. } => _ = self.admitted.get_or_insert(now),
            Event::Meeting(meeting) if !self.quiet => {
                log_meeting(&std::mem::replace(&mut self.meeting, meeting.clone()), &node.snapshot(now))
            }
            Event::Chat(message) => {
                if let (Some(log), Some(start)) = (&mut self.chat_log, self.admitted) {
                    log.write(message.written - start, message);
                }
            }
            Event::Joined(member) => _ = self.names.insert(member.id, member.profile.name.clone()),
            Event::Left(member) => {
                self.names.remove(&member.id);
                self.ways.remove(&member.id);
            }
            &Event::Packet { from, sent, delay, lost } => {
                if let Some(tracer) = &mut self.tracer
                    && let Some(name) = self.names.get(&from)
                {
                    tracer.packet(name, sent, delay, lost);
                }
            }
            _ => {}
        }
        self.subscribers.iter_mut().for_each(|subscriber| subscriber(event));
    }

    /// Records a block that the loudspeaker will play `at` that time, and each speaker's part of it.
    pub(super) fn played<'a>(
        &mut self,
        at: Time,
        mix: &Block,
        tracks: impl Iterator<Item = (NodeId, &'a Block)>,
    ) {
        if let Some(recorder) = self.recorder.as_mut().filter(|_| self.admitted.is_some()) {
            recorder.played(at, mix, tracks.filter_map(|(id, track)| Some((self.names.get(&id)?, track))));
        }
    }

    /// Renews what is being watched.
    pub(super) fn publish(&self, now: Time, node: &Node) {
        if !self.snapshot.is_closed() {
            self.snapshot.send_replace(node.snapshot(now));
        }
    }

    /// Logs advice, and the links that have come, gone or changed their way.
    pub(super) fn review(&mut self, now: Time, status: &Snapshot) {
        const UNLINKED: &str = "link lost";
        if let Some(advice) = status.advice
            && self.advised.get(&advice).is_none_or(|&at| now - at > ADVICE_PERIOD)
        {
            self.advised.insert(advice, now);
            warn!("{advice}");
        }
        if !std::mem::replace(&mut self.cut_off, status.is_cut_off()) && self.cut_off {
            warn!("cut off from the call: nobody hears you until the network or the coordinator is back");
        }
        for peer in &status.peers {
            let way = match peer.link {
                Some(link) if link.inbound.tunnelled => "linked through the coordinator",
                Some(_) => "linked directly",
                None => UNLINKED,
            };
            if self.ways.insert(peer.id, way).unwrap_or(UNLINKED) != way {
                let delay_ms = peer.link.map(|link| link.inbound.delay.as_ms().round() as i64);
                info!(name = status.name_of(peer), delay_ms, "{way}");
            }
        }
    }

    /// Waits until the files are written.
    pub(super) fn finish(self) -> io::Result<()> {
        let recorded = self.recorder.map_or(Ok(()), Recorder::finish);
        recorded
            .and(self.chat_log.map_or(Ok(()), ChatLog::finish))
            .and(self.tracer.map_or(Ok(()), Tracer::finish))
    }
}

fn log(event: &Event, node: &Node) {
    match event {
        Event::Welcomed { room, .. } => {
            info!(room = room.as_str(), transport = %node.transport(), "in the room")
        }
        Event::Joined(member) => {
            let news = match (member.profile.relay, member.profile.recording) {
                (_, true) => "joined, and is recording",
                (true, _) => "joined as a relay",
                _ => "joined",
            };
            info!(name = member.profile.name.as_str(), "{news}");
        }
        Event::Left(member) => info!(name = member.profile.name.as_str(), "left"),
        Event::Waiting => info!("waiting for a host to let you in"),
        // Chat is sealed, and a log is not.
        Event::Chat(message) => info!(name = message.name, in_chat = true, "wrote"),
        Event::ChatRefused(_) => {
            warn!("a message was not sent: chat takes one a second, once you are in the room")
        }
        Event::Privacy(privacy) => match (privacy.warning(), privacy.safety_code.to_string()) {
            (Some(warning), safety_code) => warn!(safety_code, "{warning}"),
            (None, safety_code) => info!(safety_code, "encrypted end to end"),
        },
        _ => {}
    }
}

/// Logs what has changed for the user.
fn log_meeting(before: &Meeting, now: &Snapshot) {
    let was_among = |ids: &[NodeId]| now.id.is_some_and(|me| ids.contains(&me));
    match (was_among(&before.muted), now.is_muted_by_host()) {
        (false, true) => warn!("a host has muted you"),
        (true, false) => info!("a host has lifted your mute; your microphone is off until you open it"),
        _ => {}
    }
    if now.is_host() && !was_among(&before.hosts) {
        info!("you are a host");
    }
    if now.meeting.locked != before.locked {
        info!("the room is {}", if now.meeting.locked { "locked" } else { "unlocked" });
    }
    for applicant in now.meeting.waiting.iter().filter(|applicant| !before.waiting.contains(applicant)) {
        info!(name = applicant.name, "is waiting to join");
    }
}
