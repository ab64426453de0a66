//! The control stream: version negotiation and framing.
//!
//! Each side first sends a preamble that no version may change: `turnwise`, then the oldest and the newest
//! protocol version that it speaks, two bytes each. If they have none in common, each can so say which of them to
//! upgrade. Each message then follows its length in four bytes. All numbers are big-endian.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use bytes::{Buf, BytesMut};
use quinn::{Connection, ConnectionError, ReadError, RecvStream, SendStream, WriteError};

use crate::DecodeError;
use crate::limits::MESSAGE_BYTES;
use crate::message::{CoordinatorMessage, Message, NodeMessage};

/// The protocol versions that this build speaks.
const VERSIONS: RangeInclusive<u16> = 3..=3;

const MAGIC: &[u8] = b"turnwise";
const LENGTH_BYTES: usize = 4;

/// Why a control stream is of no more use.
#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    /// The other side ended it, or the connection is lost.
    #[error("the connection has ended")]
    Closed,
    /// It does not open with the preamble.
    #[error("the other side does not speak turnwise's protocol; check the address")]
    Foreign,
    /// The node's newest version is older than the coordinator's oldest.
    #[error("the node speaks protocol {node} and the coordinator needs {needed} or later; upgrade the node")]
    OldNode {
        /// The node's newest.
        node: u16,
        /// The coordinator's oldest.
        needed: u16,
    },
    /// The coordinator's newest version is older than the node's oldest.
    #[error(
        "the coordinator speaks protocol {coordinator} and the node needs {needed} or later; upgrade the coordinator"
    )]
    OldCoordinator {
        /// The coordinator's newest.
        coordinator: u16,
        /// The node's oldest.
        needed: u16,
    },
    /// A message is past [`MESSAGE_BYTES`].
    #[error("a message of {0} bytes is past the limit of {MESSAGE_BYTES}")]
    TooLong(usize),
    /// A message cannot be read.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
}

macro_rules! means_closed {
    ($($cause:ty),*) => {$(
        impl From<$cause> for StreamError {
            fn from(_: $cause) -> Self {
                Self::Closed
            }
        }
    )*};
}

means_closed!(ConnectionError, ReadError, WriteError);

/// Opens a node's end of the stream, if the coordinator speaks its version.
pub async fn open_stream(
    connection: &Connection,
) -> Result<(Sender<NodeMessage>, Receiver<CoordinatorMessage>), StreamError> {
    let (sender, receiver, theirs) = greet(connection.open_bi().await?, &VERSIONS).await?;
    check_versions(&VERSIONS, &theirs).map(|()| (sender, receiver))
}

/// Accepts the coordinator's end of the stream, if the node speaks its version. The caller limits the wait.
pub async fn accept_stream(
    connection: &Connection,
) -> Result<(Sender<CoordinatorMessage>, Receiver<NodeMessage>), StreamError> {
    let (sender, receiver, theirs) = greet(connection.accept_bi().await?, &VERSIONS).await?;
    if let Err(mismatch) = check_versions(&theirs, &VERSIONS) {
        // The node needs the preamble to tell its user what is wrong.
        sender.close().await;
        return Err(mismatch);
    }
    Ok((sender, receiver))
}

pub(super) async fn greet<Out, In>(
    (mut send, receive): (SendStream, RecvStream),
    ours: &RangeInclusive<u16>,
) -> Result<(Sender<Out>, Receiver<In>, RangeInclusive<u16>), StreamError> {
    send.write_all(&[MAGIC, &ours.start().to_be_bytes(), &ours.end().to_be_bytes()].concat()).await?;
    let mut receiver = Receiver { stream: receive, buffer: BytesMut::new(), message: PhantomData };
    receiver.fill(MAGIC.len() + 4).await?;
    if receiver.buffer.split_to(MAGIC.len()) != MAGIC {
        return Err(StreamError::Foreign);
    }
    let theirs = receiver.buffer.get_u16()..=receiver.buffer.get_u16();
    Ok((Sender { stream: send, message: PhantomData }, receiver, theirs))
}

fn check_versions(node: &RangeInclusive<u16>, coordinator: &RangeInclusive<u16>) -> Result<(), StreamError> {
    if node.end() < coordinator.start() {
        Err(StreamError::OldNode { node: *node.end(), needed: *coordinator.start() })
    } else if coordinator.end() < node.start() {
        Err(StreamError::OldCoordinator { coordinator: *coordinator.end(), needed: *node.start() })
    } else {
        Ok(())
    }
}

/// The sending half of a control stream.
#[derive(Debug)]
pub struct Sender<T> {
    stream: SendStream,
    message: PhantomData<fn(T)>,
}

impl<T> Sender<T> {
    /// Sends a message. Waits only while the other side does not read. Not cancel-safe.
    pub async fn write(&mut self, message: &T) -> Result<(), StreamError>
    where
        T: Message,
    {
        let body = message.encode();
        if body.len() > MESSAGE_BYTES {
            return Err(StreamError::TooLong(body.len()));
        }
        Ok(self.stream.write_all(&[&(body.len() as u32).to_be_bytes()[..], &body].concat()).await?)
    }

    /// Ends the stream, and waits until the other side has all of it or is gone. Closing the connection
    /// any sooner could lose the last message.
    pub async fn close(mut self) {
        if self.stream.finish().is_ok() {
            self.stream.stopped().await.ok();
        }
    }
}

/// The receiving half of a control stream.
#[derive(Debug)]
pub struct Receiver<T> {
    stream: RecvStream,
    buffer: BytesMut,
    message: PhantomData<fn() -> T>,
}

impl<T> Receiver<T> {
    /// The next message. Cancel-safe.
    pub async fn read(&mut self) -> Result<T, StreamError>
    where
        T: Message,
    {
        self.fill(LENGTH_BYTES).await?;
        let length = (&self.buffer[..]).get_u32() as usize;
        if length > MESSAGE_BYTES {
            return Err(StreamError::TooLong(length));
        }
        self.fill(LENGTH_BYTES + length).await?;
        Ok(T::decode(&self.buffer.split_to(LENGTH_BYTES + length)[LENGTH_BYTES..])?)
    }

    async fn fill(&mut self, bytes: usize) -> Result<(), StreamError> {
        while self.buffer.len() < bytes {
            let chunk = self.stream.read_chunk(MESSAGE_BYTES, true).await?.ok_or(StreamError::Closed)?;
            self.buffer.extend_from_slice(&chunk.bytes);
        }
        Ok(())
    }
}
