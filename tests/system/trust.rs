//! What strangers, false coordinators and unruly members get from a real node.

use std::time::Duration;

use proto::invite::Invite;
use proto::message::{CoordinatorMessage, NodeMessage};
use quinn::Connection;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use crate::harness::{Coordinator, Participant, Puppet, WAIT_LIMIT, failure, metric, node};

const MALFORMED: &str = "turnwise_node_packets_malformed_total";
const NONSENSE: &[u8] = b"\xff\xff\xff";

/// Reads a connection until the node hangs up, and counts what came.
async fn packets_until_closed(connection: &Connection) -> usize {
    let mut packets = 0;
    let read_all = async {
        while connection.read_datagram().await.is_ok() {
            packets += 1;
        }
    };
    timeout(WAIT_LIMIT, read_all).await.expect("the node hangs up");
    packets
}

#[test]
fn a_false_coordinator_is_refused_before_it_learns_anything() {
    let (real, impostor) = (Coordinator::start(), Coordinator::start());
    let invite = Invite { coordinators: impostor.invite.coordinators.clone(), ..real.invite };
    let line = failure(node(&invite, "oslo").args(["--input=none", "--output=none"]));
    assert!(line.contains("does not have the key in the invite"), "{line}");
    assert!(!impostor.process.log().contains("oslo"));
}

#[test]
fn another_coordinators_token_gets_nothing() {
    let (coordinator, other) = (Coordinator::start(), Coordinator::start());
    let invite = Invite { token: other.invite.token, ..coordinator.invite.clone() };
    let line = failure(node(&invite, "oslo").args(["--input=none", "--output=none"]));
    assert!(line.contains("did not issue this invite"), "{line}");
}

#[tokio::test]
async fn a_stranger_who_knows_a_nodes_address_and_key_is_neither_read_nor_sent_anything() {
    let coordinator = Coordinator::start();
    let oslo = Participant::join(&coordinator.invite, "oslo");
    let insider = Puppet::join(&coordinator.invite, "insider").await;
    let target = insider.member("oslo");
    oslo.talk(true);

    let connection = Puppet::endpoint().dial_link(target.address, target.key).await.unwrap().connection;
    connection.send_datagram(NONSENSE.into()).unwrap();
    assert_eq!(packets_until_closed(&connection).await, 0);
    assert_eq!(metric(oslo.http(), MALFORMED), Some(0.0));
}

#[tokio::test]
async fn a_flood_of_malformed_packets_is_counted_and_the_call_goes_on() {
    let coordinator = Coordinator::start();
    let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&coordinator.invite, name));
    let vandal = Puppet::join(&coordinator.invite, "vandal").await;
    let connection = vandal.dial("oslo").await.unwrap();
    connection.read_datagram().await.unwrap();
    let call = spawn_blocking(move || {
        lima.is_heard_by(&[&oslo]);
        metric(oslo.http(), MALFORMED)
    });
    while !call.is_finished() {
        (0..50).for_each(|_| drop(connection.send_datagram(NONSENSE.into())));
        sleep(Duration::from_millis(1)).await;
    }
    assert!(call.await.unwrap() > Some(0.0));
}

#[tokio::test]
async fn a_removed_member_is_cut_off_by_the_nodes_and_cannot_dial_back_in() {
    let coordinator = Coordinator::start();
    let oslo = Participant::join(&coordinator.invite, "oslo");
    let lingerer = Puppet::join(&coordinator.invite, "lingerer").await;
    let connection = lingerer.dial("oslo").await.unwrap();
    connection.read_datagram().await.unwrap();
    oslo.talk(true);

    let removal = format!("DELETE /api/rooms/main/nodes/{}", lingerer.welcome.id.number());
    assert_eq!(coordinator.api(&removal, "").status, 204);
    packets_until_closed(&connection).await;
    assert_eq!(packets_until_closed(&lingerer.dial("oslo").await.unwrap()).await, 0);
}

#[test]
fn a_node_that_is_put_out_says_why_and_fails() {
    let coordinator = Coordinator::start();
    let mut oslo = Participant::join(&coordinator.invite, "oslo");
    assert_eq!(coordinator.api("DELETE /api/rooms/main", "").status, 204);
    assert_eq!(oslo.process.wait().code(), Some(1));
    oslo.process.logged("turnwise: an operator closed the room");
}

#[tokio::test]
async fn an_address_that_a_connection_has_only_moved_to_is_not_passed_on() {
    let coordinator = Coordinator::start();
    let mut oslo = Puppet::join(&coordinator.invite, "oslo").await;
    let mut mover = Puppet::join(&coordinator.invite, "mover").await;
    let proved = mover.member("mover").address;
    mover.endpoint.quic().rebind(std::net::UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap();
    mover.control.write(&NodeMessage::Report(Default::default())).await.unwrap();
    while mover.inbox.read().await.unwrap() != CoordinatorMessage::Reconnect {}
    mover.connection.close(0u8.into(), b"");
    loop {
        match oslo.inbox.read().await.unwrap() {
            CoordinatorMessage::Joined(member) => assert_eq!(member.address, proved),
            CoordinatorMessage::Vanished(_) => break,
            _ => {}
        }
    }
}
