//! The log of a call's frames, sound and bytes, on the lab's own clock.

use std::collections::BTreeMap;

use node::{Event, Sentence, Snapshot};
use proto::audio::{Block, FRAME, level_db, samples_in, to_pcm};
use proto::packet::Serial;
use proto::{NodeId, Span, Time};

use crate::setup::Keep;
use crate::talk::Conversation;

/// When the recordings start, by the first turn.
pub const RECORDINGS_START: Span = Span::ms(-500);

pub(crate) struct Log {
    keep: Keep,
    pub sites: Vec<SiteLog>,
    /// What became of each speaker's frames at each listener, in step with [`SiteLog::spoken`].
    pub fates: BTreeMap<(usize, usize), Vec<Fate>>,
    /// Each speaker's sentences as each listener judged them, with when they began.
    pub sentences: BTreeMap<(usize, usize), Vec<(Span, Sentence)>>,
}

#[derive(Default)]
pub(crate) struct SiteLog {
    pub spoken: Vec<Spoken>,
    /// The level of each of those frames, and of the microphone's latest blocks.
    pub levels: Vec<f32>,
    block_levels: [f32; 2],
    last_number: Option<Serial>,
    pub recording: Vec<i16>,
    /// The bytes sent since the first turn while a talkspurt was under way, and at other times.
    pub talking_bytes: usize,
    pub silent_bytes: usize,
    /// Whom it gets each speaker from, by first and second path, in the latest plan.
    pub sources: BTreeMap<usize, (usize, Option<usize>)>,
    /// When a plan changed those.
    pub reroutes: Vec<Span>,
}

/// A frame that a node made.
#[derive(Clone, Copy, Debug)]
pub struct Spoken {
    /// When its first sample was spoken.
    pub at: Span,
    /// Whether it was a pause.
    pub hangover: bool,
}

/// What became of a frame at one listener.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fate {
    /// When it first came.
    pub arrived: Option<Span>,
    /// Whether that was as a copy.
    pub repaired: bool,
    /// When its first sample left the loudspeaker.
    pub played: Option<Span>,
    /// Whether it was played more than once, which must never be.
    pub repeated: bool,
}

impl Fate {
    /// Whether it did not come on its first sending.
    pub(super) fn was_lost(&self) -> bool {
        self.repaired || self.arrived.is_none()
    }
}

impl Log {
    pub(crate) fn new(sites: usize, keep: Keep) -> Self {
        let sites = (0..sites).map(|_| SiteLog::default()).collect();
        Self { keep, sites, fates: BTreeMap::new(), sentences: BTreeMap::new() }
    }

    pub(crate) fn picked_up(&mut self, site: usize, block: &Block) {
        let levels = &mut self.sites[site].block_levels;
        *levels = [levels[1], level_db(block)];
    }

    pub(crate) fn record(&mut self, site: usize, at: Span, block: &Block) {
        let recording = &mut self.sites[site].recording;
        if self.keep >= Keep::Sound && at >= RECORDINGS_START {
            if recording.is_empty() {
                recording.resize(samples_in(at - RECORDINGS_START), 0);
            }
            recording.extend(block.map(to_pcm));
        }
    }

    pub(crate) fn sent(&mut self, site: usize, at: Span, bytes: usize) {
        let site = &mut self.sites[site];
        // A frame leaves when it has been spoken, and the next is a frame behind it.
        let talking = site.spoken.last().is_some_and(|frame| at < frame.at + FRAME * 2);
        if at >= Span::ZERO {
            *(if talking { &mut site.talking_bytes } else { &mut site.silent_bytes }) += bytes;
        }
    }

    /// Notes what a site's node says of a frame, and tells that site's talker whom it hears.
    pub(crate) fn observe(
        &mut self,
        site: usize,
        now: Span,
        event: &Event,
        true_time: impl Fn(Time) -> Span,
        roster: &BTreeMap<NodeId, usize>,
        conversation: &mut Conversation,
    ) {
        match *event {
            Event::Spoke { number, captured, hangover } => {
                self.spoke(site, number, true_time(captured), hangover)
            }
            Event::Arrived { speaker, number, copy, .. } => {
                roster
                    .get(&speaker)
                    .into_iter()
                    .for_each(|&speaker| self.arrived(speaker, site, number, now, copy));
            }
            Event::Played { speaker, number, captured, delay, concealed: false, hangover } => {
                let (Some(&speaker), heard) = (roster.get(&speaker), true_time(captured + delay)) else {
                    return;
                };
                if let Some(spoken) = self.played(speaker, site, number, heard).filter(|_| !hangover) {
                    conversation.recognize(site, speaker, spoken, heard - spoken);
                }
            }
            Event::Judged { speaker, sentence } => {
                roster.get(&speaker).into_iter().for_each(|&speaker| self.judged(speaker, site, sentence));
            }
            _ => {}
        }
    }

    fn spoke(&mut self, site: usize, number: Serial, at: Span, hangover: bool) {
        let site = &mut self.sites[site];
        if self.keep == Keep::Nothing {
            site.spoken.clear();
            site.levels.clear();
        }
        site.levels.push(site.block_levels[0].max(site.block_levels[1]));
        site.spoken.push(Spoken { at, hangover });
        site.last_number = Some(number);
    }

    fn arrived(&mut self, speaker: usize, listener: usize, number: Serial, at: Span, copy: bool) {
        if let Some((_, fate)) = self.frame(speaker, listener, number) {
            (fate.arrived, fate.repaired) = (Some(at), copy);
        }
    }

    /// Gives the time at which the frame was spoken.
    fn played(&mut self, speaker: usize, listener: usize, number: Serial, at: Span) -> Option<Span> {
        let (spoken, fate) = self.frame(speaker, listener, number)?;
        fate.repeated = fate.played.replace(at).is_some();
        Some(spoken.at)
    }

    /// Notes the sentences that a listener's node has yet to judge when the call ends.
    pub(crate) fn finish(&mut self, listener: usize, snapshot: &Snapshot, roster: &BTreeMap<NodeId, usize>) {
        for peer in &snapshot.peers {
            let sentence = peer.heard.and_then(|heard| heard.unfinished);
            if let Some((&speaker, sentence)) = roster.get(&peer.id).zip(sentence) {
                self.judged(speaker, listener, sentence);
            }
        }
    }

    fn judged(&mut self, speaker: usize, listener: usize, sentence: Sentence) {
        if let Some((first, _)) = self.frame(speaker, listener, sentence.first) {
            self.sentences.entry((speaker, listener)).or_default().push((first.at, sentence));
        }
    }

    /// Notes a site's routes: each speaker, and the first and the second neighbour that it comes from.
    pub(crate) fn routed(
        &mut self,
        site: usize,
        at: Span,
        routes: impl Iterator<Item = (NodeId, Option<NodeId>, Option<NodeId>)>,
        roster: &BTreeMap<NodeId, usize>,
    ) {
        let site_of = |id: Option<NodeId>| roster.get(&id?).copied();
        let sources = routes.filter_map(|(speaker, from, second)| {
            Some((site_of(Some(speaker))?, (site_of(from)?, site_of(second))))
        });
        let (site, sources) = (&mut self.sites[site], sources.collect());
        if site.sources != sources {
            site.sources = sources;
            site.reroutes.push(at);
        }
    }

    fn frame(&mut self, speaker: usize, listener: usize, number: Serial) -> Option<(Spoken, &mut Fate)> {
        let SiteLog { spoken, last_number, .. } = &self.sites[speaker];
        let last = last_number.filter(|_| self.keep >= Keep::Frames)?.widen(0);
        let index = spoken.len().checked_sub(usize::try_from(last - number.widen(last)).ok()? + 1)?;
        let fates = self.fates.entry((speaker, listener)).or_default();
        fates.resize(spoken.len(), Fate::default());
        Some((spoken[index], &mut fates[index]))
    }
}
