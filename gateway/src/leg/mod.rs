//! The WebRTC leg between a browser and its node: ICE lite, DTLS and SRTP by str0m, and loss repair of our own.

mod capacity;
mod downlink;
mod redundancy;
mod uplink;

use std::collections::VecDeque;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Instant;

use node::{EncodedFrame, LastHop};
use proto::message::Transport;
use proto::{Bitrate, NodeId, Span, Time};
use str0m::config::{DtlsCert, Fingerprint};
use str0m::format::Codec;
use str0m::media::{Frequency, MediaKind, Mid};
use str0m::net::{Protocol, Receive};
use str0m::rtp::rtcp::{Nack, Rtcp};
use str0m::rtp::{Extension, RawPacket, RtpPacket, RtpWrite, Ssrc};
use str0m::{Candidate, Event, IceCreds, Input, Rtc, RtcError};

use crate::signal::{Answer, Base64, Offer, ToPage};
use downlink::{Downlink, TRACKS};
use uplink::Uplink;

/// What IP, UDP, RTP and SRTP add to a packet.
const PACKET_HEADER_BYTES: usize = 60;
const REVIEW_PERIOD: Span = Span::secs(1);
/// Opus's bit rate in the browser: the least, and where nothing limits it.
const BITRATES: RangeInclusive<Bitrate> = Bitrate::kbps(8)..=Bitrate::kbps(32);
/// What a browser's headers take of its link.
const HEADER_RATE: Bitrate = Bitrate::kbps(30);
/// A leg that loses more than this share is shown as a bad link.
const BAD_LOSS: f64 = 0.03;
/// The SSRC of the first track.
const FIRST_SSRC: u32 = 1001;
/// The lengths that RFC 8839 allows ICE's credentials.
const CREDENTIAL_BYTES: RangeInclusive<usize> = 4..=256;

/// One way to a browser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub transport: Transport,
    pub remote: SocketAddr,
}

/// Something for the session to do.
#[derive(Debug)]
pub(crate) enum Output {
    Transmit(Route, Vec<u8>),
    /// The guest said this.
    Frame(EncodedFrame),
    Tell(ToPage),
    /// How the leg is doing, for the node.
    Measured(LastHop),
}

/// Why a leg cannot go on.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LegError {
    #[error("the browser's offer cannot be used")]
    Offer,
    #[error(transparent)]
    WebRtc(#[from] RtcError),
}

/// One browser's WebRTC connection. It has no socket and reads no clock.
///
/// Feed it with the `handle_*` methods. After each, drain [`poll_output`](Self::poll_output), and call
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
pub(crate) struct Leg {
    rtc: Rtc,
    origin: Instant,
    uplink: Uplink,
    downlink: Downlink,
    over_tcp: bool,
    /// The least round trip since the last review, and before that.
    rtt: (Option<Span>, Span),
    next_review: Instant,
    timeout: Instant,
    outputs: VecDeque<Output>,
}

impl Leg {
    /// Its first output is the answer, which lists these candidates.
    pub(crate) fn new(
        now: Instant,
        certificate: DtlsCert,
        offer: Offer,
        candidates: Vec<SocketAddr>,
    ) -> Result<Self, LegError> {
        let Offer { ufrag, pwd, fingerprint, ssrc, opus, red, level } = offer;
        let usable = [&ufrag, &pwd].iter().all(|text| CREDENTIAL_BYTES.contains(&text.len()))
            && red.into_iter().chain([opus]).all(|payload_type| payload_type < 128)
            && red != Some(opus)
            && (1..=14).contains(&level)
            && ssrc != 0;
        usable.then_some(()).ok_or(LegError::Offer)?;

        let config = Rtc::builder().set_ice_lite(true).set_rtp_mode(true).enable_raw_packets(true);
        let config = config.set_dtls_cert(certificate).clear_codecs().clear_extension_map();
        let mut config = config.set_extension(level, Extension::AudioLevel);
        // No payload is opened there, so RED can pass for a second Opus.
        for payload_type in red.into_iter().chain([opus]) {
            let (codecs, rate) = (config.codec_config(), Frequency::FORTY_EIGHT_KHZ);
            codecs.add_config(payload_type.into(), None, Codec::Opus, rate, Some(2), Default::default());
        }
        let mut rtc = config.build(now);
        for remote in [(Ipv4Addr::UNSPECIFIED, 0).into(), (Ipv6Addr::UNSPECIFIED, 0).into()] {
            for protocol in [Protocol::Udp, Protocol::Tcp] {
                rtc.add_local_candidate(
                    Candidate::host(local_for(remote), protocol).expect("it is a host's"),
                );
            }
        }
        let mut api = rtc.direct_api();
        api.set_ice_controlling(false);
        api.set_remote_ice_credentials(IceCreds { ufrag, pass: pwd });
        api.set_remote_fingerprint(Fingerprint { hash_func: "sha-256".into(), bytes: fingerprint.0 });
        api.declare_media(mid(0), MediaKind::Audio);
        api.expect_stream_rx(ssrc.into(), None, mid(0), None).suppress_nack(false);
        for track in 0..TRACKS {
            api.declare_media(mid(track + 1), MediaKind::Audio);
            api.declare_stream_tx(ssrc_of(track), None, mid(track + 1), None);
        }
        api.start_dtls(false)?;

        let IceCreds { ufrag, pass: pwd } = api.local_ice_credentials();
        let fingerprint = Base64(api.local_dtls_fingerprint().bytes.clone());
        let tracks = (0..TRACKS).map(|track| *ssrc_of(track)).collect();
        let answer = ToPage::Answer(Answer { ufrag, pwd, fingerprint, candidates, tracks });
        Ok(Self {
            rtc,
            origin: now,
            uplink: Uplink::new(),
            downlink: Downlink::new(opus, red),
            over_tcp: false,
            rtt: (None, Span::ZERO),
            next_review: now,
            timeout: now,
            outputs: [Output::Tell(answer)].into(),
        })
    }

    /// The name by which the browser's connectivity checks ask for this leg.
    pub(crate) fn ufrag(&mut self) -> String {
        self.rtc.direct_api().local_ice_credentials().ufrag
    }

    /// Takes a STUN, DTLS or SRTP packet. Says whether it was the browser's, so that its route can be trusted.
    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        route: Route,
        packet: &[u8],
    ) -> Result<bool, LegError> {
        let protocol = if route.transport == Transport::Tcp { Protocol::Tcp } else { Protocol::Udp };
        let received = Receive::new(protocol, route.remote, local_for(route.remote), packet);
        let input = received.ok().map(|received| Input::Receive(now, received));
        let Some(input) = input.filter(|input| self.rtc.accepts(input)) else { return Ok(false) };
        self.rtc.handle_input(input)?;
        self.drain(now).map(|()| true)
    }

    /// Takes a frame for the guest to hear.
    pub(crate) fn handle_frame(
        &mut self,
        now: Instant,
        speaker: NodeId,
        mut frame: EncodedFrame,
    ) -> Result<(), LegError> {
        if !self.rtc.is_connected() {
            return Ok(());
        }
        let before = self.downlink.speakers();
        // The page picks the key by it.
        frame.payload = [&speaker.number().to_be_bytes(), &frame.payload[..]].concat().into();
        self.downlink.send(self.time(now), speaker, &frame);
        if self.downlink.speakers() != before {
            let speakers = self.downlink.speakers().map(|speaker| speaker.map(Into::into)).into();
            self.outputs.push_back(Output::Tell(ToPage::Tracks { speakers }));
        }
        self.drain(now)
    }

    /// Takes a round trip of the signalling connection, which shares the leg's queues. RTCP gives one too seldom.
    pub(crate) fn handle_rtt(&mut self, rtt: Span) {
        self.rtt.0 = Some(self.rtt.0.map_or(rtt, |least| least.min(rtt)));
    }

    /// Takes the page's report of the packets that came and did not.
    pub(crate) fn handle_received(&mut self, runs: &[u8]) {
        for pair in runs.chunks(2).take(64) {
            self.downlink.losses.record(pair[0].into(), pair.get(1).copied().unwrap_or(0).into());
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) -> Result<(), LegError> {
        if now >= self.next_review {
            self.next_review = now + REVIEW_PERIOD.to_duration();
            self.review();
            if self.rtc.is_connected() {
                self.downlink.prime(self.time(now));
            }
        }
        self.drain(now)
    }

    pub(crate) fn poll_timeout(&self) -> Instant {
        self.timeout.min(self.next_review)
    }

    pub(crate) fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn review(&mut self) {
        let (uplink, downlink) = (&mut self.uplink, &mut self.downlink);
        uplink.review(REVIEW_PERIOD);
        let rtt = self.rtt.0.take();
        downlink.review(REVIEW_PERIOD, rtt.map(|rtt| rtt - uplink.capacity.queue));
        // Copies would only fill a full link more, and over TCP would queue behind what they copy.
        let copies = |limit: Option<Bitrate>, losses: &redundancy::LossHistory| match limit {
            None if !self.over_tcp => losses.best_copies(),
            _ => &[],
        };
        downlink.copies = copies(downlink.capacity.limit, &downlink.losses);
        let spare = uplink.capacity.limit.map(|limit| limit.as_bps().saturating_sub(HEADER_RATE.as_bps()));
        let bitrate = spare.unwrap_or(u32::MAX).clamp(BITRATES.start().as_bps(), BITRATES.end().as_bps());
        let sending = ToPage::Sending { copies: copies(uplink.capacity.limit, &uplink.losses), bitrate };

        self.rtt.1 = rtt.unwrap_or(self.rtt.1);
        let mut hop = LastHop::default();
        (hop.delay, hop.capacity) = (self.rtt.1 / 2, downlink.capacity.limit);
        hop.is_bad = uplink.losses.loss().max(downlink.losses.loss()) > BAD_LOSS
            || uplink.capacity.limit.or(hop.capacity).is_some();
        self.outputs.extend([Output::Tell(sending), Output::Measured(hop)]);
    }

    /// Gives str0m what is to be sent, and takes all that it has, until it has only to wait.
    fn drain(&mut self, now: Instant) -> Result<(), LegError> {
        let mut has_the_time = false;
        loop {
            match self.rtc.poll_output()? {
                str0m::Output::Transmit(transmit) => {
                    let transport =
                        if transmit.proto == Protocol::Udp { Transport::Udp } else { Transport::Tcp };
                    let packet = Vec::from(transmit.contents);
                    // Checks are answered on every route, and the rest goes by the chosen one.
                    if !is_stun(&packet) {
                        self.over_tcp = transport == Transport::Tcp;
                    }
                    self.outputs.push_back(Output::Transmit(
                        Route { transport, remote: transmit.destination },
                        packet,
                    ));
                }
                str0m::Output::Event(Event::RtpPacket(packet)) => self.receive(now, &packet),
                str0m::Output::Event(Event::RawPacket(packet)) => {
                    if let RawPacket::RtcpRx(Rtcp::Nack(nack)) = *packet
                        && !self.over_tcp
                    {
                        self.retransmit(now, &nack);
                    }
                }
                str0m::Output::Event(_) => {}
                str0m::Output::Timeout(timeout) => {
                    if let Some(packet) = self.downlink.packets.pop_front() {
                        self.write(now, packet);
                        has_the_time = false;
                    } else if timeout <= now && !std::mem::replace(&mut has_the_time, true) {
                        self.rtc.handle_input(Input::Timeout(now))?;
                    } else {
                        self.timeout = timeout;
                        return Ok(());
                    }
                }
            }
        }
    }

    fn write(&mut self, now: Instant, packet: downlink::Packet) {
        let downlink::Packet { track, sequence, timestamp, marker, payload_type, payload } = packet;
        if let Some(stream) = self.rtc.direct_api().stream_tx(&ssrc_of(track)) {
            stream.write_rtp(
                RtpWrite::new(payload_type.into(), sequence.into(), timestamp, now, payload).marker(marker),
            );
        }
    }

    fn receive(&mut self, now: Instant, packet: &RtpPacket) {
        let packet = uplink::Packet {
            sequence: *packet.seq_no,
            timestamp: packet.time.numer(),
            level_db: packet.header.ext_vals.audio_level.map(f32::from),
            payload: &packet.payload,
        };
        self.outputs.extend(self.uplink.receive(self.time(now), &packet).into_iter().map(Output::Frame));
    }

    fn retransmit(&mut self, now: Instant, nack: &Nack) {
        let track = nack.ssrc.wrapping_sub(FIRST_SSRC) as usize;
        for entry in nack.reports.iter() {
            let following = (1..=16).filter(|step| entry.blp >> (step - 1) & 1 == 1);
            for step in [0].into_iter().chain(following) {
                self.downlink.retransmit(self.time(now), track, entry.pid.wrapping_add(step));
            }
        }
    }

    fn time(&self, now: Instant) -> Time {
        Time::ORIGIN + now.saturating_duration_since(self.origin).into()
    }
}

/// Whether a packet is STUN, by RFC 9443.
pub(crate) fn is_stun(packet: &[u8]) -> bool {
    matches!(packet, [0..=3, ..])
}

/// Stands for this end in str0m. The browser may know it by any of several addresses, or by a NAT's.
fn local_for(remote: SocketAddr) -> SocketAddr {
    match remote {
        SocketAddr::V4(_) => (Ipv4Addr::new(192, 0, 2, 1), 1).into(),
        SocketAddr::V6(_) => (Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1), 1).into(),
    }
}

fn mid(line: usize) -> Mid {
    line.to_string().as_str().into()
}

fn ssrc_of(track: usize) -> Ssrc {
    (FIRST_SSRC + track as u32).into()
}
