//! The control stream: version negotiation and framing.
//!
//! Each side first sends a preamble that no version may change: `turnwise`, then the oldest and the newest
//! protocol version that it speaks, two bytes each. The newest that both speak is used. Each message then
//! follows its length in four bytes. All numbers are big-endian.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use bytes::{Buf, BytesMut};
use quinn::{Connection, ConnectionError, ReadError, RecvStream, SendStream, WriteError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::limits::MESSAGE_BYTES;
use crate::message::{CoordinatorMessage, Message, NodeMessage};
use crate::{DecodeError, Version, decode, encode};

/// The oldest version that this build speaks.
const OLDEST: u16 = Version::V1.0;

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

/// Opens a node's end of the stream, and agrees on a version.
pub async fn open_stream(
    connection: &Connection,
) -> Result<(Sender<NodeMessage>, Receiver<CoordinatorMessage>), StreamError> {
    open(connection, Version::NEWEST).await
}

/// Accepts the coordinator's end of the stream, and agrees on a version. The caller limits the wait.
pub async fn accept_stream(
    connection: &Connection,
) -> Result<(Sender<CoordinatorMessage>, Receiver<NodeMessage>), StreamError> {
    accept(connection, Version::NEWEST).await
}

pub(crate) async fn open<Out, In>(
    connection: &Connection,
    newest: Version,
) -> Result<(Sender<Out>, Receiver<In>), StreamError> {
    let ours = OLDEST..=newest.0;
    let (sender, receiver, theirs) = greet(connection.open_bi().await?, &ours).await?;
    let version = Version(agree(&ours, &theirs)?);
    Ok((Sender { version, ..sender }, Receiver { version, ..receiver }))
}

pub(crate) async fn accept<Out, In>(
    connection: &Connection,
    newest: Version,
) -> Result<(Sender<Out>, Receiver<In>), StreamError> {
    let ours = OLDEST..=newest.0;
    let (sender, receiver, theirs) = greet(connection.accept_bi().await?, &ours).await?;
    match agree(&theirs, &ours).map(Version) {
        Ok(version) => Ok((Sender { version, ..sender }, Receiver { version, ..receiver })),
        Err(mismatch) => {
            // The node needs the preamble to tell its user what is wrong.
            sender.close().await;
            Err(mismatch)
        }
    }
}

pub(super) async fn greet<Out, In>(
    (mut send, receive): (SendStream, RecvStream),
    ours: &RangeInclusive<u16>,
) -> Result<(Sender<Out>, Receiver<In>, RangeInclusive<u16>), StreamError> {
    send.write_all(&[MAGIC, &ours.start().to_be_bytes(), &ours.end().to_be_bytes()].concat()).await?;
    let mut receiver =
        Receiver { stream: receive, version: Version::V1, buffer: BytesMut::new(), message: PhantomData };
    receiver.fill(MAGIC.len() + 4).await?;
    if receiver.buffer.split_to(MAGIC.len()) != MAGIC {
        return Err(StreamError::Foreign);
    }
    let theirs = receiver.buffer.get_u16()..=receiver.buffer.get_u16();
    Ok((Sender { stream: send, version: Version::V1, message: PhantomData }, receiver, theirs))
}

pub(super) fn agree(
    node: &RangeInclusive<u16>,
    coordinator: &RangeInclusive<u16>,
) -> Result<u16, StreamError> {
    if node.end() < coordinator.start() {
        Err(StreamError::OldNode { node: *node.end(), needed: *coordinator.start() })
    } else if coordinator.end() < node.start() {
        Err(StreamError::OldCoordinator { coordinator: *coordinator.end(), needed: *node.start() })
    } else {
        Ok(*node.end().min(coordinator.end()))
    }
}

/// The sending half of a control stream.
#[derive(Debug)]
pub struct Sender<T> {
    stream: SendStream,
    version: Version,
    message: PhantomData<fn(T)>,
}

impl<T: Message> Sender<T> {
    /// Sends a message, unless the stream's version lacks it. Waits only while the other side does not read.
    /// Not cancel-safe.
    pub async fn write(&mut self, message: &T) -> Result<(), StreamError> {
        match message.encode(self.version) {
            Some(body) => self.write_frame(&body).await,
            None => Ok(()),
        }
    }
}

impl<T: Serialize> Sender<T> {
    /// Like [`write`](Self::write), for a stream that was opened for protocol 1 alone.
    pub async fn send(&mut self, message: &T) -> Result<(), StreamError> {
        self.write_frame(&encode(message)).await
    }

    /// The released name of [`close`](Self::close).
    pub async fn finish(self) {
        self.close().await;
    }
}

impl<T> Sender<T> {
    /// The version that the two ends agreed on.
    pub fn version(&self) -> Version {
        self.version
    }

    async fn write_frame(&mut self, body: &[u8]) -> Result<(), StreamError> {
        if body.len() > MESSAGE_BYTES {
            return Err(StreamError::TooLong(body.len()));
        }
        Ok(self.stream.write_all(&[&(body.len() as u32).to_be_bytes(), body].concat()).await?)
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
    version: Version,
    buffer: BytesMut,
    message: PhantomData<fn() -> T>,
}

impl<T> Receiver<T> {
    /// The next message. Cancel-safe.
    pub async fn read(&mut self) -> Result<T, StreamError>
    where
        T: Message,
    {
        Ok(T::decode(&self.read_frame().await?, self.version)?)
    }

    /// Like [`read`](Self::read), for a stream that was opened for protocol 1 alone.
    pub async fn receive(&mut self) -> Result<T, StreamError>
    where
        T: DeserializeOwned,
    {
        Ok(decode(&self.read_frame().await?)?)
    }

    async fn read_frame(&mut self) -> Result<BytesMut, StreamError> {
        self.fill(LENGTH_BYTES).await?;
        let length = (&self.buffer[..]).get_u32() as usize;
        if length > MESSAGE_BYTES {
            return Err(StreamError::TooLong(length));
        }
        self.fill(LENGTH_BYTES + length).await?;
        Ok(self.buffer.split_to(LENGTH_BYTES + length).split_off(LENGTH_BYTES))
    }

    async fn fill(&mut self, bytes: usize) -> Result<(), StreamError> {
        while self.buffer.len() < bytes {
            let chunk = self.stream.read_chunk(MESSAGE_BYTES, true).await?.ok_or(StreamError::Closed)?;
            self.buffer.extend_from_slice(&chunk.bytes);
        }
        Ok(())
    }
}
