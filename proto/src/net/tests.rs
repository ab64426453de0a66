use std::net::SocketAddr;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use quinn::{Connection, ConnectionError};

use super::stream::greet;
use super::*;
use crate::NodeId;
use crate::limits::PACKET_BYTES;
use crate::message::{CoordinatorMessage, NodeMessage};

fn endpoint(identity: &Identity, accepts: Purpose) -> Endpoint {
    Endpoint::new(bind(([127, 0, 0, 1], 0).into()).unwrap(), identity, accepts).unwrap()
}

fn address(endpoint: &Endpoint) -> SocketAddr {
    endpoint.quic().local_addr().unwrap()
}

/// What the dialler and the acceptor each get.
async fn meet(
    dialler: &Identity,
    purpose: Purpose,
    acceptor: &Endpoint,
    expected: &Identity,
) -> (Result<Connection, DialError>, Result<Connection, ConnectionError>) {
    let dialler = endpoint(dialler, Purpose::Link);
    let dial = async {
        match purpose {
            Purpose::Control => dialler.dial_coordinator(address(acceptor), expected.public()).await,
            Purpose::Link => Ok(dialler.dial_link(address(acceptor), expected.public()).await?.connection),
        }
    };
    tokio::join!(dial, async { acceptor.quic().accept().await.unwrap().await })
}

/// The node's end and the coordinator's.
async fn control_connection() -> (Connection, Connection) {
    let host = Identity::random();
    let ends = meet(&Identity::random(), Purpose::Control, &endpoint(&host, Purpose::Control), &host).await;
    (ends.0.unwrap(), ends.1.unwrap())
}

#[test]
fn a_seed_gives_the_public_key_of_rfc_8032() {
    let hex = |text: &str| data_encoding::HEXLOWER.decode(text.as_bytes()).unwrap().try_into().unwrap();
    let seed = hex("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60");
    let public: [u8; 32] = hex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a");
    assert_eq!(Identity::from_seed(&seed).public().0, public);
}

#[tokio::test]
async fn both_ends_learn_each_others_keys() {
    let (guest, host) = (Identity::random(), Identity::random());
    let (dialled, accepted) = meet(&guest, Purpose::Link, &endpoint(&host, Purpose::Link), &host).await;
    assert_eq!(peer_key(&dialled.unwrap()), Some(host.public()));
    assert_eq!(peer_key(&accepted.unwrap()), Some(guest.public()));
}

#[tokio::test]
async fn a_dialler_refuses_another_key() {
    let stranger = endpoint(&Identity::random(), Purpose::Control);
    let (dialled, _) = meet(&Identity::random(), Purpose::Control, &stranger, &Identity::random()).await;
    assert!(matches!(dialled, Err(DialError::WrongKey)), "{dialled:?}");
}

#[tokio::test]
async fn showing_a_key_without_its_secret_gets_nothing_at_either_end() {
    let honest = Identity::random();
    let impostor = Identity::random().posing_as(&honest);
    assert!(meet(&honest, Purpose::Link, &endpoint(&impostor, Purpose::Link), &honest).await.0.is_err());
    assert!(meet(&impostor, Purpose::Link, &endpoint(&honest, Purpose::Link), &honest).await.1.is_err());
}

#[tokio::test]
async fn a_node_cannot_be_dialled_as_a_coordinator() {
    let host = Identity::random();
    let (dialled, _) =
        meet(&Identity::random(), Purpose::Control, &endpoint(&host, Purpose::Link), &host).await;
    assert!(matches!(dialled, Err(DialError::Failed(_))), "{dialled:?}");
}

#[test]
fn an_endpoint_that_restarts_with_its_key_resets_the_connections_that_it_had() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (survivor, doomed, host) = (runtime(), runtime(), Identity::random());
    let before = doomed.block_on(async { endpoint(&host, Purpose::Control) });
    let (place, (kill, killed)) = (address(&before), tokio::sync::oneshot::channel::<()>());
    let life = std::thread::spawn(move || {
        let _connection = doomed.block_on(async {
            let connection = before.quic().accept().await.unwrap().await.unwrap();
            connection.send_datagram("welcome".into()).unwrap();
            killed.await.ok();
            connection
        });
        // With its tasks gone, it cannot say goodbye.
        drop(doomed);
    });
    survivor.block_on(async {
        let node = endpoint(&Identity::random(), Purpose::Link);
        let connection = node.dial_coordinator(place, host.public()).await.unwrap();
        connection.read_datagram().await.unwrap();
        drop(kill);
        life.join().unwrap();
        let _after = Endpoint::new(bind(place).unwrap(), &host, Purpose::Control).unwrap();
        connection.send_datagram(vec![0; 40].into()).unwrap();
        assert_eq!(connection.closed().await, ConnectionError::Reset);
    });
}

#[tokio::test]
async fn a_short_link_is_acknowledged_as_seldom_as_a_long_one() {
    let host = Identity::random();
    let ends = meet(&Identity::random(), Purpose::Link, &endpoint(&host, Purpose::Link), &host).await;
    let (ends, start) = ([ends.0.unwrap(), ends.1.unwrap()], std::time::Instant::now());
    for [sender, receiver] in [[&ends[0], &ends[1]], [&ends[1], &ends[0]]] {
        for _ in 0..100 {
            sender.send_datagram("speech".into()).unwrap();
            receiver.read_datagram().await.unwrap();
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    // A slow machine only allows more. The handshake has a few of its own.
    let allowed = 12.0 + start.elapsed().div_duration_f64(ACK_DELAY);
    let acks = ends.map(|end| end.stats().frame_tx.acks);
    assert!(acks.iter().all(|&acks| acks as f64 <= allowed), "{acks:?} of {allowed:.0}");
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    let first = bind(([127, 0, 0, 1], 0).into()).unwrap();
    let taken = first.local_addr().unwrap();
    let error = bind(taken).unwrap_err().to_string();
    assert!(error.starts_with(&format!("UDP port {} is in use", taken.port())), "{error}");
}

#[tokio::test]
async fn messages_cross_in_order_and_the_end_is_seen() {
    let (node, coordinator) = control_connection().await;
    let (opened, accepted) = tokio::join!(open_stream(&node), accept_stream(&coordinator));
    let ((mut up, mut inbox), (mut down, mut reports)) = (opened.unwrap(), accepted.unwrap());
    for number in [1, 2] {
        down.write(&CoordinatorMessage::Left(NodeId::new(number))).await.unwrap();
    }
    for number in [1, 2] {
        assert_eq!(inbox.read().await.unwrap(), CoordinatorMessage::Left(NodeId::new(number)));
    }
    up.write(&NodeMessage::Bye).await.unwrap();
    up.close().await;
    assert_eq!(reports.read().await.unwrap(), NodeMessage::Bye);
    assert!(matches!(reports.read().await, Err(StreamError::Closed)));
}

#[tokio::test]
async fn a_cancelled_read_loses_nothing_and_a_huge_length_is_refused_unread() {
    let (node, coordinator) = control_connection().await;
    let (mut raw, _preamble) = node.open_bi().await.unwrap();
    raw.write_all(b"turnwise\0\x03\0\x03\0\0").await.unwrap();
    let (_down, mut inbox) = accept_stream(&coordinator).await.unwrap();
    assert!(tokio::time::timeout(Duration::from_millis(20), inbox.read()).await.is_err());
    raw.write_all(b"\0\x04\x63Bye\xff\xff\xff\xff").await.unwrap();
    assert_eq!(inbox.read().await.unwrap(), NodeMessage::Bye);
    assert!(matches!(inbox.read().await, Err(StreamError::TooLong(0xffff_ffff))));
}

#[test]
fn a_stream_in_any_pieces_gives_the_messages_before_its_damage_and_then_ends() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let config = ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..Default::default() };
    proptest!(config, |(good in 0..5usize, noise in vec(prop_oneof![0..4u8, any::<u8>()], 0..12), piece in 1..9usize)| {
        let bytes = [&b"turnwise\0\x03\0\x03"[..], &b"\0\0\0\x04\x63Bye".repeat(good), &noise].concat();
        let messages = runtime.block_on(async {
            let (node, coordinator) = control_connection().await;
            let (mut raw, _preamble) = node.open_bi().await.unwrap();
            tokio::spawn(async move {
                for piece in bytes.chunks(piece) {
                    raw.write_all(piece).await.ok();
                    tokio::task::yield_now().await;
                }
            });
            let ((_down, mut inbox), mut messages) = (accept_stream(&coordinator).await.unwrap(), Vec::new());
            while let Ok(message) = inbox.read().await {
                messages.push(message);
            }
            messages
        });
        prop_assert!(messages.starts_with(&vec![NodeMessage::Bye; good]));
        prop_assert!(messages.len() <= good + noise.len() / 5);
    });
}

#[tokio::test]
async fn a_coordinator_names_the_side_to_upgrade_and_lets_the_node_learn_what_it_speaks() {
    for (versions, advice) in [(1..=2, "upgrade the node"), (900..=901, "upgrade the coordinator")] {
        let (node, coordinator) = control_connection().await;
        let (greeted, refusal) = tokio::join!(
            async { greet::<(), ()>(node.open_bi().await.unwrap(), &versions).await },
            async move { accept_stream(&coordinator).await.unwrap_err() },
        );
        assert_eq!(greeted.unwrap().2, 3..=3);
        assert!(refusal.to_string().ends_with(advice), "{refusal}");
    }
}

#[tokio::test]
async fn a_node_names_the_side_to_upgrade_unless_they_have_a_version_in_common() {
    for (versions, advice) in
        [(1..=2, "upgrade the coordinator"), (900..=901, "upgrade the node"), (2..=5, "none")]
    {
        let (node, coordinator) = control_connection().await;
        let (opened, _greeted) = tokio::join!(open_stream(&node), async {
            greet::<(), ()>(coordinator.accept_bi().await.unwrap(), &versions).await
        });
        let outcome = opened.map_or_else(|refusal| refusal.to_string(), |_| "none".into());
        assert!(outcome.ends_with(advice), "{outcome}");
    }
}

#[tokio::test]
async fn the_longest_packet_fits_a_tunnel() {
    let (node, coordinator) = control_connection().await;
    let (peer, packet) = (NodeId::new(0x0102), [7; PACKET_BYTES]);
    node.send_datagram(tunnel::wrap(peer, &packet)).unwrap();
    let datagram = coordinator.read_datagram().await.unwrap();
    assert_eq!(datagram[..3], [1, 2, 7]);
    assert_eq!(tunnel::unwrap(&datagram), Some((peer, &packet[..])));
    assert_eq!(tunnel::unwrap(&[1]), None);
    assert_eq!(tunnel::unwrap(&[0; PACKET_BYTES + 3]), None);
}

#[tokio::test]
async fn no_packet_advertises_ecn() {
    let sockets = [(); 2].map(|()| bind(([127, 0, 0, 1], 0).into()).unwrap());
    let (destination, ecn) = (sockets[1].local_addr().unwrap(), Some(quinn::udp::EcnCodepoint::Ect0));
    sockets[0]
        .try_send(&quinn::udp::Transmit {
            destination,
            ecn,
            contents: b"a",
            segment_size: None,
            src_ip: None,
        })
        .unwrap();
    let (mut buffer, mut about) = ([0; 8], [quinn::udp::RecvMeta::default()]);
    let receive = |context: &mut std::task::Context| {
        sockets[1].poll_recv(context, &mut [std::io::IoSliceMut::new(&mut buffer)], &mut about)
    };
    std::future::poll_fn(receive).await.unwrap();
    assert_eq!((about[0].len, about[0].ecn), (1, None));
}

#[test]
fn keys_are_agreed_by_x25519() {
    let (dialler, acceptor) = (Identity::random(), Identity::random());
    let (dialling, accepting) = (dialler.dialling(b"a", acceptor.public()), acceptor.accepting(b"a"));
    let mut client = rustls::ClientConnection::new(dialling.into(), "a".try_into().unwrap()).unwrap();
    let (mut server, mut hello) = (rustls::ServerConnection::new(accepting.into()).unwrap(), Vec::new());
    client.write_tls(&mut hello).unwrap();
    server.read_tls(&mut &hello[..]).unwrap();
    server.process_new_packets().unwrap();
    assert_eq!(server.negotiated_key_exchange_group().unwrap().name(), rustls::NamedGroup::X25519);
}
