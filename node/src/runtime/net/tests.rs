//! The limits on what callers can make a node hold, over real QUIC on loopback.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use proto::NodeId;
use proto::control::{Member, Profile};
use proto::net::{Endpoint, Purpose, bind};
use quinn::{Connection, ConnectionError};
use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout_at};

use super::*;

struct Host {
    endpoint: Endpoint,
    links: Links,
    news: mpsc::Receiver<NetEvent>,
}

fn endpoint() -> Endpoint {
    Endpoint::new(bind(([127, 0, 0, 1], 0).into()).unwrap(), &Identity::random(), Purpose::Link).unwrap()
}

fn address(endpoint: &Endpoint) -> SocketAddr {
    endpoint.quic().local_addr().unwrap()
}

impl Host {
    fn new() -> Self {
        let (socket, (events, news)) =
            (SharedSocket::bind(([127, 0, 0, 1], 0).into()).unwrap(), mpsc::channel(64));
        let registration = socket.add(&Identity::random(), events).unwrap();
        Self { endpoint: registration.endpoint.clone(), links: Links::new(registration), news }
    }

    /// Takes so many calls, and checks that the last puts out the first and no other.
    async fn hangs_up_on_the_first_of(&mut self, calls: usize, caller: &Endpoint) {
        let mut connections = Vec::new();
        for _ in 0..calls {
            assert!(connections.iter().all(|line: &Connection| line.close_reason().is_none()));
            let dial = caller.dial_link(address(&self.endpoint), self.endpoint.key());
            connections.push(dial.await.unwrap().connection);
            let Some(NetEvent::Linked(link)) = self.news.recv().await else { panic!("no call came") };
            self.links.add(Time::ORIGIN, *link);
        }
        let end = timeout_at(Instant::now() + Duration::from_secs(40), connections[0].closed()).await;
        assert!(matches!(end, Ok(ConnectionError::ApplicationClosed(_))), "{end:?}");
        assert!(connections[1..].iter().all(|line| line.close_reason().is_none()));
    }
}

#[tokio::test]
async fn sixteen_strangers_may_wait_for_word_of_them() {
    Host::new().hangs_up_on_the_first_of(17, &endpoint()).await;
}

#[tokio::test]
async fn a_member_may_hold_four_connections() {
    let (mut host, caller) = (Host::new(), endpoint());
    let profile = Profile { name: "oslo".parse().unwrap(), relay: false, recording: false };
    let (id, key, address) = (NodeId::new(1), caller.key(), address(&caller));
    host.links.link(
        Time::ORIGIN,
        Member {
            id,
            key,
            sealing_key: None,
            profile,
            presence: Default::default(),
            transport: Default::default(),
            address,
            claimed: Vec::new(),
        },
    );
    host.hangs_up_on_the_first_of(5, &caller).await;
}

/// How many handshakes a node begins for sixty callers who never finish theirs.
async fn handshakes_begun(callers_prove_their_address: bool, expected: usize) -> usize {
    let (host, caller, middle) = (Host::new(), endpoint(), UdpSocket::bind("127.0.0.1:0").await.unwrap());
    let dial = |_| {
        let (caller, middle, key) = (caller.clone(), middle.local_addr().unwrap(), host.endpoint.key());
        Task::spawn(async move { _ = caller.dial_link(middle, key).await })
    };
    let _dials = Vec::from_iter((0..60).map(dial));

    let (mut answered, mut buffer) = (BTreeSet::new(), [0; 1500]);
    let mut end = Instant::now() + Duration::from_secs(40);
    while let Ok(received) = timeout_at(end, middle.recv_from(&mut buffer)).await {
        let (packet, from) = received.map(|(length, from)| (&buffer[..length], from)).unwrap();
        // A long header has the packet's type, and then the caller's id (RFC 9000, section 17.2).
        let (is_initial, is_retry) = (packet[0] & 0xb0 == 0x80, packet[0] & 0xb0 == 0xb0);
        if from == address(&caller) {
            middle.send_to(packet, address(&host.endpoint)).await.unwrap();
        } else if is_retry && callers_prove_their_address {
            middle.send_to(packet, address(&caller)).await.unwrap();
        } else if is_initial && answered.insert(packet[6..10].to_vec()) && answered.len() == expected {
            end = Instant::now() + Duration::from_millis(500);
        }
    }
    answered.len()
}

#[tokio::test]
async fn callers_get_thirty_two_handshakes_and_forged_addresses_only_twelve() {
    assert_eq!(handshakes_begun(false, 12).await, 12);
    assert_eq!(handshakes_begun(true, 32).await, 32);
}
