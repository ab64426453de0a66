//! Batched sending on Linux: all that one turn of the event loop sends leaves in one `sendmmsg`.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{io, mem};

use quinn::udp::Transmit;
use socket2::SockAddr;
use tokio::sync::Notify;
use tokio::task::AbortHandle;

/// A batch leaves at once when it has this many datagrams.
const DATAGRAMS: usize = 32;

/// Queues datagrams for a task of its own, which runs when those that send have yielded.
#[derive(Debug)]
pub(super) struct BatchSender {
    shared: Arc<Shared>,
    task: AbortHandle,
}

#[derive(Debug)]
struct Shared {
    batch: Mutex<Batch>,
    has_work: Notify,
}

#[derive(Debug)]
struct Batch {
    /// None once the sender has gone, so that the port is free at once.
    socket: Option<UdpSocket>,
    bytes: Vec<u8>,
    datagrams: Vec<Datagram>,
}

#[derive(Debug)]
struct Datagram {
    length: usize,
    destination: SockAddr,
    source: Option<Source>,
}

/// The control message that names a datagram's source address, which must be the one that its peer dialled.
#[repr(C)]
#[derive(Debug)]
struct Source {
    header: libc::cmsghdr,
    /// An `in_pktinfo` or an `in6_pktinfo`.
    info: [u8; size_of::<libc::in6_pktinfo>()],
}

impl BatchSender {
    pub(super) fn new(socket: &UdpSocket) -> io::Result<Self> {
        let batch = Batch { socket: Some(socket.try_clone()?), bytes: Vec::new(), datagrams: Vec::new() };
        let shared = Arc::new(Shared { batch: batch.into(), has_work: Notify::new() });
        let own = shared.clone();
        let task = tokio::spawn(async move {
            loop {
                own.has_work.notified().await;
                own.batch().flush();
            }
        });
        Ok(Self { shared, task: task.abort_handle() })
    }

    pub(super) fn send(&self, transmit: &Transmit) {
        let mut batch = self.shared.batch();
        if batch.datagrams.is_empty() {
            self.shared.has_work.notify_one();
        }
        batch.push(transmit.contents, transmit.destination, transmit.src_ip);
        if batch.datagrams.len() == DATAGRAMS {
            batch.flush();
        }
    }
}

impl Drop for BatchSender {
    fn drop(&mut self) {
        self.task.abort();
        let mut batch = self.shared.batch();
        batch.flush();
        batch.socket = None;
    }
}

impl Shared {
    fn batch(&self) -> MutexGuard<'_, Batch> {
        self.batch.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[expect(unsafe_code)]
impl Batch {
    fn push(&mut self, contents: &[u8], destination: SocketAddr, source: Option<IpAddr>) {
        self.bytes.extend(contents);
        let (length, destination) = (contents.len(), destination.into());
        self.datagrams.push(Datagram { length, destination, source: source.map(Source::new) });
    }

    /// A datagram that the kernel refuses is dropped, as it would be at any queue on its way.
    fn flush(&mut self) {
        let Some(socket) = &self.socket else { return };
        // SAFETY: both are plain data, for which all zeros is valid.
        let (mut headers, mut parts): ([libc::mmsghdr; DATAGRAMS], [libc::iovec; DATAGRAMS]) =
            unsafe { mem::zeroed() };
        let mut start = 0;
        for ((datagram, header), part) in self.datagrams.iter().zip(&mut headers).zip(&mut parts) {
            (part.iov_base, part.iov_len) = (self.bytes[start..].as_ptr().cast_mut().cast(), datagram.length);
            datagram.describe(&mut header.msg_hdr, part);
            start += datagram.length;
        }
        let mut unsent = &mut headers[..self.datagrams.len()];
        while !unsent.is_empty() {
            // SAFETY: the headers point into `parts`, `self.bytes` and `self.datagrams`, which outlive the call.
            let sent =
                unsafe { libc::sendmmsg(socket.as_raw_fd(), unsent.as_mut_ptr(), unsent.len() as _, 0) };
            unsent = &mut unsent[sent.max(1) as usize..];
        }
        self.bytes.clear();
        self.datagrams.clear();
    }
}

impl Datagram {
    /// The kernel only reads through these pointers.
    fn describe(&self, message: &mut libc::msghdr, contents: &mut libc::iovec) {
        (message.msg_name, message.msg_namelen) =
            (self.destination.as_ptr().cast_mut().cast(), self.destination.len());
        (message.msg_iov, message.msg_iovlen) = (contents, 1);
        if let Some(source) = &self.source {
            message.msg_control = std::ptr::from_ref(source).cast_mut().cast();
            message.msg_controllen = source.header.cmsg_len;
        }
    }
}

#[expect(unsafe_code)]
impl Source {
    fn new(address: IpAddr) -> Self {
        // SAFETY: it is plain data, for which all zeros is valid.
        let mut source: Self = unsafe { mem::zeroed() };
        let (level, kind, length) = match address {
            IpAddr::V4(address) => {
                source.info[mem::offset_of!(libc::in_pktinfo, ipi_spec_dst)..][..4]
                    .copy_from_slice(&address.octets());
                (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<libc::in_pktinfo>())
            }
            IpAddr::V6(address) => {
                source.info[..16].copy_from_slice(&address.octets());
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, size_of::<libc::in6_pktinfo>())
            }
        };
        (source.header.cmsg_level, source.header.cmsg_type) = (level, kind);
        source.header.cmsg_len = (mem::offset_of!(Self, info) + length) as _;
        source
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::bind;

    #[tokio::test]
    async fn datagrams_leave_in_order_from_the_source_they_name_and_a_refused_one_holds_up_none() {
        let receiver = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let (address, mut buffer) = (receiver.local_addr().unwrap(), [0; 300]);
        for any in ["0.0.0.0:0", "[::]:0"] {
            let socket = bind(any.parse().unwrap()).unwrap();
            let written = |ip: [u8; 4]| match socket.local_addr().unwrap() {
                SocketAddr::V4(_) => IpAddr::from(ip),
                SocketAddr::V6(_) => std::net::Ipv4Addr::from(ip).to_ipv6_mapped().into(),
            };
            for index in 1..=2 * DATAGRAMS as u8 + 1 {
                let (contents, src_ip) = (&vec![index; index.into()], Some(written([127, 0, 0, index])));
                for port in [0, address.port()] {
                    let destination = (written([127, 0, 0, 1]), port).into();
                    socket
                        .try_send(&Transmit { destination, ecn: None, contents, segment_size: None, src_ip })
                        .unwrap();
                }
            }
            for index in 1..=2 * DATAGRAMS as u8 + 1 {
                let (length, from) = receiver.recv_from(&mut buffer).await.unwrap();
                assert_eq!(
                    (&buffer[..length], from.ip()),
                    (&vec![index; index.into()][..], [127, 0, 0, index].into())
                );
            }
        }
    }
}
