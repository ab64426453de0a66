//! The room's chat, as a user sees it.

use std::sync::Arc;

use proto::meeting::ChatText;
use proto::{NodeId, Quota, Span, Time};

/// How fast a node writes: one message a second, after ten at once.
const RATE: Quota = Quota::new(1, Span::secs(10));
/// How many messages are kept to show.
const KEPT: usize = 500;

/// A message of chat.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ChatMessage {
    /// Who wrote it, which may be the node itself.
    pub from: NodeId,
    /// Their whole name.
    pub name: String,
    /// When, on this node's clock. That may be long before it came, if either has been cut off.
    pub written: Time,
    /// What they wrote.
    pub text: ChatText,
}

pub(crate) struct Transcript {
    /// In the order written.
    pub messages: Arc<Vec<ChatMessage>>,
    pub quota: Quota,
}

impl Default for Transcript {
    fn default() -> Self {
        Self { messages: Arc::default(), quota: RATE }
    }
}

impl Transcript {
    pub(crate) fn add(&mut self, message: ChatMessage) {
        let messages = Arc::make_mut(&mut self.messages);
        messages.insert(messages.partition_point(|other| other.written <= message.written), message);
        messages.drain(..messages.len().saturating_sub(KEPT));
    }
}
