//! A protocol's client side. The load generator decides what to ask and when to give up.

use std::borrow::Cow;

use crate::{Effects, Key, Message, Nanos};

/// Whether a request reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The request returns the key's value.
    Read,
    /// The request replaces the key's value.
    Write,
}

/// One attempt at an operation. A retry is another request, with its own id and value.
pub struct Request<'a> {
    /// The request's number, which rises with each request of this client, from 1.
    pub id: u32,
    /// Whether the request reads or writes.
    pub access: Access,
    /// The key to read or write.
    pub key: Key,
    /// The value to write. It is empty for a read.
    pub value: &'a [u8],
    /// Whether a write asks for the value that it replaces.
    pub swaps: bool,
    /// The time of sending, on the client's clock.
    pub sent: Nanos,
    #[doc(hidden)]
    pub _extensible: (),
}

/// The answer to a [`Request`].
pub struct Reply<'a> {
    /// The request's id.
    pub id: u32,
    /// The request's key.
    pub key: Key,
    /// The outcome of the request.
    pub kind: ReplyKind<'a>,
}

/// The outcome of a request.
pub enum ReplyKind<'a> {
    /// A read returned this value.
    Read(Cow<'a, [u8]>),
    /// A read found that the key was never written, at a replica that has no initial values.
    Unwritten,
    /// A write took effect.
    Written,
    /// A write took effect, and replaced this value.
    Swapped(Cow<'a, [u8]>),
    /// A write did not take effect, and never will.
    Refused,
}

impl Reply<'_> {
    /// Copies the value, so that the reply can outlive its message.
    pub fn into_owned(self) -> Reply<'static> {
        let kind = match self.kind {
            ReplyKind::Read(value) => ReplyKind::Read(value.into_owned().into()),
            ReplyKind::Unwritten => ReplyKind::Unwritten,
            ReplyKind::Written => ReplyKind::Written,
            ReplyKind::Swapped(value) => ReplyKind::Swapped(value.into_owned().into()),
            ReplyKind::Refused => ReplyKind::Refused,
        };
        Reply {
            id: self.id,
            key: self.key,
            kind,
        }
    }
}

/// Turns requests into messages, and messages into replies.
pub trait Client: Send {
    /// Called for each attempt, to send it.
    fn send(&mut self, request: &Request<'_>, out: &mut Effects);

    /// Called for each message that arrives. Returns a reply if the message answers a request.
    /// A request may get several replies, and the first one counts.
    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>>;

    /// Called when an operation that was sent has timed out.
    fn abandon(&mut self, _access: Access, _key: Key, _out: &mut Effects) {}
}
