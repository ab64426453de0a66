//! Accepts nodes' QUIC connections, over UDP and over TCP, within the limits.

use std::net::SocketAddr;
use std::sync::Arc;

use proto::net::admission::{PendingConnections, Verdict};
use proto::net::canonical;
use proto::net::tcp::DatagramSocket;
use tokio::task::JoinSet;

use super::driver::Driver;
use super::leases::Leases;
use super::session::{self, Caller};

pub(super) struct Acceptor {
    pub udp: quinn::Endpoint,
    pub tcp: quinn::Endpoint,
    pub websockets: Arc<DatagramSocket>,
    pub max_connections: usize,
}

impl Acceptor {
    /// Dropping the future ends every session.
    pub(super) async fn run(&self, driver: &Arc<Driver>, leases: &Option<Arc<Leases>>) -> Option<()> {
        let (mut pending, mut sessions) = (PendingConnections::default(), JoinSet::new());
        loop {
            let (incoming, carrier) = tokio::select! {
                incoming = self.udp.accept() => (incoming?, None),
                Some(incoming) = self.tcp.accept() => match self.websockets.claim(incoming.remote_address()) {
                    Some(carrier) => (incoming, Some(carrier)),
                    None => {
                        incoming.ignore();
                        continue;
                    }
                },
            };
            while sessions.try_join_next().is_some() {}
            let origin = carrier.as_ref().and_then(|carrier| carrier.origin());
            let address = origin.map_or(canonical(incoming.remote_address()), |ip| SocketAddr::new(ip, 0));
            match pending.judge(Some(address.ip()), carrier.is_some() || incoming.remote_address_validated())
            {
                Verdict::Accept(_) if sessions.len() >= self.max_connections => {
                    driver.with(|coordinator, _| coordinator.count_overflow());
                    incoming.refuse();
                }
                Verdict::Accept(permit) => {
                    let caller = Caller { incoming, address, carrier, permit };
                    sessions.spawn(session::serve(caller, driver.clone(), leases.clone()));
                }
                Verdict::Retry => _ = incoming.retry(),
                _ => incoming.ignore(),
            }
        }
    }
}
