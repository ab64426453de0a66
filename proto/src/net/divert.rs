//! Shares a UDP socket between QUIC and another protocol.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};

use super::Socket;

/// The socket without the datagrams that `take` says it took. `take` runs in the reader's task, and must not wait.
pub fn divert(socket: Socket, take: impl Fn(&mut [u8], &RecvMeta) -> bool + Send + Sync + 'static) -> Socket {
    Arc::new(Diverted { socket, take })
}

struct Diverted<F> {
    socket: Socket,
    take: F,
}

impl<F> std::fmt::Debug for Diverted<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.socket.fmt(f)
    }
}

impl<F: Fn(&mut [u8], &RecvMeta) -> bool + Send + Sync + 'static> AsyncUdpSocket for Diverted<F> {
    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(self.socket.poll_recv(context, buffers, about))?;
        for (buffer, about) in buffers.iter_mut().zip(about).take(count) {
            // The kernel may have joined datagrams of one size. Those that stay are moved up over the others.
            let (length, stride) = (std::mem::take(&mut about.len), about.stride.max(1));
            for datagram in (0..length).step_by(stride).map(|start| start..length.min(start + stride)) {
                if !(self.take)(&mut buffer[datagram.clone()], about) {
                    buffer.copy_within(datagram.clone(), about.len);
                    about.len += datagram.len();
                }
            }
        }
        Poll::Ready(Ok(count))
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.socket.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        self.socket.try_send(transmit)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.socket.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.socket.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.socket.may_fragment()
    }
}
