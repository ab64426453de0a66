//! A link with one neighbour: pack, repair and pace what goes out, and measure what comes in.
//!
//! Packets cross a [`Channel`]. A link has a direct one, and while that is in doubt a second, tunnelled through
//! the coordinator. The direct one is probed all along, so the link moves back as soon as it can.

mod bandwidth;
mod channel;
mod clock_sync;
mod mos_rate;
mod neighbours;
mod pacer;
mod probe;
mod rate;
mod receiver;
mod repair;
mod send_queue;
mod stats;

use proto::packet::{Packet, Probing};
use proto::{Bitrate, NodeId, Span, Time};

use crate::frame::Frame;
use crate::settings::{RateControl, Repair};
use crate::status::LinkStatus;
use channel::Channel;
pub(crate) use neighbours::Neighbours;
pub(crate) use rate::FULL_RATE;
pub(crate) use receiver::Measurement;
pub(crate) use repair::{LossModel, RepairModel};
pub(crate) use stats::PacketCounts;

/// How long a new link waits for a direct connection before the tunnel is tried.
const FIRST_DIAL: Span = Span::ms(1200);
/// After so long without a direct packet the tunnel is opened, so that it works by when the link counts as dead.
const TUNNEL_AFTER: Span = Span::ms(400);
/// How long the direct channel must work before the tunnel is closed.
const TUNNEL_KEPT: Span = Span::ms(1200);
/// A tunnel that works is preferred after so long without word that direct packets arrive.
const PREFER_TUNNEL_AFTER: Span = Span::ms(650);
/// How long a link that has come back must work before stand-ins for it are let go.
const RECOVERY_PERIOD: Span = Span::secs(2);
/// Longer than the time between two probes.
const SUSPECT_AFTER: Span = Span::ms(250);
/// Speech is sent for so long after the last packet came, since a stall may be one-way or about to end.
const SEND_AFTER_SILENCE: Span = Span::secs(5);

/// What the rest of the node asks of a link.
#[derive(Clone, Default)]
pub(crate) struct LinkConfig {
    pub repair: Repair,
    pub rate_control: RateControl,
    /// How much later than usual a frame may come over it and still be played.
    pub slack: Span,
    /// Its part of the node's upload limit.
    pub upload: Option<Bitrate>,
    /// The most that the node can pass on to its user.
    pub download: Option<Bitrate>,
    /// The upstream nodes that this one has stopped hearing.
    pub lost: Vec<NodeId>,
    /// Whether either end of its tunnel is TCP, where copies would only queue behind what they copy.
    pub tunnel_over_tcp: bool,
    /// Whether it may probe seldom while it carries no speech.
    pub may_rest: bool,
    /// Whether another node has stopped hearing the neighbour.
    pub is_doubted: bool,
}

pub(crate) struct Link {
    direct: Channel,
    tunnel: Option<Box<Channel>>,
    created: Time,
    /// When the direct channel last gave cause for a tunnel.
    direct_doubted: Time,
    /// When the link was last found dead, having worked before.
    failed: Option<Time>,
    has_worked: bool,
    last_speech: Option<Time>,
}

impl Link {
    pub(crate) fn new(now: Time) -> Self {
        Self {
            direct: Channel::new(now, false),
            tunnel: None,
            created: now,
            direct_doubted: now,
            failed: None,
            has_worked: false,
            last_speech: None,
        }
    }

    /// Takes in all of a packet but its frames.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        tunnelled: bool,
        packet: (&Packet, Option<Probing>),
        bytes: usize,
    ) -> Option<Measurement> {
        // The neighbour may have stopped hearing us, while we still hear it.
        if tunnelled && !self.direct.confirmed_within(now, TUNNEL_AFTER) {
            self.open_tunnel(now);
        }
        if tunnelled { self.tunnel.as_deref_mut()? } else { &mut self.direct }.receive(now, packet, bytes)
    }

    fn open_tunnel(&mut self, now: Time) {
        self.tunnel.get_or_insert_with(|| Channel::new(now, true).into());
        self.direct_doubted = now;
    }

    /// Opens or closes the tunnel, and passes on a new configuration. Called several times a second.
    pub(crate) fn review(&mut self, now: Time, config: &LinkConfig, can_tunnel: bool) {
        let is_due = self.has_worked || config.tunnel_over_tcp || now - self.created >= FIRST_DIAL;
        if self.direct.works(now) && self.direct.receiver.heard_within(now, TUNNEL_AFTER) {
            self.tunnel.take_if(|_| now - self.direct_doubted >= TUNNEL_KEPT);
        } else if is_due && (can_tunnel || self.tunnel.is_some()) {
            self.open_tunnel(now);
        }
        if self.works(now) {
            self.has_worked = true;
        } else if self.has_worked {
            self.failed = Some(now);
        }
        self.direct.configure(now, config);
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.configure(now, &LinkConfig { may_rest: false, ..config.clone() });
        }
    }

    pub(crate) fn send(&mut self, now: Time, frame: &Frame) {
        let tunnelled = self.is_tunnelled(now);
        let channel = self.tunnel.as_deref_mut().filter(|_| tunnelled).unwrap_or(&mut self.direct);
        if channel.receiver.heard_within(now, SEND_AFTER_SILENCE) {
            channel.send(now, frame);
            self.last_speech = Some(now);
        }
    }

    /// The next packet that is due, and whether it goes through the tunnel.
    pub(crate) fn poll_packet(&mut self, now: Time) -> Option<(bool, (Packet, Option<Probing>))> {
        self.channels().find_map(|channel| Some((channel.is_tunnelled(), channel.poll_packet(now)?)))
    }

    pub(crate) fn next_packet_at(&self, now: Time) -> Time {
        let direct = self.direct.next_packet_at(now);
        self.tunnel.as_ref().map_or(direct, |tunnel| direct.min(tunnel.next_packet_at(now)))
    }

    pub(crate) fn is_tunnelled(&self, now: Time) -> bool {
        self.in_use(now).is_tunnelled()
    }

    pub(crate) fn works(&self, now: Time) -> bool {
        self.in_use(now).works(now)
    }

    pub(crate) fn heard_within(&self, now: Time, span: Span) -> bool {
        self.in_use(now).receiver.heard_within(now, span)
    }

    /// Whether it works, and has not failed lately.
    pub(crate) fn is_reliable(&self, now: Time) -> bool {
        self.works(now) && !self.has_failed(now)
    }

    /// Whether it is not reliable, or has been quiet for long enough that others may know it for dead.
    pub(crate) fn is_suspect(&self, now: Time) -> bool {
        !self.is_reliable(now) || !self.heard_within(now, SUSPECT_AFTER)
    }

    /// Whether it has stopped working, or has only just come back.
    pub(crate) fn has_failed(&self, now: Time) -> bool {
        self.failed.is_some_and(|at| now - at <= RECOVERY_PERIOD)
    }

    pub(crate) fn carries_speech(&self, now: Time) -> bool {
        self.last_speech.is_some_and(|at| now - at < Span::secs(1))
    }

    /// The nodes that the neighbour says it has stopped hearing.
    pub(crate) fn lost_by_neighbour(&self, now: Time) -> &[NodeId] {
        self.in_use(now).feedback.as_ref().map_or(&[], |feedback| &feedback.lost)
    }

    /// The bit rate that fits on the way out, up to the wanted one, if anything is sent.
    pub(crate) fn bitrate(&self, now: Time, wanted: Bitrate) -> Option<Bitrate> {
        self.heard_within(now, SEND_AFTER_SILENCE).then(|| self.in_use(now).queue.pacer.bitrate(wanted))
    }

    /// What repair can do on the way in.
    pub(crate) fn repair_model(&self, now: Time) -> RepairModel {
        self.in_use(now).repair_model()
    }

    pub(crate) fn status(&self, now: Time) -> Option<LinkStatus> {
        let channel = Some(self.in_use(now)).filter(|channel| channel.works(now))?;
        let outbound_loss = channel.feedback.as_ref()?.loss;
        Some(LinkStatus {
            inbound: channel.receiver.figures,
            outbound_loss,
            copies: channel.receiver.copies.lags().count(),
        })
    }

    fn in_use(&self, now: Time) -> &Channel {
        self.tunnel
            .as_deref()
            .filter(|tunnel| {
                tunnel.works(now)
                    && !(self.direct.works(now) && self.direct.confirmed_within(now, PREFER_TUNNEL_AFTER))
            })
            .unwrap_or(&self.direct)
    }

    fn channels(&mut self) -> impl Iterator<Item = &mut Channel> {
        std::iter::once(&mut self.direct).chain(self.tunnel.as_deref_mut())
    }
}

/// The bit rate that a link further on can carry, up to the wanted one.
pub(crate) fn bitrate_within(capacity: Bitrate, wanted: Bitrate) -> Bitrate {
    rate::SendRate::within(capacity, Span::ZERO).bitrate_up_to(wanted, Some(capacity))
}
