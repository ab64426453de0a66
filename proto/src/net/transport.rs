//! QUIC's settings for speech, which wants no queue and little overhead.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::TransportConfig;
use quinn::congestion::{Controller, ControllerFactory};

use super::{Purpose, acks};
use crate::limits::MESSAGE_BYTES;

/// How long a connection may hear nothing before it is given up.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long it waits before it asks. Longer than the time between reports, so a working one never does.
pub const KEEP_ALIVE: Duration = Duration::from_millis(1250);
/// The same for a link. Longer than a resting one waits between probes, and seldom enough to cost speech nothing.
pub const LINK_KEEP_ALIVE: Duration = Duration::from_millis(2400);
/// A lost handshake packet is sent again after three of these. QUIC's default would wait a second, and
/// the first packet through a NAT is often lost.
const FIRST_ROUND_TRIP: Duration = Duration::from_millis(100);
/// What one turn of a busy loop may queue for a connection. Past it the oldest datagram is dropped.
const DATAGRAM_BUFFER_BYTES: usize = 32 * 1024;
/// More than speech has in flight at the idle timeout, so that loss and outages never hold it back.
const WINDOW_BYTES: u64 = 1 << 20;

pub(super) fn settings(purpose: Purpose) -> Arc<TransportConfig> {
    let stream_bytes = 2 * MESSAGE_BYTES as u32;
    let mut transport = TransportConfig::default();
    transport
        .congestion_controller_factory(Arc::new(FixedWindow))
        .initial_rtt(FIRST_ROUND_TRIP)
        .max_idle_timeout(IDLE_TIMEOUT.try_into().ok())
        .keep_alive_interval(Some(if purpose == Purpose::Link { LINK_KEEP_ALIVE } else { KEEP_ALIVE }))
        // Packets stay at 1200 bytes, which every path with IPv6's least MTU of 1280 carries.
        .mtu_discovery_config(None)
        .datagram_send_buffer_size(DATAGRAM_BUFFER_BYTES)
        .datagram_receive_buffer_size(Some(DATAGRAM_BUFFER_BYTES))
        .max_concurrent_uni_streams(0u8.into())
        .max_concurrent_bidi_streams(u8::from(purpose == Purpose::Control).into())
        .stream_receive_window(stream_bytes.into())
        .receive_window(stream_bytes.into())
        .send_window(stream_bytes.into())
        // A control stream does need its losses noticed soon.
        .ack_frequency_config((purpose == Purpose::Link).then(acks::request));
    Arc::new(transport)
}

/// Leaves congestion to the node, which lowers its bitrate. A controller that shrinks its window at each
/// loss would queue speech for seconds on a path that is merely lossy.
#[derive(Clone)]
struct FixedWindow;

impl Controller for FixedWindow {
    fn on_congestion_event(&mut self, _: Instant, _: Instant, _: bool, _: u64) {}

    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        WINDOW_BYTES
    }

    fn initial_window(&self) -> u64 {
        WINDOW_BYTES
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self)
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

impl ControllerFactory for FixedWindow {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        Box::new(Self)
    }
}
