//! A socket that wakes its process only when there is something to read.
//!
//! quinn's own waits to write as well, and the kernel says that it may after each packet that leaves. Here a
//! packet that finds the socket's queue full is dropped, as it would be at any other queue on its way.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use quinn::udp::{BATCH_SIZE, RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::io::Interest;
#[cfg(unix)]
use tokio::io::unix::AsyncFd;

#[derive(Debug)]
pub(super) struct DroppingSocket {
    state: UdpSocketState,
    #[cfg(target_os = "linux")]
    batch: super::batch::BatchSender,
    #[cfg(unix)]
    socket: AsyncFd<UdpSocket>,
    #[cfg(not(unix))]
    socket: tokio::net::UdpSocket,
}

impl DroppingSocket {
    #[cfg_attr(unix, expect(unsafe_code))]
    pub(super) fn new(socket: UdpSocket) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        #[cfg(target_os = "linux")]
        let batch = super::batch::BatchSender::new(&socket)?;
        #[cfg(not(unix))]
        let socket = tokio::net::UdpSocket::from_std(socket)?;
        #[cfg(unix)]
        // SAFETY: a `UdpSocket` owns its descriptor, and this one is never replaced.
        let socket = unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?;
        Ok(Self {
            state,
            #[cfg(target_os = "linux")]
            batch,
            socket,
        })
    }
}

impl AsyncUdpSocket for DroppingSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        // ECN would promise to slow down for marks, which never reach the node's rate control.
        let transmit = Transmit { ecn: None, ..transmit.clone() };
        #[cfg(target_os = "linux")]
        self.batch.send(&transmit);
        #[cfg(not(target_os = "linux"))]
        self.state.send((&self.socket).into(), &transmit).ok();
        Ok(())
    }

    #[cfg(unix)]
    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut readable = ready!(self.socket.poll_read_ready(context))?;
            if let Ok(Ok(count)) = readable.try_io(|socket| self.state.recv(socket.into(), buffers, about)) {
                // A batch with room to spare has emptied the queue, and asking again would only say so.
                if count < buffers.len().min(BATCH_SIZE) {
                    readable.clear_ready();
                }
                return Poll::Ready(Ok(count));
            }
        }
    }

    #[cfg(not(unix))]
    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.socket.poll_recv_ready(context))?;
            let receive = || self.state.recv((&self.socket).into(), buffers, about);
            if let Ok(count) = self.socket.try_io(Interest::READABLE, receive) {
                return Poll::Ready(Ok(count));
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        socket2::SockRef::from(&self.socket)
            .local_addr()?
            .as_socket()
            .ok_or(io::ErrorKind::InvalidData.into())
    }

    fn max_receive_segments(&self) -> usize {
        self.state.gro_segments()
    }

    fn may_fragment(&self) -> bool {
        self.state.may_fragment()
    }
}

#[derive(Debug)]
pub(super) struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
