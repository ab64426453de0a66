//! Everybody who follows a call without taking part: the log, screens, subscribers and files.

use std::collections::BTreeMap;
use std::io;

use proto::{Name, NodeId, Span, Time};
use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

use super::keep::{Recorder, Tracer};
use crate::{Advice, Event, Status};

/// The same advice is logged no more often than this.
const ADVICE_PERIOD: Span = Span::secs(60);

#[derive(Default)]
pub(super) struct Audience {
    pub(super) status: watch::Sender<Status>,
    pub(super) advice: watch::Sender<Option<Advice>>,
    /// When each advice was last logged.
    advised: BTreeMap<Advice, Time>,
    pub(super) subscribers: Vec<mpsc::Sender<Event>>,
    pub(super) recorder: Option<Recorder>,
    pub(super) tracer: Option<Tracer>,
    pub(super) names: BTreeMap<NodeId, Name>,
    /// How each peer was last said to be linked.
    ways: BTreeMap<NodeId, &'static str>,
}

impl Audience {
    pub(super) fn tell(&mut self, event: &Event) {
        match event {
            Event::Welcomed { room, .. } => info!(room = room.as_str(), "in the room"),
            Event::Joined(member) => {
                let profile = &member.profile;
                let news = match (profile.relay, profile.recording) {
                    (_, true) => "joined, and is recording",
                    (true, _) => "joined as a relay",
                    _ => "joined",
                };
                info!(name = profile.name.as_str(), "{news}");
                self.names.insert(member.id, profile.name.clone());
            }
            Event::Left(member) => {
                info!(name = member.profile.name.as_str(), "left");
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
        for subscriber in &self.subscribers {
            subscriber.try_send(event.clone()).ok();
        }
    }

    pub(super) fn advise(&mut self, now: Time, advice: Option<Advice>) {
        let changed = self.advice.send_if_modified(|shown| std::mem::replace(shown, advice) != advice);
        if let Some(advice) = advice.filter(|_| changed)
            && self.advised.get(&advice).is_none_or(|&at| now - at > ADVICE_PERIOD)
        {
            self.advised.insert(advice, now);
            warn!("{advice}");
        }
    }

    /// Logs the links that have come, gone or changed their way.
    pub(super) fn review(&mut self, status: &Status) {
        const UNLINKED: &str = "link lost";
        for peer in &status.peers {
            let way = match peer.link {
                Some(link) if link.inbound.tunnelled => "linked through the coordinator",
                Some(_) => "linked directly",
                None => UNLINKED,
            };
            if self.ways.insert(peer.id, way).unwrap_or(UNLINKED) != way {
                let delay_ms = peer.link.map(|link| link.inbound.delay.as_ms().round() as i64);
                info!(name = peer.profile.name.as_str(), delay_ms, "{way}");
            }
        }
    }

    /// Waits until the files are written.
    pub(super) fn finish(self) -> io::Result<()> {
        let recorded = self.recorder.map_or(Ok(()), Recorder::finish);
        recorded.and(self.tracer.map_or(Ok(()), Tracer::finish))
    }
}
