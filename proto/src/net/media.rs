//! Media channels: a link's packets, sent beside its QUIC connection at a fraction of the cost.
//!
//! A datagram in QUIC is tracked, timed and acknowledged, none of which speech needs. So, as WebRTC does with DTLS and
//! SRTP, a link uses its handshake to prove keys and addresses, and seals packets itself:
//!
//! ```text
//! 0x40 | channel (4 bytes) | count (4) | the packet, under ChaCha20-Poly1305 | tag (16)
//! ```
//!
//! Each direction has its own channel number and key, from TLS's exporter (RFC 8446, 7.5). The count is the nonce, and
//! the header is authenticated. To a firewall, it is a QUIC packet with a short header.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use quinn::udp::Transmit;
use quinn::{Connection, Side};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, MAX_TAG_LEN, NONCE_LEN, Nonce, UnboundKey};

use super::endpoint::CONNECTION_ID_BYTES;
use super::{Socket, divert};
use crate::Span;

/// What a media channel, UDP and IPv4 add to a packet.
pub const OVERHEAD_BYTES: usize = HEADER_BYTES + MAX_TAG_LEN + 28;
/// After this long with nothing heard, a link sends by QUIC: its own address may have changed, and only QUIC can move a
/// connection. It is longer than the time between probes.
pub const QUIC_AFTER: Span = Span::ms(200);

const FIRST_BYTE: u8 = 0x40;
const HEADER_BYTES: usize = 1 + CONNECTION_ID_BYTES + size_of::<u32>();
const KEY_BYTES: usize = 32;

type ChannelId = [u8; CONNECTION_ID_BYTES];

/// The keys of one link's media channel.
///
/// Each channel counts its nonces from the start, so two under the same keys would repeat them. These are therefore
/// made once, by the link's handshake, and [opening](MediaSocket::open) the channel uses them up:
///
/// ```
/// # use turnwise_proto::net::{Link, media::MediaSocket};
/// fn open_once(socket: std::sync::Arc<MediaSocket>, link: Link) {
///     socket.open(link.media_keys, drop);
/// }
/// ```
///
/// ```compile_fail,E0382
/// # use turnwise_proto::net::{Link, media::MediaSocket};
/// fn open_twice(socket: std::sync::Arc<MediaSocket>, link: Link) {
///     socket.open(link.media_keys, drop);
///     socket.open(link.media_keys, drop);
/// }
/// ```
///
/// ```compile_fail,E0599
/// fn copy(link: turnwise_proto::net::Link) {
///     link.media_keys.clone();
/// }
/// ```
#[derive(Debug)]
pub struct MediaKeys {
    /// The channel number and the key of each direction.
    outbound: (ChannelId, LessSafeKey),
    inbound: (ChannelId, LessSafeKey),
    /// The addresses that the handshake proved.
    destination: SocketAddr,
    source: Option<IpAddr>,
}

impl MediaKeys {
    /// Call it once for a connection, as soon as its handshake is done.
    pub(super) fn export(link: &Connection) -> Self {
        let of_sender = |sender: Side| {
            let mut material = [0; CONNECTION_ID_BYTES + KEY_BYTES];
            link.export_keying_material(
                &mut material,
                b"EXPORTER-turnwise-media",
                &[sender.is_server().into()],
            )
            .expect("the handshake is done");
            let (&id, key) = material.split_first_chunk().expect("the number comes first");
            (id, LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, key).expect("the rest is a key")))
        };
        Self {
            outbound: of_sender(link.side()),
            inbound: of_sender(!link.side()),
            destination: link.remote_address(),
            source: link.local_ip(),
        }
    }
}

/// A UDP socket and its media channels.
pub struct MediaSocket {
    socket: Socket,
    inbound: Mutex<BTreeMap<ChannelId, Inbound>>,
}

struct Inbound {
    key: LessSafeKey,
    replays: ReplayWindow,
    deliver: Box<dyn FnMut(Bytes) + Send>,
}

/// The sending half of a channel. Dropping it closes both halves.
#[derive(Debug)]
pub struct MediaSender {
    socket: Arc<MediaSocket>,
    inbound: ChannelId,
    outbound: ChannelId,
    key: LessSafeKey,
    sent: u32,
    /// The addresses that the handshake proved.
    destination: SocketAddr,
    source: Option<IpAddr>,
}

impl MediaSocket {
    /// Also returns what is left of the socket for an [`Endpoint`](super::Endpoint), whose reading feeds the channels.
    pub fn new(socket: Socket) -> (Arc<Self>, Socket) {
        let media = Arc::new(Self { socket: socket.clone(), inbound: Mutex::default() });
        (media.clone(), divert(socket, move |datagram, _| media.take(datagram)))
    }

    /// Opens the channel of a link on this socket.
    ///
    /// Each packet that comes goes to `deliver`, which runs in the socket's own task and must not wait.
    pub fn open(
        self: &Arc<Self>,
        keys: MediaKeys,
        deliver: impl FnMut(Bytes) + Send + 'static,
    ) -> Option<MediaSender> {
        let MediaKeys { outbound: (outbound, key), inbound: (inbound, their_key), destination, source } =
            keys;
        // Should the number be taken, by one chance in millions, this link stays dead until it is dialled again.
        let mut channels = Some(self.channels()).filter(|channels| !channels.contains_key(&inbound))?;
        channels.insert(
            inbound,
            Inbound { key: their_key, replays: ReplayWindow::default(), deliver: Box::new(deliver) },
        );
        Some(MediaSender { socket: self.clone(), inbound, outbound, key, sent: 0, destination, source })
    }

    fn channels(&self) -> MutexGuard<'_, BTreeMap<ChannelId, Inbound>> {
        self.inbound.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands a datagram to its channel, or drops it as forged or replayed. False if it is of no channel.
    fn take(&self, datagram: &mut [u8]) -> bool {
        let Some((&mut header, sealed)) = datagram.split_first_chunk_mut::<HEADER_BYTES>() else {
            return false;
        };
        let [FIRST_BYTE, a, b, c, d, count @ ..] = header else { return false };
        let (count, mut channels) = (u32::from_be_bytes(count), self.channels());
        let Some(channel) = channels.get_mut(&[a, b, c, d]) else { return false };
        if let Ok(packet) = channel.key.open_in_place(nonce(count), Aad::from(header), sealed)
            && channel.replays.admits(count)
        {
            (channel.deliver)(Bytes::copy_from_slice(packet));
        }
        true
    }
}

impl std::fmt::Debug for MediaSocket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("MediaSocket").field(&self.socket).finish()
    }
}

impl MediaSender {
    /// Where it sends. It never follows a peer to another address, since only QUIC can check one.
    pub fn destination(&self) -> SocketAddr {
        self.destination
    }

    /// Sends a packet, or gives it back once the channel has used all its nonces.
    pub fn send(&mut self, mut packet: Vec<u8>) -> Result<(), Vec<u8>> {
        let Some(count) = self.sent.checked_add(1) else { return Err(packet) };
        self.sent = count;
        let ([a, b, c, d], [e, f, g, h]) = (self.outbound, count.to_be_bytes());
        let header = [FIRST_BYTE, a, b, c, d, e, f, g, h];
        packet.reserve(HEADER_BYTES + MAX_TAG_LEN);
        self.key.seal_in_place_append_tag(nonce(count), Aad::from(header), &mut packet).expect("it is short");
        packet.extend(header);
        packet.rotate_right(HEADER_BYTES);
        let Self { destination, source: src_ip, .. } = *self;
        self.socket
            .socket
            .try_send(&Transmit { destination, ecn: None, contents: &packet, segment_size: None, src_ip })
            .ok();
        Ok(())
    }
}

impl Drop for MediaSender {
    fn drop(&mut self) {
        self.socket.channels().remove(&self.inbound);
    }
}

fn nonce(count: u32) -> Nonce {
    let mut nonce = [0; NONCE_LEN];
    nonce[NONCE_LEN - size_of::<u32>()..].copy_from_slice(&count.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}

/// The counts that have come lately (RFC 4303, 3.4.3).
#[derive(Debug, Default)]
struct ReplayWindow {
    newest: u32,
    /// A bit for the newest and each count before it.
    seen: u128,
}

impl ReplayWindow {
    /// Whether a count is new, and not too old to tell.
    fn admits(&mut self, count: u32) -> bool {
        self.seen = self.seen.unbounded_shl(count.saturating_sub(self.newest));
        self.newest = self.newest.max(count);
        let unseen = 1u128.unbounded_shl(self.newest - count) & !self.seen;
        self.seen |= unseen;
        unseen != 0
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::UdpSocket;

    use super::*;
    use crate::net::{Endpoint, Identity, Link, Purpose, bind};

    /// Both ends of a link on loopback, the dialler first.
    async fn link() -> [(Arc<MediaSocket>, Link); 2] {
        let [(ours, dialler, _), (theirs, acceptor, identity)] = [(); 2].map(|()| {
            let ((media, socket), identity) =
                (MediaSocket::new(bind(([127, 0, 0, 1], 0).into()).unwrap()), Identity::random());
            (media, Endpoint::new(socket, &identity, Purpose::Link).unwrap(), identity)
        });
        let (address, key) = (theirs.socket.local_addr().unwrap(), acceptor.key());
        let dial = dialler.dial_link(address, key);
        let accept =
            async { acceptor.accept_link(acceptor.quic().accept().await.unwrap(), vec![identity]).await };
        let (dialled, accepted) = tokio::join!(dial, accept);
        [(ours, dialled.unwrap()), (theirs, accepted.unwrap())]
    }

    #[tokio::test]
    async fn a_packet_is_sealed_and_is_taken_once_unchanged_and_in_its_own_direction() {
        let ends = link().await;
        let connections = ends.each_ref().map(|(_, link)| link.connection.clone());
        let [(mut sender, mut returned), (mut answerer, mut received)] = ends.map(|(socket, link)| {
            let (packets, received) = tokio::sync::mpsc::unbounded_channel();
            (socket.open(link.media_keys, move |packet| packets.send(packet).unwrap()).unwrap(), received)
        });
        let (tap, mut buffer) = (UdpSocket::bind("127.0.0.1:0").await.unwrap(), [0; 100]);
        let destination = std::mem::replace(&mut sender.destination, tap.local_addr().unwrap());
        sender.send(b"first words".into()).unwrap();
        let length = tap.recv(&mut buffer).await.unwrap();
        let genuine = &buffer[..length];
        assert!(
            length == HEADER_BYTES + 11 + MAX_TAG_LEN && !genuine.windows(5).any(|part| part == b"words")
        );

        for changed in 0..length {
            let mut forged = genuine.to_vec();
            forged[changed] ^= 1;
            tap.send_to(&forged, destination).await.unwrap();
        }
        for to in [destination, destination, answerer.destination] {
            tap.send_to(genuine, to).await.unwrap();
        }
        sender.destination = destination;
        sender.send(b"last".into()).unwrap();
        answerer.send(b"answer".into()).unwrap();
        assert_eq!([received.recv().await.unwrap(), received.recv().await.unwrap()], ["first words", "last"]);
        assert_eq!(returned.recv().await.unwrap(), "answer");

        sender.sent = u32::MAX;
        assert_eq!(sender.send(vec![7]), Err(vec![7]));
        connections[0].send_datagram("by QUIC".into()).unwrap();
        assert_eq!(connections[1].read_datagram().await.unwrap(), "by QUIC");
    }

    #[test]
    fn late_packets_pass_once_and_ancient_ones_never() {
        let mut window = ReplayWindow::default();
        let admitted = [5, 3, 5, 3, 4, 1000, 873, 872, u32::MAX, 1000].map(|count| window.admits(count));
        assert_eq!(admitted, [true, true, false, false, true, true, true, false, true, false]);
    }
}
