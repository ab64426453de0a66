//! Few acknowledgements on a link. No datagram is ever sent again, so each only costs bytes and a wake-up.
//!
//! quinn asks the other end to acknowledge within a round trip, whatever it is configured to ask for, unless
//! that end has said in the handshake that it cannot be so quick (draft-ietf-quic-ack-frequency, section 3).
//! quinn has no setting for saying so, but it hands what it will say to the TLS layer, which can amend it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Buf;
use quinn::crypto::{ClientConfig, Keys, ServerConfig, Session, UnsupportedVersion};
use quinn::{AckFrequencyConfig, ConnectError, ConnectionId, Side, VarInt};
use quinn_proto::coding::Codec;
use quinn_proto::transport_parameters::TransportParameters;

/// How long a link waits to acknowledge a packet, however short its path.
pub const ACK_DELAY: Duration = Duration::from_millis(200);
/// More than the loudest speakers send in that time.
const PACKETS_PER_ACK: u32 = 32;
/// The transport parameters `max_ack_delay`, in ms, and `min_ack_delay`, in µs.
const DELAYS: [(u32, u32); 2] =
    [(0x0b, ACK_DELAY.as_millis() as u32), (0xff04_de1b, ACK_DELAY.as_micros() as u32)];

/// What a link asks of the other end.
pub(super) fn request() -> AckFrequencyConfig {
    let mut acks = AckFrequencyConfig::default();
    acks.ack_eliciting_threshold(PACKETS_PER_ACK.into())
        .max_ack_delay(Some(ACK_DELAY))
        .reordering_threshold(0u8.into());
    acks
}

/// TLS settings whose handshake says that this end is slow to acknowledge.
pub(super) struct DelayedAcks<T>(pub Arc<T>);

/// The parameters with [`DELAYS`] in place of quinn's. Each is its id, its length and its value.
fn amend(parameters: &TransportParameters, reader: Side) -> Option<TransportParameters> {
    let (mut written, mut amended) = (Vec::new(), Vec::new());
    parameters.write(&mut written);
    let mut rest = &written[..];
    while rest.has_remaining() {
        let start = rest;
        let (id, length) = (VarInt::decode(&mut rest).ok()?, VarInt::decode(&mut rest).ok()?);
        rest = rest.get(length.into_inner() as usize..)?;
        if DELAYS.iter().all(|&(ours, _)| id != ours.into()) {
            amended.extend(&start[..start.len() - rest.len()]);
        }
    }
    for (id, delay) in DELAYS {
        let mut value = Vec::new();
        VarInt::from(delay).encode(&mut value);
        [id, value.len() as u32, delay].into_iter().for_each(|part| VarInt::from(part).encode(&mut amended));
    }
    TransportParameters::read(reader, &mut &amended[..]).ok()
}

impl<T: ClientConfig> ClientConfig for DelayedAcks<T> {
    fn start_session(
        self: Arc<Self>,
        version: u32,
        name: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        self.0.clone().start_session(version, name, &amend(parameters, Side::Server).unwrap_or(*parameters))
    }
}

impl<T: ServerConfig> ServerConfig for DelayedAcks<T> {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.0.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.0.retry_tag(version, id, packet)
    }

    fn start_session(self: Arc<Self>, version: u32, parameters: &TransportParameters) -> Box<dyn Session> {
        self.0.clone().start_session(version, &amend(parameters, Side::Client).unwrap_or(*parameters))
    }
}
